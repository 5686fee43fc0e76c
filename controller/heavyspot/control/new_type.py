"""Keeps a type that was made at the stand."""

from pathlib import Path

from heavyspot.config.setup import Setup, checked_recipe
from heavyspot.errors import InputError
from heavyspot.records.ledger.drafts import drafted


def store_type(setup: Setup, text: str) -> None:
    """`text` is its recipe. Files are numbered, so that no name becomes a path."""
    name = checked_recipe(text, Path("the new type"), setup.stand).name
    if not name.isprintable():
        raise InputError(f"recipe: {name!r:.60} has characters that cannot be printed")
    if name.casefold() in map(str.casefold, setup.recipes):
        raise InputError(f"recipe: the stand already has one named {name!r}")
    try:
        setup.types_folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{setup.types_folder}: cannot be made: {error.strerror}") from None
    number = 1 + max((int(path.stem) for path in setup.type_files()), default=0)
    with drafted(setup.types_folder / f"{number:04d}.toml") as draft:
        draft.write_text(text, encoding="utf-8")
