"""`heavyspot init`: the first files."""

import os
import shlex
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heavyspot.cli.options import DRIVE_MAKES
from heavyspot.drivers.table import BUILT_IN, INIT_DEFAULTS, INIT_NOTES, default_driver
from heavyspot.errors import InputError

if TYPE_CHECKING:
    from heavyspot.config.starter import Choices


def _option(section: str, what: str, unless: str = "") -> Any:
    names, usual = ", ".join(BUILT_IN[section]), f"Default: {INIT_DEFAULTS[section]}{unless}."
    return typer.Option(help=f"{what}: {names}, or one that a package adds. {usual}{INIT_NOTES.get(section, '')}")


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path(),
    adc: Annotated[str | None, _option("adc", "What reads the vibration")] = None,
    drive: Annotated[str | None, _option("drive", "What runs the motor", ", unless the part needs a drive")] = None,
    profile: Annotated[
        str | None,
        typer.Option(help=f"The make of drive: {DRIVE_MAKES}. Alone, it means {default_driver('drive')}."),
    ] = None,
    edges: Annotated[str | None, _option("tach", "What times the tach", ", unless the rest needs another")] = None,
    correction: Annotated[
        str | None,
        typer.Option(help="How the rotor is corrected: holes (the default), putty, tape, sliding, drill or laser."),
    ] = None,
    drill: Annotated[bool, typer.Option("--drill", help="The same as --correction drill.")] = False,
    laser: Annotated[bool, typer.Option("--laser", help="The same as --correction laser.")] = False,
    placer: Annotated[str | None, _option("placer", "What fits the weights")] = None,
    mass_kg: Annotated[float | None, typer.Option(help="The rotor's mass.")] = None,
    top_rpm: Annotated[float | None, typer.Option(help="The highest speed to balance at.")] = None,
    critical_rpm: Annotated[
        list[float] | None, typer.Option(help="A critical speed of a flexible rotor. Repeat it for each one.")
    ] = None,
    probes: Annotated[int | None, typer.Option(help="How many vibration sensors.")] = None,
    planes: Annotated[int | None, typer.Option(help="How many correction planes.")] = None,
    radius_mm: Annotated[float | None, typer.Option(help="How far from the axis the rotor is corrected.")] = None,
    holes: Annotated[
        int | None, typer.Option("--holes", "--blades", help="How many holes, marks or blades a plane has.")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="Of vibration: um, mil, mm/s, in/s, m/s2 or g.")] = None,
    grade: Annotated[float | None, typer.Option(help="The tolerance as a balance grade: 6.3 for G6.3.")] = None,
    vibration: Annotated[float | None, typer.Option(help="The tolerance as a vibration, in --unit.")] = None,
) -> None:
    """Write a stand file, a recipe, a parts list with wiring, and a rig to rehearse on. Nothing is overwritten.

    On a terminal, with no option, it asks questions.
    """
    from heavyspot.config.starter import PARTS_NAME, REHEARSAL_NAMES, Choices, compose, require_room
    from heavyspot.config.starter.part import Part

    require_room(folder)
    ways = {name.lower() for name in (correction, drill and "drill", laser and "laser") if name}
    if len(ways) > 1:
        raise InputError("--correction, --drill and --laser: give only one of them")
    if not drive and (profile or "laser" in ways or critical_rpm):
        drive = default_driver("drive")
    names = {"adc": adc, "drive": drive, "placer": placer, "edges": edges, "profile": profile}
    named = {flag: name.lower() for flag, name in names.items() if name is not None}
    part = Part(
        mass_kg, top_rpm, critical_rpm or [], planes, probes, unit, grade, vibration, radius_mm, holes, *ways
    )
    is_told = named or ways or part != Part()
    choices = Choices(**named, part=part) if is_told or not (os.isatty(0) and os.isatty(1)) else _ask(folder)

    starter = compose(choices)
    kept = [name for name in starter.texts if os.path.lexists(folder / name)]
    stand, recipe = starter.write(folder)
    print(starter.texts[PARTS_NAME])
    print(f"Kept your {folder / PARTS_NAME}." if PARTS_NAME in kept else f"This list is in {folder / PARTS_NAME}.")
    quoted = shlex.quote(str(stand))
    print(f"Wrote {stand} and {recipe}. Go through the lines marked CHECK, then:\n")
    print(f"    heavyspot doctor {quoted}\n    heavyspot run {quoted} --serial part-1\n")
    for name in REHEARSAL_NAMES:
        print(f"Kept your {folder / name}." if name in kept else f"Wrote a made-up {folder / name}.")
    print(f"To rehearse with no hardware:\n\n    heavyspot demo {shlex.quote(str(folder))}")


def _ask(folder: Path) -> "Choices":
    from heavyspot.cli.interview import Interview
    from heavyspot.doctor.host import Host

    interview = Interview(Host())
    try:
        choices = interview.hold()
    except (EOFError, KeyboardInterrupt) as ending:
        print("\nNothing was written.", file=sys.stderr)
        raise typer.Exit(2 if isinstance(ending, EOFError) else 128 + signal.SIGINT) from None
    print(
        f"\nThe same with no questions:\n\n    heavyspot init {shlex.quote(str(folder))}",
        *interview.flags,
        end="\n\n",
    )
    return choices
