"""Tape and sliding weights: the typed commands that put them on the rig, and the prompts that call for those."""

import re
from typing import Any

from heavyspot_hil.physics.head import Head
from heavyspot_hil.spec import PlaneSpec

USAGE = """\
    tape PLANE blade|hub N RADIUS [LENGTH]  stick tape on, in mm; with no length, a standard piece
    peel PLANE blade|hub N                  take the last tape off
    slide PLANE DEGREES DEGREES [DEGREES]   move the sliding weights"""
_NUMBER = r"\d{1,6}(?:\.\d{1,9})?"
COMMAND = re.compile(
    rf"(?P<act>tape|peel|slide) (?P<plane>\d\d?)(?: (?P<part>blade|hub) (?P<n>\d\d?))?(?P<numbers>(?: {_NUMBER})*)"
)
_TAPE = re.compile(
    r"(Stick|Peel the) (?:(\S+) mm|(?:one )?piece) of tape (?:on|off) (blade|hub)(?: side)? (\d+) of (.+), "
    r"with its middle (\S+) mm"
)
_SLIDE = re.compile(r"move the weights of (.+) to ((?:[\d.]+°(?:, | and )?)+)\.")


def command_for(prompt: str, planes: dict[str, int]) -> str | None:
    if found := _TAPE.search(prompt):
        act, length_mm, part, number, plane, radius_mm = found.groups("")
        site = f"{planes.get(plane, 0)} {part} {number}"
        return f"tape {site} {radius_mm} {length_mm}".strip() if act == "Stick" else f"peel {site}"
    if found := _SLIDE.search(prompt):
        return f"slide {planes.get(found[1], 0)} {' '.join(re.findall(_NUMBER, found[2]))}"
    return None


def obey(head: Head, planes: list[PlaneSpec], command: re.Match[str]) -> dict[str, Any]:
    if not 1 <= int(command["plane"]) <= len(planes):
        return {"error": "there is no such plane"}
    plane, numbers = planes[int(command["plane"]) - 1], [float(each) for each in command["numbers"].split()]
    if command["act"] == "slide":
        if not plane.sliding_g or len(numbers) not in (2, 3):
            return {"error": "give two or three angles, for a plane that has sliding_g"}
        head.slide(plane, numbers)
        return {"slid": numbers}
    # With two blades, the hub's sides are the places between them.
    per_blade, is_hub = 2 if plane.blades == 2 and plane.holes == 4 else 1, command["part"] == "hub"
    hole = (int(command["n"] or 0) - 1) * per_blade + is_hub
    if not 0 <= hole < plane.holes or is_hub >= per_blade:
        return {"error": "there is no such place"}
    if command["act"] == "peel":
        return {"removed": True} if head.take_off(plane, hole) else {"error": "there is no tape there"}
    mass_g = {1: plane.piece_g, 2: plane.tape_g_per_mm * sum(numbers[1:])}.get(len(numbers))
    if not mass_g:
        return {"error": "give a radius, for a plane with piece_g; and a length, for one with tape_g_per_mm"}
    return {"fitted_g": mass_g} if head.fit(plane, hole, mass_g, numbers[0]) else {"error": "the place is full"}
