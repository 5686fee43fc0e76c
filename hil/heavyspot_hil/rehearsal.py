"""A folder's stand, joined to the rig and cut off from everything real: its ledger, devices and endpoints."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from heavyspot.config.recipe import Recipe
from heavyspot.config.setup import Setup
from heavyspot.config.stand import Stand
from heavyspot.config.text import read_text
from heavyspot.config.toml import LIMIT_BYTES, located, parse_toml, validate
from heavyspot.control.events import Listener
from heavyspot.drivers.table import BUILT_IN
from heavyspot.errors import InputError
from heavyspot_hil import mismatches
from heavyspot_hil.bench import Bench
from heavyspot_hil.calibrating import setup_for
from heavyspot_hil.example import Example
from heavyspot_hil.hardware import Hardware, Tables
from heavyspot_hil.rig import DIVIDER, Rig
from heavyspot_hil.wiring import make_of, wire

ANY_PORT = "tcp://127.0.0.1:*"
DATABASE = "heavyspot.db"
_RAW_RUNS = "rehearsed-runs"
_CLKIN_HZ = 8_192_000


@dataclass(frozen=True)
class Rehearsal:
    example: Example
    rig: Rig
    setup: Setup
    tables: Tables
    """The stand file that `setup.stand` stands for."""
    recipe: Recipe
    warnings: list[str]

    def bench(self, data: Path, listeners: Sequence[Listener] = ()) -> Bench:
        bench = Bench(self.rig, self.setup, data, listeners, self.recipe.name)
        bench.play_person()
        return bench


def rehearse(
    example: Example, rig: Rig, hardware: Hardware, recipe_name: str | None = None, data: Path | None = None
) -> Rehearsal:
    """Checks the folder's files against each other, and wires the rig for `hardware`."""
    path, own = example.stand_file, setup_for(example, rig)
    if data and os.path.realpath(data / DATABASE) == os.path.realpath(own.database):
        raise InputError(f"--data: {own.database} is the stand's real ledger; keep a rehearsal in another folder")
    if recipe_name is None and len(own.recipes) > 1:
        raise InputError(located(path, ("recipes",), f"choose one with --recipe: {', '.join(own.recipes)}"))
    if hardware.by_hand != "nothing" and own.stand.laser:
        raise InputError(f"--by-hand: {example.name} has a laser, which nobody works by hand; try fan-line")
    recipe = own.recipe(recipe_name)
    tables = _cut_off(hardware.change(parse_toml(read_text(path, LIMIT_BYTES), path)))
    if own.stand.calibration:
        tables["calibration"] = str(Path(own.stand.calibration).absolute())
    stand = validate(tables, Stand, path)
    mismatches.refuse(path, _beyond_the_rig(stand))
    # Changed hardware comes with a changed sensitivity, which is no mismatch.
    compared = stand.model_copy(update={"channel": own.stand.channel})
    mismatches.refuse(example.rig_file, mismatches.errors(rig.spec, compared, recipe))
    warnings = [located(example.rig_file, *each) for each in mismatches.warnings(rig.spec, compared, recipe)]
    if stand.drive.driver.startswith("modbus") and make_of(stand.drive) is None:
        cause = (
            "the rig does not know this make. Its drive obeys your table, so it cannot show the table to be right"
        )
        warnings.append(located(path, ("drive", "registers"), cause))
    for plane in recipe.plane:
        real = rig.spec.plane[mismatches.plane_index(rig.spec, plane) or 0]
        if real.first_hole_deg is None:
            rig.head.first_hole_deg[real.z_mm] = plane.first_hole_deg
    divider = 1.0 if stand.adc.driver == own.stand.adc.driver else DIVIDER
    wire(rig, stand, divider=divider, is_drive_set_up=hardware.is_drive_set_up)
    setup = dataclasses.replace(own, stand=stand, database=Path(DATABASE), path=None)
    return Rehearsal(example, rig, setup, tables, recipe, [f"Warning: {warning}" for warning in warnings])


def _cut_off(stand: Tables) -> Tables:
    stand.pop("zeromq", None)
    stand.pop("qdas", None)
    stand["tach"].pop("chip", None)
    stand["database"] = DATABASE
    if "raw_runs" in stand:
        stand["raw_runs"] = _RAW_RUNS
    if "plc" in stand:
        stand["plc"] |= {"host": "127.0.0.1", "port": 0, "allow": ["127.0.0.1"]}
    return stand


def _beyond_the_rig(stand: Stand) -> Iterator[mismatches.Mismatch]:
    for section, device in stand.devices.items():
        # Another package's driver would open its real device.
        if device.driver not in BUILT_IN[section]:
            known = " or ".join(BUILT_IN[section])
            yield (section, "driver"), f"the rig cannot emulate {device.driver!r}: rehearse a copy with {known}"
    if getattr(stand.adc, "clkin_hz", _CLKIN_HZ) != _CLKIN_HZ:
        yield (
            ("adc", "clkin_hz"),
            f"the rig's converter runs at {_CLKIN_HZ} Hz only: rehearse a copy without this key",
        )
