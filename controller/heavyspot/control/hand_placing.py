"""Have a person fit the weights, and take down what they really fitted."""

import re
import unicodedata
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from heavyspot.config.recipe import Plane, Recipe
from heavyspot.control.actions import Actions
from heavyspot.control.correcting import Correcting, described
from heavyspot.control.supervisor import Supervisor
from heavyspot.control.taping import read_tape_answer, tape_order
from heavyspot.drivers.prompt import Prompt
from heavyspot.drivers.roles import Wait
from heavyspot.errors import InputError
from heavyspot.procedure.fittings import sliding_order
from heavyspot.procedure.requests import Correction, Outset, Refit, Weight
from heavyspot.procedure.weights import Stock
from heavyspot.wording import plane_label

_GRAMS = {"": 1.0, "g": 1.0, "mg": 0.001, "oz": 28.349523125}
_ANSWER = re.compile(
    r"(?:(?P<mass>\d{1,6}(?:[.,]\d{0,6})?|[.,]\d{1,6}) ?(?P<unit>|g|mg|oz)(?: ?[,;]? (?:in )?|$))?"
    r"(?:hole ?(?P<hole>\d{1,3}))?",
    re.ASCII,
)
_HOW = "Type the mass, such as `2.25`; with the hole if that differs, `2.25 g hole 6`; or `0` for nothing"
_SURPRISING = 2.0


def read_answer(text: str, asked: Weight, plane: Plane) -> Weight:
    """What the person says is on the rotor. What they leave out is as asked."""
    found = _ANSWER.fullmatch(" ".join(unicodedata.normalize("NFKC", text).lower().split()))
    if not found:
        raise InputError(f"{text!r:.40} is not understood. {_HOW}")
    hole = int(found["hole"]) - 1 if found["hole"] else asked.hole
    if not 0 <= hole < plane.holes:
        raise InputError(f"The holes of {plane_label(plane.name)} are 1 to {plane.holes}")
    if not found["mass"]:
        return replace(asked, hole=hole)
    return replace(asked, hole=hole, mass_g=float(found["mass"].replace(",", ".")) * _GRAMS[found["unit"]])


def _site(plane: Plane, weight: Weight) -> str:
    angle_deg = round(plane.hole_deg(weight.hole), 1)
    return f"{plane_label(plane.name)}, hole {weight.hole + 1} ({angle_deg:g}°, radius {plane.radius_mm:g} mm)"


def _where(plane: Plane, weight: Weight) -> dict[str, Any]:
    return {"plane": plane.name, "angle_deg": float(plane.hole_deg(weight.hole))}


def _what(plane: Plane, weight: Weight) -> dict[str, Any]:
    facts = {"hole": int(weight.hole) + 1, "radius_mm": plane.radius_mm, "mass_g": float(weight.mass_g)}
    return _where(plane, weight) | facts


def _removal(plane: Plane, weight: Weight) -> Prompt:
    if plane.tape:
        return Prompt(tape_order(plane, weight, is_removal=True), **_where(plane, weight))
    return Prompt(f"Take the {weight.mass_g:g} g off {_site(plane, weight)}.", "take-off", **_what(plane, weight))


class HandPlacing(Correcting):
    def means(self, outset: Outset) -> Stock:
        assert self._stand.placer is not None
        return Stock(self._stand.placer.bins_g, self._stand.placer.accuracy)

    def await_clearance(self, supervisor: Supervisor) -> None:
        """Before every start, a retry's too: hands may have gone in whenever the rotor stood still."""
        if self._stand.drive.is_automatic:
            with supervisor.left_to_hand():
                text = "Close the guard, then press Enter: the rotor will start."
                self._operator.ask(Prompt(text, "close-guard"), supervisor.poll)

    def carry_out(
        self, request: Correction, recipe: Recipe, supervisor: Supervisor, actions: Actions
    ) -> tuple[Weight, ...]:
        assert isinstance(request, Refit)
        supervisor.stop()
        as_fitted = []
        moves = [
            *(("remove", weight) for weight in request.remove),
            *(("place", weight) for weight in request.place),
        ]
        with supervisor.left_to_hand(), ExitStack() as sliding:
            for kind, weight in moves:
                supervisor.stop()
                plane, facts = recipe.plane[weight.plane], described(recipe, weight)
                if plane.sliding:
                    # One order moves them all, so all are in doubt until it has been answered.
                    sliding.enter_context(actions.doing(kind, **facts))
                    continue
                with actions.doing(kind, **facts) as outcome:
                    if kind == "remove":
                        self._insist(_removal(plane, weight), supervisor.poll)
                        continue
                    fit = self._stick if plane.tape else self._fit
                    if (real := fit(weight, plane, request.is_exact, supervisor.poll)) != weight:
                        outcome.update(described(recipe, real), asked_g=facts["mass_g"], asked_hole=weight.hole + 1)
                        outcome.update({"asked_equivalent_g": weight.mass_g} if plane.tape else {})
                as_fitted.append(real)
            for index in sorted({weight.plane for _, weight in moves if recipe.plane[weight.plane].sliding}):
                marks = [weight.hole for weight in request.place if weight.plane == index]
                plane = recipe.plane[index]
                self._insist(Prompt(f"Now {sliding_order(plane, marks)}.", plane=plane.name), supervisor.poll)
        return tuple(as_fitted)

    def _stick(self, asked: Weight, plane: Plane, is_exact: bool, wait: Wait) -> Weight:
        assert plane.tape is not None
        if is_exact:
            self._insist(Prompt(tape_order(plane, asked), **_where(plane, asked)), wait)
            return asked
        chosen = "length" if plane.tape.is_cut(asked.hole) else "distance"
        text = f"{tape_order(plane, asked)} Then press Enter, or type the {chosen} that you used."
        order = Prompt(text, may_amend=True, **_where(plane, asked))
        while True:
            try:
                return read_tape_answer(self._operator.ask(order, wait), asked, plane)
            except InputError as error:
                self._operator.tell(f"{error}.")

    def _insist(self, order: Prompt, wait: Wait) -> None:
        while self._operator.ask(Prompt(f"{order} Then press Enter.", order.kind, **order.fields), wait):
            self._operator.tell("This step cannot be changed. Press Enter alone, or Ctrl-C to give up the part.")

    def _fit(self, asked: Weight, plane: Plane, is_exact: bool, wait: Wait) -> Weight:
        order = f"Fit {asked.mass_g:g} g in {_site(plane, asked)}."
        facts = _what(plane, asked) | {"may_amend": not is_exact}
        if is_exact:
            self._insist(Prompt(order, "fit", **facts), wait)
            return asked
        prompt = Prompt(f"{order} Then press Enter, or type the mass that you fitted.", "fit", **facts)
        while True:
            answer = self._operator.ask(prompt, wait)
            try:
                real = read_answer(answer, asked, plane)
            except InputError as error:
                self._operator.tell(f"{error}.")
                continue
            is_likely = not real.mass_g or 1 / _SURPRISING <= real.mass_g / asked.mass_g <= _SURPRISING
            if is_likely and not plane.forbids(plane.hole_deg(real.hole)):
                return real
            surprise = "a hole that the recipe forbids" if is_likely else f"far from {asked.mass_g:g} g"
            question = f"{real.mass_g:g} g in hole {real.hole + 1} is {surprise}. Type `yes` if it is so."
            if self._operator.ask(Prompt(question, "yes-no"), wait).lower() in ("y", "yes"):
                return real
