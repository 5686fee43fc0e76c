"""A commented stand file and recipe to start from, a list of their parts, and a rotor and a rig to rehearse on."""

import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.metadata import entry_points
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from heavyspot.config.setup import Setup, load_setup
from heavyspot.config.stand import Stand
from heavyspot.config.starter.corrections import CORRECTIONS
from heavyspot.config.starter.part import Part, SampleMachine
from heavyspot.config.starter.parts_list import parts_and_wiring
from heavyspot.config.starter.rotors import rounded
from heavyspot.drivers.findings import BOARD
from heavyspot.drivers.table import BUILT_IN, ENTRY_POINTS, INIT_DEFAULTS, find_device
from heavyspot.errors import InputError

if TYPE_CHECKING:
    from heavyspot.doctor.host import Host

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
    edges: str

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


def compose(choices: Choices, host: "Host | None" = None) -> Starter:
    """The devices' own checks know best what goes together. So it tries for the simplest stand that they accept."""
    if CORRECTIONS[choices.part.correction].accuracy and choices.placer != INIT_DEFAULTS["placer"]:
        raise InputError(f"--placer: {choices.part.correction} is for a person to fit")
    sensors, drive = _device("adc", choices.adc), _device("drive", choices.drive)
    tachs, refusals = [choices.edges] if choices.edges else drivers_of("tach"), []
    machine_for = cache(partial(SampleMachine, choices.part, sensors))
    any_speeds = (True, False) if drive.is_automatic else (False,)
    for has_permit, has_any_speed, edges in product((False, True), any_speeds, tachs):
        try:
            machine = machine_for(has_any_speed)
            texts, stand = _rendered(replace(choices, edges=edges), machine, has_permit)
            if host:
                _require_board(stand, host)
            return Starter(texts, machine, edges)
        except InputError as error:
            refusals.append(error)
    # A refusal of the recipe means that the devices went together, so it is nearer the cause.
    raise next((error for error in refusals if _NAMES[1] in str(error)), refusals[0])


def _rendered(choices: Choices, machine: SampleMachine, has_permit: bool) -> tuple[dict[str, str], Stand]:
    drivers = {"tach": str(choices.edges), "adc": choices.adc, "drive": choices.drive, "placer": choices.placer}
    devices = {section: _device(section, driver) for section, driver in drivers.items()}
    tables = {
        section: f'[{section}]\ndriver = "{driver}"\n'
        + devices[section].starter_text(driver, devices["tach"], choices.profile)
        for section, driver in drivers.items()
    }
    if accuracy := CORRECTIONS[machine.correction].accuracy:
        tables["placer"] = re.sub(r"(?m)^accuracy = \S+", f"accuracy = {accuracy}", tables["placer"])

    def render(names: Iterable[str], **values: Any) -> dict[str, str]:
        return {name: _TEMPLATES.get_template(f"{name}.j2").render(values, m=machine) for name in names}

    texts = render(_NAMES, tables=tables, has_permit=has_permit, **devices)
    stand = _loaded(texts).stand
    return texts | render(REHEARSAL_NAMES, stand=stand) | {
        PARTS_NAME: parts_and_wiring(stand, machine.correction)
    }, stand


def _require_board(stand: Stand, host: "Host") -> None:
    for device in stand.devices.values():
        for finding in device.check_host(host):
            if (finding.check, finding.level) == (BOARD.name, "fault"):
                raise InputError(finding.text)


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
