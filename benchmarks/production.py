"""A production line: known types of part, rotors and stands unlike their recipe, lasers, and the procedures."""

import argparse
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from closed_loop import report

from heavyspot.config.recipe import Recipe
from heavyspot.config.setup import load_setup
from heavyspot.config.toml import load_toml
from heavyspot.rotor.description import RotorDescription
from heavyspot_hil.bench import Bench
from heavyspot_hil.example import find_example
from heavyspot_hil.rig import Rig
from heavyspot_hil.spec import ROUGH_WORLD, RigSpec

SHAFT = "supercritical-shaft"
TEXTBOOK = {"leave_trials_on": False, "reciprocity": False}
PROCEDURES = {
    "UBA, as by default": {},
    "UBA, by the book": TEXTBOOK,
    "influence coefficients": {"procedure": "influence", **TEXTBOOK},
    "modal": {"procedure": "modal", **TEXTBOOK},
}
MATERIAL = {"density_kg_m3": 2700, "poisson": 0.33}
ROTORS: list[dict[str, Any]] = [
    *({"material": {"youngs_modulus_pa": 69e9 * scale, **MATERIAL}} for scale in (0.9, 1.1)),
    *({"modal_damping": damping} for damping in (0.008, 0.03)),
    *({"disk": [{"z_mm": z, "mass_kg": 3, "polar_kg_m2": 0.015, "transverse_kg_m2": 0.008}]} for z in (600, 1500)),
]


MODEL_5_PERCENT_OFF = {"material": {"youngs_modulus_pa": 69e9 * 0.95**2, **MATERIAL}, "modal_damping": 0.02}
NONLINEAR = {"nonlinear": {"gain": 3, "lag_deg": 45, "at_um": 8}}


@dataclass(frozen=True)
class Line:
    """Each dictionary replaces tables of the file of its name. `model` is the rotor file with these changes."""

    example: str
    seed: int
    parts: int = 1
    rotor: dict[str, Any] = field(default_factory=dict)
    rig: dict[str, Any] = field(default_factory=dict)
    recipe: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] | None = None


def run(is_rough: bool, line: Line) -> list[dict[str, Any]]:
    example = find_example(line.example)
    described = load_toml(example.folder / "rotor.toml", RotorDescription).model_dump()
    spec = load_toml(example.rig_file, RigSpec).model_dump() | ({"world": ROUGH_WORLD} if is_rough else {})
    spec |= {key: (spec[key] or {}) | table for key, table in line.rig.items()}
    rig = Rig(RigSpec(**spec), RotorDescription(**described | line.rotor), line.seed)
    setup = load_setup(example.stand_file)
    model = {} if line.model is None else {"model": described | line.model}
    recipe = Recipe(**setup.recipe(None).model_dump() | line.recipe | model)
    with (
        tempfile.TemporaryDirectory() as data,
        closing(Bench(rig, replace(setup, recipes={recipe.name: recipe}), Path(data))) as bench,
    ):
        return [bench.balance_next() | {"seed": line.seed} for _ in range(line.parts)]


def reduction_ratio(record: dict[str, Any]) -> float:
    truth = record["truth"]
    return float(1 - sum(truth["residual_g_mm"]) / sum(part["g_mm"] for part in truth["initial"]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shafts", type=int, default=6, help="for each procedure")
    parser.add_argument("--rough", action="store_true", help="in the rough world")
    parser.add_argument("--lasers", action="store_true", help="only the laser stands")
    options = parser.parse_args()
    seeds = range(101, 101 + options.shafts)
    with ProcessPoolExecutor() as pool:

        def parts(lines: list[Line], skipped: int = 0) -> list[dict[str, Any]]:
            return [part for each in pool.map(partial(run, options.rough), lines) for part in each[skipped:]]

        # Each seed is a stand with a laser of its own, which its first part makes known.
        for example in ("laser-cell", "laser-micro"):
            trimmed = parts([Line(example, seed, 21) for seed in range(101, 106)], 1)
            report(f"{example}, with the laser known", trimmed)
            print(
                f"  passed in one spin: {sum(part['verdict'] == 'pass' and part['spins'] == 1 for part in trimmed)}"
            )
            print(f"  joules: median {statistics.median(part['truth']['laser_j'] for part in trimmed):.0f}")
        burnt = parts([Line("laser-shaft", seed, 3) for seed in seeds])
        report("laser-shaft, first of its type", burnt[::3])
        report("laser-shaft, second and third", burnt[1::3] + burnt[2::3])
        if options.lasers:
            parser.exit()

        report("shafts from the fourth on", parts([Line(SHAFT, seed, 13) for seed in (101, 102)], 3))
        fans = parts([Line("fan-line", seed, 30) for seed in (101, 102)], 5)
        report("fans from the sixth on", fans)
        print(f"  passed in two spins: {sum(fan['verdict'] == 'pass' and fan['spins'] <= 2 for fan in fans)}")
        print(f"  median unbalance reduction ratio: {statistics.median(map(reduction_ratio, fans)):.1%}")
        unlike = [Line(SHAFT, 10 * n + k, rotor=rotor) for n, rotor in enumerate(ROTORS) for k in (101, 102)]
        report("first shafts unlike the recipe", parts(unlike))
        report(
            "first shafts, with a model 5 % off",
            parts([Line(SHAFT, seed, model=MODEL_5_PERCENT_OFF) for seed in seeds]),
        )
        patient = {"limits": {"trip": 11, "max_spins": 20}}
        report(
            "nonlinear fans",
            parts([Line("fan-line", seed, rig=NONLINEAR, recipe=patient) for seed in range(101, 121)]),
        )
        mirrored = parts([Line("fan-line", seed, rig={"placer": {"mirrored": True}}) for seed in range(101, 121)])
        report("first fans with mirrored holes", mirrored)
        print(f"  named: {sum('mirrored' in str(fan.get('warnings')) for fan in mirrored)}")
        for title, method in PROCEDURES.items():
            model = {} if method.get("procedure") == "modal" else None
            report(title, parts([Line(SHAFT, seed, recipe={"method": method}, model=model) for seed in seeds]))
