"""A GRBL board, and the stand's G-code against what the board says of itself. Nothing is homed or moved."""

from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING

from heavyspot.drivers.findings import Check, Finding
from heavyspot.drivers.tools.gcode import bare, words
from heavyspot.drivers.tools.grbl.connection import Grbl, GrblSetup
from heavyspot.drivers.tools.grbl.dry_run import DryRun, Problem, declares_its_place
from heavyspot.drivers.tools.grbl.head import can_note_absence, was_left_away
from heavyspot.drivers.tools.grbl.settings import HeadSettings

if TYPE_CHECKING:
    from heavyspot.doctor.context import CheckContext

_PINS = {"X": "X limit", "Y": "Y limit", "Z": "Z limit", "D": "door", "H": "hold", "R": "reset"}
# grblHAL has these too.
_PINS |= {"E": "emergency stop", "F": "motor fault"}


def check_head(context: "CheckContext", check: Check, settings: HeadSettings) -> Iterator[Finding]:
    with closing(Grbl(check.name, settings.device, settings.baud, settings.timeout_s, context.transports)) as grbl:
        grbl.reset(context.wait)
        version = " ".join(grbl.banner.split()[:2])[:40]
        if grbl.firmware == "fluidnc":
            version = grbl.banner[:60]
        elif grbl.firmware == "grbl" and not version.startswith("Grbl 1."):
            yield check.fault("grbl-version", f"The {check.name} runs {version!r}", "Flash GRBL 1.1")
            return
        status, setup = grbl.status(context.wait), grbl.read_setup(context.wait)
    # Until it is homed, a sound machine is in its alarm state.
    yield check.ok(check.name, f"{version} answers, in state {status.state:.20}", version=version)
    if settings.confirm_pin in status.pins:
        text = f"The confirm pin {settings.confirm_pin} is on at rest, so it would confirm anything"
        yield check.fault("confirm-stuck", text, "Check the head's sensor, and its polarity ($6 for the probe pin)")
    for pin in sorted(_PINS.keys() & set(status.pins) - {settings.confirm_pin}):
        yield (check.warning if pin in "XYZ" else check.fault)(
            "grbl-input", f"GRBL's {_PINS[pin]} input is on", "Free or close that switch, and check its polarity"
        )
    yield from check_gcode(context, check, settings, setup)


def check_gcode(context: "CheckContext", check: Check, head: HeadSettings, setup: GrblSetup) -> Iterator[Finding]:
    if not setup.settings:
        yield check.skipped("the G-code, since the board did not list its settings")
    dry_run = DryRun(setup)
    problems = [*dry_run.check_confirm_pin(head.confirm_pin), *head.board_problems(setup)]
    for name, lines in _programs(context, head):
        problems += dry_run.follow(name, lines)
    worst: dict[str, Problem] = {}
    for problem in sorted(problems, key=lambda problem: not problem.is_certain):
        worst.setdefault(problem.code, problem)
    for problem in worst.values():
        report = check.fault if problem.is_certain else check.warning
        yield report(problem.code, f"The {check.name}'s {problem.text}", problem.remedy)

    home = [bare(line) for line in head.home]
    if declares_its_place(head) and was_left_away(setup):
        text = f"The {check.name} was last stopped away from its parking place, and has no homing to find it by"
        yield check.fault(
            "grbl-not-parked", text, "Park the head by hand. The next start stops once to ask for that"
        )
    elif not any(line.startswith("$H") or "G38.2" in words(line)[0] for line in home):
        text = f"The {check.name} does not home, so after a reset it cannot know where the head is"
        if not (declares_its_place(head) and can_note_absence(setup)):
            text += ", nor whether it was left parked"
        remedy = "See that the head is parked before each start, or fit limit switches and begin home with $H"
        yield check.warning("grbl-no-homing", text, remedy)


def _programs(context: "CheckContext", head: HeadSettings) -> Iterator[tuple[str, list[str]]]:
    yield from (("home", head.home), ("park", head.park))
    for recipe in context.setup.recipes.values():
        yield from head.programs(recipe)
    if handler := context.stand.handler:
        yield from ((name, getattr(handler, name)) for name in ("load", "accept", "reject"))
