"""A commented stand file and recipe to start from, a list of their parts, and a rotor and a rig to rehearse on."""

import itertools
import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import jinja2

from heavyspot.config.setup import Setup, load_setup
from heavyspot.config.starter.part import Part, SampleMachine
from heavyspot.config.starter.parts_list import parts_and_wiring
from heavyspot.config.starter.rotors import rounded
from heavyspot.drivers.table import BUILT_IN, ENTRY_POINTS, INIT_DEFAULTS, find_device
from heavyspot.errors import InputError

_NAMES = ("stand.toml", "recipe.toml")
REHEARSAL_NAMES = ("rotor.toml", "rig.toml")
PARTS_NAME = "parts-and-wiring.txt"


@dataclass(frozen=True)
class Choices:
    """Each is named as its flag is."""

    adc: str = INIT_DEFAULTS["adc"]
    drive: str = INIT_DEFAULTS["drive"]
    placer: str = INIT_DEFAULTS["placer"]
    edges: str | None = None
    """None takes the first tach that works with the rest."""
    profile: str | None = None
    part: Part = field(default_factory=Part)


@dataclass(frozen=True)
class Starter:
    texts: dict[str, str]
    """By the names of their files."""
    machine: SampleMachine

    def write(self, folder: Path) -> list[Path]:
        """Returns the stand file and the recipe. If either is there, it writes nothing. It keeps any other file."""
        require_room(folder)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name, text in self.texts.items():
                if not os.path.lexists(folder / name):
                    (folder / name).write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{error.filename or folder}: cannot be written: {error.strerror}") from None
        return [folder / name for name in _NAMES]


def write_starter(folder: Path, **choices: Any) -> list[Path]:
    return compose(Choices(**choices)).write(folder)


def require_room(folder: Path) -> None:
    if taken := [folder / name for name in _NAMES if os.path.lexists(folder / name)]:
        raise InputError(f"{taken[0]}: it is already there; move it, or name another folder")
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):  # noqa: PTH112
        raise InputError(f"{folder}: cannot be written: {nearest} is not a folder that you may write in")


def drivers_of(section: str) -> list[str]:
    """With those that other packages add. The usual one is first."""
    points = (point.name.lower().partition(".") for point in entry_points(group=ENTRY_POINTS))
    added = sorted(driver for role, _, driver in points if role == section)
    return list(dict.fromkeys([INIT_DEFAULTS[section], *BUILT_IN[section], *added]))


def compose(choices: Choices) -> Starter:
    """The files' own checks know best what goes together, so they also settle the tach and the run permit."""
    drivers = {"adc": choices.adc, "drive": choices.drive, "placer": choices.placer}
    devices = {section: _device(section, driver) for section, driver in drivers.items()}
    machine = SampleMachine(choices.part, devices["adc"], devices["drive"])
    refusals = []
    for has_permit, edges in itertools.product(
        (False, True), [choices.edges] if choices.edges else drivers_of("tach")
    ):
        try:
            drivers["tach"], devices["tach"] = edges, _device("tach", edges)
            tables = {
                section: f'[{section}]\ndriver = "{driver}"\n'
                + devices[section].starter_text(driver, devices["tach"], choices.profile)
                for section, driver in drivers.items()
            }
            values = {"tables": tables, "m": machine, "has_permit": has_permit, **devices}
            texts = {
                name: _TEMPLATES.get_template(f"{name}.j2").render(values) for name in (*_NAMES, *REHEARSAL_NAMES)
            }
            return Starter(
                texts | {PARTS_NAME: parts_and_wiring(_loaded(texts).stand, machine.correction)}, machine
            )
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _device(section: str, driver: str) -> Any:
    try:
        return find_device(section, driver)
    except InputError as error:
        raise InputError(f"--{'edges' if section == 'tach' else section}: {error}") from None


def _loaded(texts: dict[str, str]) -> Setup:
    with tempfile.TemporaryDirectory() as scratch:
        for name in _NAMES:
            Path(scratch, name).write_text(texts[name], encoding="utf-8")
        try:
            return load_setup(Path(scratch, _NAMES[0]))
        except InputError as error:
            cause = re.sub(r"line \d+: ", "", str(error).replace(scratch + os.sep, ""))
            raise InputError(f"These choices do not go together:\n{cause}") from None


def _number(value: float | Iterable[float], figures: int = 9) -> str:
    if isinstance(value, Iterable):
        return f"[{', '.join(_number(each, figures) for each in value)}]"
    return f"{rounded(value, figures):.9g}"


def _checked(key: str, value: float | Iterable[float], note: str = "") -> str:
    return f"{f'{key} = {_number(value)}':27} # CHECK{note and f': {note}'}"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__, ""), trim_blocks=True, keep_trailing_newline=True
)
_TEMPLATES.filters["n"] = _number
_TEMPLATES.globals["check"] = _checked
