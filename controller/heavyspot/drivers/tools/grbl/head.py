"""What a placer, a drill and a laser's positioner share: a GRBL machine that homes, parks and changes parts."""

from collections.abc import Iterable

from heavyspot.drivers.roles import Wait
from heavyspot.drivers.tools.gcode import ALL_FIELDS, filled
from heavyspot.drivers.tools.grbl.connection import Grbl, GrblSetup, GrblStatus
from heavyspot.drivers.tools.grbl.dry_run import DryRun, Problem, declares_its_place
from heavyspot.drivers.tools.grbl.settings import HeadSettings
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault

# A board with no homing cannot tell after a reset whether its head is parked. So while the head is away, this is
# stored as the X offset of G59, in the board's EEPROM, where it outlives a crash or a power cut.
_AWAY_MM = -7777.0


def was_left_away(setup: GrblSetup) -> bool:
    return abs(setup.offsets.get("G59", [0.0])[0] - _AWAY_MM) < 0.1


def can_note_absence(setup: GrblSetup) -> bool:
    """An offset that the owner keeps in G59 is left alone."""
    return setup.offsets.get("G59", [None])[0] == 0 or was_left_away(setup)


class GrblHead:
    def __init__(self, role: str, settings: HeadSettings, transports: Transports) -> None:
        self._role, self._head = role, settings
        self._grbl = Grbl(role, settings.device, settings.baud, settings.timeout_s, transports)
        self._still: GrblStatus | None = None
        self._setup = GrblSetup()
        self._dry_run = DryRun(self._setup)
        self._notes_absence = self._is_away = False

    def prepare(self, wait: Wait) -> None:
        self._still, self._notes_absence, self._is_away = None, False, False
        self._grbl.reset(wait)
        setup = self._setup = self._grbl.read_setup(wait)
        self._review(setup)
        is_blind = declares_its_place(self._head)
        if is_blind and was_left_away(setup):
            self._grbl.execute(["$X", "G10 L2 P6 X0"], wait)
            raise MachineFault(
                f"{self._role}-fault",
                f"The {self._role} was last stopped away from its parking place, and has no homing to find it by",
                "Move the head to its parking place by hand. The next start takes it to be there",
            )
        self._dry_run = DryRun(setup)
        homed = self._run("home", self._head.home, wait)
        self._dry_run.compare(homed.machine_position(setup))
        self.park(wait)
        self._notes_absence = is_blind and can_note_absence(setup)

    def park(self, wait: Wait) -> None:
        still = self._run("park", self._head.park, wait)
        if self._is_away:
            self._grbl.execute(["G10 L2 P6 X0"], wait)
            self._is_away = False
        self._still = still

    def go(self, lines: list[str], wait: Wait) -> None:
        """To a place where the head may stay while the rotor turns."""
        self._still = self._run("move", lines, wait)

    def work(self, lines: list[str], wait: Wait) -> bool:
        """Whether the confirm pin is on afterwards."""
        return self._head.confirm_pin in self._run("G-code", lines, wait).pins

    def check_still(self) -> None:
        """Raise if the head has left where it last went, or gone silent. Does not wait."""
        status, still = self._grbl.latest_status(), self._still
        if not (status and still) or status.state != "Idle" or status.position != still.position:
            raise MachineFault(
                f"{self._role}-fault",
                f"The {self._role} is not where it was left",
                "Check that nothing else commands it",
            )

    def halt(self) -> None:
        self._still = None
        self._grbl.halt()

    def close(self) -> None:
        self._grbl.close()

    def _review(self, setup: GrblSetup) -> None:
        """Before anything moves. Targets are checked later, as each becomes known."""
        dry_run, numbers = DryRun(setup), dict.fromkeys(ALL_FIELDS, 1.0)
        found = [
            each
            for name, lines in self._head.gcode.items()
            for each in dry_run.follow(name, filled(lines, **numbers))
        ]
        found += dry_run.check_confirm_pin(self._head.confirm_pin)
        found += self._head.board_problems(setup)
        self._refuse(problem for problem in found if problem.code != "grbl-travel")

    def _run(self, name: str, lines: list[str], wait: Wait) -> GrblStatus:
        self._still = None
        self._refuse(self._dry_run.follow(name, lines))
        if self._notes_absence and not self._is_away and name != "park":
            self._is_away = True
            self._grbl.execute([f"G10 L2 P6 X{_AWAY_MM / self._dry_run.mm_per_unit:.4f}"], wait)
        return self._grbl.execute(lines, wait)

    def _refuse(self, problems: Iterable[Problem]) -> None:
        for problem in problems:
            if problem.is_certain:
                raise MachineFault(f"{self._role}-fault", f"The {self._role}'s {problem.text}", problem.remedy)
