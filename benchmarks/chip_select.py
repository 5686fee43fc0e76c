"""Balance parts while chip-select edges are doubled or lost, and hold every sample's time against the rig's.

Exits 1 on a false pass or a mistimed sample. Once a pulse is lost the driver sends each block in several batches,
with pauses between, so the rig takes about twelve steps where it took one.
"""

import argparse
import itertools
import os
import sys
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from heavyspot.config.setup import load_setup
from heavyspot.config.stand import Stand
from heavyspot.drivers.sensors.acquisition import DirectAcquisition
from heavyspot.errors import MachineFault
from heavyspot_hil.bench import Bench
from heavyspot_hil.emulators.gpiochip import BOOTED_S
from heavyspot_hil.example import Example, find_example
from heavyspot_hil.hardware import CONVERTERS, EDGE_SOURCES, Hardware
from heavyspot_hil.memory import MemoryTransports
from heavyspot_hil.rig import DIVIDER, Rig

MIXES = {"doubled": (1, 0), "lost": (0, 1), "both": (1, 1)}
_RAD_S = 2000
_WRONG_S = 70e-6
"""Under half a frame, and over the longest that the rig's kernel stamps an edge late."""


def build(example: Example, hardware: Hardware, mix: str, share: float) -> tuple[Rig, Stand]:
    rig = example.build_rig(1, None)
    hardware.fit(rig)
    for source in (rig.pigpiod, rig.gpio):
        source.doubled_share, source.lost_share = (share * is_on for is_on in MIXES[mix])
    return rig, Stand.model_validate(tomllib.loads(hardware.rewrite(example.stand_file.read_text())))


def balance(example: Example, rig: Rig, stand: Stand, parts: int) -> tuple[int, str]:
    setup = replace(load_setup(example.stand_file), stand=stand)
    with tempfile.TemporaryDirectory() as data, closing(Bench(rig, setup, Path(data))) as bench:
        records = [bench.balance_next() for _ in range(parts)]
    passed = [record for record in records if record["verdict"] == "pass"]
    falsely = sum(not part["truth"]["within_tolerance"] for part in passed)
    return falsely, f"{len(passed)} of {parts} pass, {falsely} falsely"


def time_samples(rig: Rig, stand: Stand, reads: int) -> tuple[int, str]:
    """Every input has the same sine, so a sample's volts tell when it was really taken."""
    rig.probes.volts = lambda motion, times_s, inputs: 1.65 + np.sin(_RAD_S * times_s)  # type: ignore[method-assign]
    epoch_s = 2**32 / 1e6 - 9 if stand.tach.driver == "pigpio" else BOOTED_S
    acquisition, blocks, stops = DirectAcquisition(stand, MemoryTransports(rig)), [], 0
    for _ in range(reads):
        try:
            blocks += acquisition.read()
        except MachineFault:
            stops += 1
    times_s = np.hstack([block.samples.times_s for block in blocks]) - epoch_s
    volts = np.hstack([block.samples.volts for block in blocks])
    volts = (volts - 0.004) / DIVIDER if stand.adc.driver == "ads131m04" else volts - 1.65
    errors_s = np.abs(volts / stand.adc.response(_RAD_S / 2 / np.pi) - np.sin(_RAD_S * times_s)) / _RAD_S
    kept = times_s.shape[1] / stand.adc.samples_a_second(len(times_s)) / rig.now_s
    mistimed = int(np.count_nonzero(errors_s > _WRONG_S))
    return mistimed, (
        f"{mistimed} of {errors_s.size} samples mistimed, {kept:.0%} of the rate, "
        f"{sum(block.edges_lost for block in blocks)} blocks doubt the tach, {stops} stops"
    )


def run(options: argparse.Namespace, case: tuple[str, str, str]) -> tuple[int, str]:
    """The number of wrongs, and a line that tells of the case."""
    mix, converter, edges = case
    example = find_example(options.example)
    built = partial(build, example, Hardware(converter, edges), mix, options.share)
    falsely, verdicts = balance(example, *built(), options.parts)
    mistimed, times = time_samples(*built(), options.blocks)
    return falsely + mistimed, f"{', '.join(case)}: {verdicts}; {times}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", nargs="?", default="fan-line")
    parser.add_argument("--parts", type=int, default=20)
    parser.add_argument("--blocks", type=int, default=1000)
    parser.add_argument("--share", type=float, default=0.001)
    parser.add_argument("--mixes", nargs="+", choices=MIXES, default=list(MIXES))
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    cases, wrongs = itertools.product(arguments.mixes, CONVERTERS, EDGE_SOURCES), 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for count, line in pool.map(partial(run, arguments), cases):
            print(line, flush=True)
            wrongs += count
    sys.exit(bool(wrongs))
