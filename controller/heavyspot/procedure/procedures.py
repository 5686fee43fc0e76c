"""Which procedure a recipe and a stand call for."""

from collections.abc import Callable

from heavyspot.config.recipe import Recipe
from heavyspot.procedure.beam import Beam
from heavyspot.procedure.burns import Burns
from heavyspot.procedure.holes import Bit, Holes
from heavyspot.procedure.requests import Coefficients, Steps, Verdict
from heavyspot.procedure.unified import Unified
from heavyspot.procedure.weights import Stock, Weights

Means = Stock | Beam | Bit
Procedure = Callable[[Recipe, Means, tuple[Coefficients, ...]], Steps[Verdict]]


def procedure_for(recipe: Recipe, means: Means, known: tuple[Coefficients, ...] = ()) -> Steps[Verdict]:
    """`known` is what earlier parts of the type, or the stand's calibration, have taught."""
    if isinstance(means, Stock):
        return Unified(recipe, Weights(recipe.plane, means), known).run()
    if isinstance(means, Bit):
        return Unified(recipe, Holes(recipe, means, is_known=bool(known or recipe.coefficients)), known).run()
    burns = Burns(recipe, means, known)
    if burns.is_calibrated:
        return Unified(recipe, burns, known).run()
    # Without a calibration, coefficients are in units of this laser, so only its own earlier parts can give any.
    return Unified(recipe.model_copy(update={"coefficients": []}), burns, known).run()
