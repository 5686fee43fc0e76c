"""A piece of tape, as a person is told it and as the record has it."""

import re
import unicodedata
from dataclasses import replace
from typing import Any

from heavyspot.config.recipe import Plane
from heavyspot.errors import InputError
from heavyspot.procedure.requests import Weight
from heavyspot.wording import plane_label


def tape_facts(plane: Plane, weight: Weight) -> dict[str, Any]:
    """Its real mass and radius. `equivalent_g` would do the same at the plane's radius."""
    tape, place = plane.tape, weight.hole
    assert tape is not None
    chosen_mm = round(abs(weight.mass_g) * plane.radius_mm / tape.g_mm_per_mm(place, plane.radius_mm), 6)
    facts = {"place": tape.name(place), "equivalent_g": abs(weight.mass_g)}
    if not tape.is_cut(place):
        return facts | {"mass_g": tape.piece_g if chosen_mm else 0.0, "radius_mm": chosen_mm}
    radius_mm = tape.hub_radius_mm if tape.is_hub(place) else plane.radius_mm
    return facts | {
        "mass_g": round(chosen_mm * (tape.g_per_mm or 0), 9),
        "radius_mm": radius_mm,
        "tape_mm": chosen_mm,
    }


def tape_order(plane: Plane, weight: Weight, *, is_removal: bool = False) -> str:
    facts = tape_facts(plane, weight)
    what = f"{facts['tape_mm']:g} mm of tape" if "tape_mm" in facts else "piece of tape"
    act = f"Peel the {what} off" if is_removal else f"Stick {'one ' * ('tape_mm' not in facts)}{what} on"
    return (
        f"{act} {facts['place']} of {plane_label(plane.name)}, "
        f"with its middle {facts['radius_mm']:g} mm from the axis."
    )


def read_tape_answer(text: str, asked: Weight, plane: Plane) -> Weight:
    """The length, or for a standard piece the distance, that the person really used."""
    assert plane.tape is not None
    if not (text := unicodedata.normalize("NFKC", text).strip().lower()):
        return asked
    found = re.fullmatch(r"(\d{1,4}(?:[.,]\d{1,3})?) *(?:mm)?", text, re.ASCII)
    most_mm = 2 * plane.tape.choices_mm(asked.hole, plane.radius_mm)[-1]
    if not found or (used_mm := float(found[1].replace(",", "."))) > most_mm:
        raise InputError(f"{text!r:.40} is not understood. Type up to {most_mm} mm, or `0` for nothing")
    return replace(asked, mass_g=used_mm * plane.tape.g_mm_per_mm(asked.hole, plane.radius_mm) / plane.radius_mm)
