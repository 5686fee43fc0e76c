"""What a procedure must know of a flexible rotor that a person runs."""

from heavyspot.config.recipe import Recipe, Speeds


class _HandRunSpeeds(Speeds):
    """A person can run up steadily and stop, but can neither follow short ramps nor hold a critical speed."""


def as_run_by_hand(recipe: Recipe) -> Recipe:
    return recipe.model_copy(update={"speeds": _HandRunSpeeds.model_construct(**dict(recipe.speeds))})


def is_run_by_hand(recipe: Recipe) -> bool:
    return isinstance(recipe.speeds, _HandRunSpeeds)
