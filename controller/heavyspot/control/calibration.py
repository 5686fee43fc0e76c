"""The stand's calibration file. It is read as each part begins, so a new one needs no restart."""

import datetime
import os
from pathlib import Path
from typing import Any

from heavyspot.config.calibration import Calibration
from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.config.toml import as_toml, load_toml
from heavyspot.control.type_key import stand_key
from heavyspot.errors import InputError
from heavyspot.procedure.requests import Coefficients
from heavyspot.proving.calibrated import DoesNotHold, predict

_HEADER = """\
# A stand's calibration, from `heavyspot calibrate`. In response_um_n each row is a probe, with its motion in µm
# for a force of 1 N at the left bearing and at the right one.
"""


def from_calibration(stand: Stand, recipe: Recipe) -> tuple[tuple[Coefficients, ...], dict[str, Any]]:
    """An outset's `known` and `calibration`, for a type that has not been learned."""
    if not stand.calibration or not recipe.is_rigid:
        return (), {}
    try:
        calibration = load_toml(Path(stand.calibration), Calibration)
        if calibration.depends_on != stand_key(stand):
            raise DoesNotHold("the channels, the converter or the tach have changed since, so calibrate again")
        known, load = predict(calibration, recipe)
    except (InputError, DoesNotHold) as why:
        return (), {"set_aside": str(why)}
    return (known,), {"made": calibration.made, "proving_rotor": calibration.proving_rotor, "load": round(load, 4)}


def save_calibration(path: Path, stand: Stand, record: dict[str, Any]) -> None:
    """From the record of a calibration that passed. The file is replaced whole, or not at all."""
    made = datetime.datetime.fromtimestamp(record["finished"]).date().isoformat()
    calibration = Calibration(made=made, depends_on=stand_key(stand), **record["calibration"])
    path = Path(os.path.realpath(path))
    draft = path.with_name(f"{path.name}.new")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(_HEADER + as_toml(calibration.model_dump(mode="json")))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: the calibration cannot be written: {error.strerror}") from None


def require_replaceable(path: Path) -> None:
    """Before the rotor turns: the result must have a place, and not that of some other file."""
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the calibration cannot be written there")
    if os.access(path, os.F_OK):
        try:
            load_toml(path, Calibration)
        except InputError:
            raise InputError(f"{path}: this is no calibration, or a damaged one: move it away first") from None
