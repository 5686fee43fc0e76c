"""Balance one first-of-type part a seed, and judge each by the rig's truth."""

import argparse
import os
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from heavyspot_hil.example import find_example
from heavyspot_hil.hardware import Hardware
from heavyspot_hil.rehearsal import rehearse

SEEDS = {
    "supercritical-shaft": 30,
    "four-disk": 10,
    "fan-line": 40,
    "drill-cell": 100,
    "laser-cell": 20,
    "laser-micro": 10,
    "laser-shaft": 8,
    "bench-propeller": 50,
    "bench-fan": 50,
    "bench-armature": 50,
}


def balance(name: str, rotor: Path | None, is_rough: bool, seed: int) -> dict[str, Any]:
    example = find_example(name)
    rig, started_s = example.build_rig(seed, rotor, is_rough=is_rough), time.process_time()
    with (
        tempfile.TemporaryDirectory() as data,
        closing(rehearse(example, rig, Hardware()).bench(Path(data))) as bench,
    ):
        record = bench.balance_next()
    return {**record, "seed": seed, "rig_s": rig.now_s, "cpu_s": time.process_time() - started_s}


def report(name: str, records: list[dict[str, Any]]) -> None:
    passed = [record for record in records if record["verdict"] == "pass"]
    spins = sorted(record["spins"] for record in records)
    print(f"{name}: {len(passed)} of {len(records)} pass")
    print(f"  false passes: {sum(not record['truth']['within_tolerance'] for record in passed)}")
    print(f"  unsafe events: {sum(record['truth']['unsafe_events'] for record in records)}")
    print(f"  highest vibration: {max(record['truth']['highest_vibration'] for record in records):.3g}")
    print(f"  spins: median {statistics.median(spins):g}, from {spins[0]} to {spins[-1]}")
    seconds = [record["truth"]["seconds"] for record in records]
    weights = [len(record["truth"]["weights"]) for record in records]
    print(f"  seconds: median {statistics.median(seconds):.1f}")
    print(f"  weights left: median {statistics.median(weights):g}, most {max(weights)}")
    for peaks in zip(*(record["truth"]["peaks"] for record in records), strict=False):
        reductions = [1 - peak["after"] / peak["before"] for peak in peaks]
        told = f"median {statistics.median(reductions):.1%}, least {min(reductions):.1%}"
        print(f"  reduction at {peaks[0]['speed_rpm']:.0f} rpm: {told}")
    print(f"  with a trial: {sum('trial' in str([each.get('why') for each in one['actions']]) for one in records)}")
    if records[0]["truth"]["least_removal_mg"]:
        ratios = [record["truth"]["removed_mg"] / record["truth"]["least_removal_mg"] for record in records]
        print(f"  removal over the cancelling mass: median {statistics.median(ratios):.3f}, most {max(ratios):.2f}")
    if "rig_s" in records[0]:
        rig_s, cpu_s = (sum(record[key] for record in records) for key in ("rig_s", "cpu_s"))
        print(f"  simulated {rig_s / cpu_s:.0f} times as fast as real time")
    for record in records:
        if record["verdict"] != "pass" or not record["truth"]["within_tolerance"]:
            print(f"  seed {record['seed']}: {record['verdict']} after {record['spins']} spins: {record['reason']}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=list(SEEDS))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--rotor", type=Path)
    parser.add_argument("--rough", action="store_true", help="in the rough world")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for example_name in options.examples:
            seeds = range(options.first_seed, options.first_seed + (options.seeds or SEEDS[example_name]))
            report(
                example_name, list(pool.map(partial(balance, example_name, options.rotor, options.rough), seeds))
            )
