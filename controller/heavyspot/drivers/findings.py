"""What a check of the doctor's says."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from heavyspot.errors import MachineFault

Level = Literal["ok", "note", "warning", "fault"]


@dataclass(frozen=True)
class Finding:
    check: str
    level: Level
    code: str
    text: str
    remedy: str = ""
    values: dict[str, float | str] = field(default_factory=dict)


@dataclass(frozen=True)
class Check:
    name: str

    def ok(self, code: str, text: str, **values: float | str) -> Finding:
        return Finding(self.name, "ok", code, text, values=values)

    def note(self, code: str, text: str, remedy: str = "") -> Finding:
        return Finding(self.name, "note", code, text, remedy)

    def warning(self, code: str, text: str, remedy: str, **values: float | str) -> Finding:
        return Finding(self.name, "warning", code, text, remedy, values)

    def fault(self, code: str, text: str, remedy: str, **values: float | str) -> Finding:
        return Finding(self.name, "fault", code, text, remedy, values)

    def skipped(self, why: str, remedy: str = "") -> Finding:
        return self.note("skipped", f"Not checked: {why}", remedy)

    def failure(self, error: Exception) -> Finding:
        if isinstance(error, MachineFault):
            return self.fault(error.code, error.cause, error.remedy)
        logging.getLogger("heavyspot").error("a fault in Heavyspot itself", exc_info=error)
        return self.fault("internal-error", f"This check itself has failed: {error!r:.200}", "Report this")

    def run(self, findings: Iterable[Finding]) -> list[Finding]:
        """Whatever goes wrong in a check is one more finding, so the next check still runs."""
        found: list[Finding] = []
        try:
            found.extend(findings)
        except Exception as error:
            found.append(self.failure(error))
        return found


BOARD, ACCESS, EDGES, ADC, DRIVE = map(Check, ("board", "access", "edges", "adc", "drive"))
PLACER, POSITIONER, LASER, DRILL, INTERLOCK = map(Check, ("placer", "positioner", "laser", "drill", "interlock"))


def faults(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.level == "fault"]
