"""G-code in a stand file. A template may name only numbers, so no user's text can become a command."""

import re
import string
from functools import partial
from typing import Annotated

from pydantic import AfterValidator, Field

_PLANE_FIELDS = ("plane", "z_mm", "radius_mm")
SITE_FIELDS = (*_PLANE_FIELDS, "hole", "angle_deg", "bin", "mass_g")
_APPROACH_FIELDS, _SPINDLE_FIELDS = (*_PLANE_FIELDS, "clear_mm"), ("spindle_rpm",)
ALL_FIELDS = {*SITE_FIELDS, *_APPROACH_FIELDS, *_SPINDLE_FIELDS}


def _checked(line: str, fields: tuple[str, ...]) -> str:
    if not (line.isascii() and line.isprintable() and line.strip()) or set(line) & set("?!~"):
        raise ValueError(f"{line!r} must be one line of plain ASCII, without the immediate commands ? ! or ~")
    if len(line) > 79:
        raise ValueError("a line must have under 80 characters")
    if not fields and set(line) & set("{}"):
        raise ValueError(f"{line!r} is sent as it stands, so it may name no {{field}}")
    for _, field, spec, conversion in string.Formatter().parse(line):
        if field is not None and (field not in fields or spec or conversion):
            raise ValueError(f"{line!r} may name only " + ", ".join(f"{{{name}}}" for name in fields))
    return line


def filled(template: list[str], **numbers: float) -> list[str]:
    texts = {name: f"{value:.4f}".rstrip("0").rstrip(".") for name, value in numbers.items()}
    return [line.format(**texts) for line in template]


def bare(line: str) -> str:
    """As a board keeps it: in capitals, with no comments or spaces."""
    return re.sub(r"\([^)]*\)?|;.*|[ /]", "", line).upper()


def words(bare_line: str) -> tuple[set[str], dict[str, float]]:
    """Its G and M codes, and the values of its other letters."""
    found = [
        (letter, float(number)) for letter, number in re.findall(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))", bare_line)
    ]
    codes = {f"{letter}{number:g}" for letter, number in found if letter in "GM"}
    return codes, {letter: number for letter, number in found if letter not in "GM"}


_SOME = Field(min_length=1, max_length=50)
FixedGcode = Annotated[list[Annotated[str, AfterValidator(partial(_checked, fields=()))]], _SOME]
PlaneGcode = Annotated[list[Annotated[str, AfterValidator(partial(_checked, fields=_PLANE_FIELDS))]], _SOME]
ApproachGcode = Annotated[list[Annotated[str, AfterValidator(partial(_checked, fields=_APPROACH_FIELDS))]], _SOME]
SpindleGcode = Annotated[list[Annotated[str, AfterValidator(partial(_checked, fields=_SPINDLE_FIELDS))]], _SOME]
SiteGcode = Annotated[list[Annotated[str, AfterValidator(partial(_checked, fields=SITE_FIELDS))]], _SOME]
