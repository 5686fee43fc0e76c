"""The questions of `heavyspot init`. An answer is offered or taken only if the files that it gives are sound."""

import re
import textwrap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any

from heavyspot.balancing.units import quantity_of, unit_factor
from heavyspot.cli.calculators.typed import parse_number
from heavyspot.cli.options import DRIVE_MAKES
from heavyspot.config.starter import Choices, compose, drivers_of
from heavyspot.config.starter.corrections import CORRECTIONS
from heavyspot.config.starter.part import Part, SampleMachine
from heavyspot.doctor.host import Host
from heavyspot.drivers.table import INIT_NOTES, find_device
from heavyspot.errors import InputError

_OPENING = """\
A few questions about your stand. Enter takes the answer in [brackets], and Ctrl-C leaves with nothing written.
They are for a rigid rotor, as most are. For one that passes a critical speed, see `heavyspot init --help`."""
_COUNTS = ("probes", "planes", "holes")


class Interview:
    def __init__(self, host: Host) -> None:
        self._host = host
        self.choices = Choices()
        self.flags: list[str] = []
        """They give the same answers."""

    def hold(self) -> Choices:
        print(_OPENING)
        # A sensor that is plugged in is a fair guess. A motor is never started on a guess.
        self._device("adc", "What reads the vibration?", prefers_detected=True)
        self._device("drive", "What runs the motor?")
        self._menu("profile", "Which make is the drive?", dict.fromkeys(re.split(", | or ", DRIVE_MAKES), ""))
        self._menu(
            "correction", "How is the rotor corrected?", {name: way.text for name, way in CORRECTIONS.items()}
        )
        way = CORRECTIONS[self.choices.part.correction]
        if way.uses_placer:
            self._device("placer", "What fits the weights?")
        print()
        self._number("mass_kg", "The mass of all that turns, such as 2.5 kg or 40 g", self._machine.mass_kg, "kg")
        self._number("top_rpm", "The speed to balance at, which the motor can hold", self._machine.top_rpm, "rpm")
        if self._fits("probes", 2):
            self._number(
                "probes",
                "How many vibration sensors? Use 1 for a thin rotor, 2 for a long one",
                len(self._machine.probes),
            )
        if self._fits("planes", 2):
            self._number(
                "planes",
                "At how many places along the shaft can you correct it, 1 or 2?",
                len(self._machine.planes),
            )
        self._number("radius_mm", way.radius_question, self._machine.radius_mm, "mm")
        if way.holes_question:
            self._number("holes", way.holes_question, self._machine.holes)
        if grade := self._machine.grade:
            self._number("grade", "The balance grade: 6.3 is usual, 2.5 is fine and 16 is coarse", grade)
        if (edges := compose(self.choices, self._host).edges) != compose(self.choices).edges:
            self.flags.append(f"--edges {edges}")
        return replace(self.choices, edges=edges)

    @property
    def _machine(self) -> SampleMachine:
        return compose(self.choices, self._host).machine

    def _with(self, key: str, value: Any) -> Choices:
        """Raises InputError if it does not go with the earlier answers."""
        if key in (each.name for each in fields(Part)):
            key, value = "part", replace(self.choices.part, **{key: value})
        choices = replace(self.choices, **{key: value})
        compose(choices, self._host)
        return choices

    def _fits(self, key: str, value: Any) -> bool:
        with suppress(InputError):
            return bool(self._with(key, value))
        return False

    def _device(self, section: str, question: str, *, prefers_detected: bool = False) -> None:
        notes, places = {}, {}
        for driver in drivers_of(section):
            with suppress(InputError, OSError):
                device = find_device(section, driver)
                notes[driver] = next(iter(device.parts), "")
                if place := device.detected(self._host):
                    notes[driver] += f"\nDetected: {place}"
                    places[driver] = place
        # A sign that several devices share says little of each.
        detected = sorted(places, key=lambda driver: list(places.values()).count(places[driver]))
        self._menu(section, question + INIT_NOTES.get(section, ""), notes, detected if prefers_detected else [])

    def _menu(self, key: str, question: str, notes: dict[str, str], preferred: list[str] | None = None) -> None:
        names = [name for name in notes if self._fits(key, name)]
        if len(names) < 2:
            return
        print(f"\n{question}")
        width = max(map(len, names)) + 7
        for number, name in enumerate(names, 1):
            lines = [line for note in notes[name].splitlines() for line in textwrap.wrap(note, 100 - width)]
            print((f"{number:3}  {name}".ljust(width) + f"\n{' ' * width}".join(lines)).rstrip())
        if unfit := [name for name in notes if name not in names]:
            print(f"     (Not with this computer, or your earlier answers: {', '.join(unfit)})")

        def chosen(answer: str) -> str:
            if answer.isdecimal() and len(answer) < 4 and 1 <= int(answer) <= len(names):
                return names[int(answer) - 1]
            typed = _plain(answer)
            begun = [name for name in names if typed and not answer.isdecimal() and _plain(name).startswith(typed)]
            if len(matches := [name for name in begun if _plain(name) == typed] or begun) != 1:
                raise InputError(f"Type a number from 1 to {len(names)}, or one of those names")
            return matches[0]

        self._ask(key, "Your choice", next(name for name in (*(preferred or ()), *names) if name in names), chosen)

    def _number(self, key: str, question: str, usual: float, unit: str = "") -> None:
        read = _count if key in _COUNTS else partial(_quantity, unit)
        self._ask(key, question, f"{usual:g} {unit}".strip(), read)

    def _ask(self, key: str, question: str, usual: str, read: Callable[[str], Any]) -> None:
        while True:
            try:
                value = read(input(f"{question} [{usual}]: ").strip() or usual)
                self.choices = self._with(key, value)
            except UnicodeError:
                print("  That could not be read. Please type it again.")
            except InputError as error:
                cause = re.sub(r"^--[\w-]+: ", "", str(error))
                print(textwrap.indent(cause[0].upper() + cause[1:], "  "))
            else:
                self.flags.append(
                    f"--{key.replace('_', '-')} {value if isinstance(value, str) else f'{value:.9g}'}"
                )
                return


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _count(answer: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", answer):
        raise InputError("Type a whole number")
    return int(answer)


def _quantity(unit: str, answer: str) -> float:
    """A grade may have its G before it."""
    if not (typed := re.fullmatch(r'g? ?([-+]?[\d.,][\d., ]*)([a-z"]*)', answer.lower())):
        raise InputError("Type a number")
    number, own = parse_number(typed[1].replace(" ", "")), typed[2].replace('"', "in")
    if own not in ("", unit):
        if not quantity_of(unit) or quantity_of(own) != quantity_of(unit):
            raise InputError(f"Type a number of {unit}" if unit else "Type a number")
        return float(f"{number * unit_factor(own, unit):.9g}")
    return number
