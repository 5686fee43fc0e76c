"""A stand's messages as lines that a person can follow: one for each spin, and the ending of each part."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from heavyspot.interfaces.terminal.ending import ending, site
from heavyspot.printable import printable
from heavyspot.records.rotor_changes import CHANGE_KINDS, is_change
from heavyspot.wording import counted

Message = dict[str, Any]

_TRIAL_STEPS = (4, 5)
_BAR_WIDTH = 20


@dataclass
class _Part:
    """What has been heard of the part on the stand."""

    serial: str = ""
    is_heard_from_start: bool = False
    step: Message = field(default_factory=dict)
    spin: int = 0
    spin_kind: str = ""
    """Empty while no spin waits for its line."""
    readings: list[Message] = field(default_factory=list)
    changes: Counter[str] = field(default_factory=Counter)
    """Since the last spin's line."""
    actions: dict[int, Message] = field(default_factory=dict)
    is_trial: dict[int, bool] = field(default_factory=dict)
    placed: set[int] = field(default_factory=set)
    """The weights that went on since the last spin began."""


@dataclass
class Narrator:
    """A listener. `verbose` adds each step of the procedure and each weight."""

    say: Callable[[str], None]
    report_hint: Callable[[Message], str]
    show_bar: Callable[[str], None] = lambda _: None
    verbose: bool = False
    every_reading: bool = False
    held_record: Callable[[], Message | None] | None = None
    """Where the ledger is at hand. Otherwise a held part is described from what was heard."""
    _part: _Part = field(default_factory=_Part)
    _has_ended: bool = False

    def __call__(self, topic: str, message: Message) -> None:
        if topic == "heartbeat":
            self._show_speed(message["speed_rpm"])
        elif topic == "alarm":
            self._print(alarm_line(message))
        elif topic == "state":
            self._take_state(message)
        elif topic == "action":
            self._take_action(message)
        elif topic == "reading":
            self._take_reading(message)
        elif topic == "part":
            self.end(message)

    def end(self, record: Message) -> None:
        """Of a part that is finished or held."""
        part = self._part if self._part.serial == record["serial"] else _Part()
        self._end_spin()
        self._part.step, self._has_ended = {}, True
        self.show_bar("")
        for line in ending(record, part.is_trial):
            self._print(line)
        if record["purpose"] == "balance":
            self._print(f"  Report: {self.report_hint(record)}")
        if record["verdict"] is None:
            self._print("  Next: resume it (`heavyspot send resume`, or `heavyspot run --resume`), or abort it")

    def note_gap(self) -> None:
        """Messages were missed, so what was heard of this part is not all."""
        self._part.is_heard_from_start = False

    def _take_state(self, message: Message) -> None:
        state, serial, had_ended = message["state"], message.get("serial"), self._has_ended
        self._has_ended = False
        if state == "starting" or (serial and serial != self._part.serial):
            self._part = _Part(message["serial"], is_heard_from_start=state == "starting")
        part = self._part
        if "step" in message:
            if not part.step:
                self._print(f"{serial}: running recipe {message['recipe']}")
            is_new_step = "waiting" not in message
            if is_new_step and "trial stays" in message["detail"]:
                part.is_trial = dict.fromkeys(part.is_trial, False)
            part.step = message
            if self.verbose and is_new_step:
                self._print(f"    {message['detail']}")
        elif state == "held":
            if record := self.held_record() if self.held_record else self._record_as_heard():
                self.end(record | {"reason": message.get("detail", "")})
        elif state != "starting" and not (had_ended and state in ("complete", "aborted")):
            if part.step and state in ("holding", "aborting"):
                part.step = part.step | {"detail": "stopping"}
            else:
                part.step = {}
                self.show_bar("")
            self._print(f"{message['stand']}: {state}")

    def _record_as_heard(self) -> Message:
        part = self._part
        record: Message = {"serial": part.serial, "purpose": "balance", "verdict": None, "spins": part.spin}
        actions = list(part.actions.values())
        return record | {"residuals": [], "actions": actions, "is_partial": not part.is_heard_from_start}

    def _take_action(self, action: Message) -> None:
        part, kind = self._part, action["kind"]
        is_in_trial = part.step.get("step") in _TRIAL_STEPS
        if not action["confirmed"] and kind != "burn":
            self._end_spin()
        if kind == "spin" and not action["confirmed"]:
            if part.placed:
                # What is left from before the latest change has become part of the correction.
                part.is_trial = {key: value and key in part.placed for key, value in part.is_trial.items()}
            part.spin, part.placed = action["spin"], set()
            part.spin_kind = "first" if part.spin == 1 else "trial" if is_in_trial else "check"
            if self.verbose:
                self._print(f"  spin {part.spin} begins")
        elif kind in CHANGE_KINDS:
            part.actions[action["id"]] = action
            if kind == "place" and part.step:
                part.is_trial[action["weight"]] = is_in_trial
                part.placed.add(action["weight"])
            if action["confirmed"] and is_change(action):
                part.changes[kind] += action.get("fired", 1)
                if self.verbose:
                    self._print(f"      {kind} {site(action)}")
        elif kind in ("accept", "reject") and action["confirmed"]:
            self._print(f"{action['serial']}: {kind}ed by the handler")

    def _take_reading(self, reading: Message) -> None:
        part = self._part
        if reading.get("estimated"):
            return
        part.spin, part.spin_kind = reading["spin"], part.spin_kind or "later"
        part.readings.append(reading)
        if self.every_reading:
            vectors = "  ".join(f"{p['name']} {p['amplitude']:.3g}@{p['phase_deg']:.0f}" for p in reading["probes"])
            shown = f"{vectors} {reading['unit']}" if vectors else "backed off"
            self._print(f"      {reading['speed_rpm']:6.0f} rpm  {shown}")

    def _end_spin(self) -> None:
        part = self._part
        kind, readings, changes = part.spin_kind, part.readings, part.changes
        if not kind:
            return
        part.spin_kind, part.readings, part.changes = "", [], Counter()
        moved = [
            f"{changes[key]} {word}"
            for key, word in (("place", "on"), ("remove", "off"), ("drill", "drilled"))
            if changes[key]
        ]
        done = counted(changes["burn"], "shot") if changes["burn"] else ", ".join(moved) or "no change"
        top_rpm = max((one["speed_rpm"] for one in readings), default=0)
        found = f"up to {top_rpm:.0f} rpm" if readings else "no reading"
        if peaks := [(probe["amplitude"], one["speed_rpm"]) for one in readings for probe in one["probes"]]:
            peak, speed_rpm = max(peaks)
            where = f" at {speed_rpm:.0f} rpm" if speed_rpm < 0.99 * top_rpm else ""
            found += f", largest {peak:.3g} {readings[0]['unit']}{where}"
        self._print(f"  spin {part.spin}  {kind} run  {done:<12}  {found}")

    def _show_speed(self, speed_rpm: float) -> None:
        if step := self._part.step:
            filled = round(_BAR_WIDTH * min(max(speed_rpm / step["setup"]["top_rpm"], 0), 1))
            what = f"spin {self._part.spin}" if self._part.spin_kind else "at rest"
            bar = f"  {what} [{'#' * filled:.<{_BAR_WIDTH}}] {speed_rpm:5.0f} rpm  {step['detail']}"
            self.show_bar(printable(bar))

    def _print(self, line: str) -> None:
        # Names come from users and from the network, and must not be able to steer the terminal.
        self.say(printable(line))


def alarm_line(message: Message) -> str:
    return printable(f"ALARM {message['code']}: {message['cause']}. {message['remedy']}.")
