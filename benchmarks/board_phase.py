"""How well phase repeats at 6000 rpm with two accelerometer boards, whose clocks are 4 % off and drift."""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.boards import BoardStation

SETTLING_S, READING_S = 1.0, 0.5


def readings(driver: str, edges: str, has_pins: bool, seed: int, count: int) -> np.ndarray:
    station = BoardStation(driver, edges, has_pins, seed, size_g=1)
    station.read_for(SETTLING_S)
    return np.array([station.vectors(station.read_for(READING_S)) for _ in range(count)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="each is a new start, at another point of the drift")
    parser.add_argument("--readings", type=int, default=30, help=f"of {READING_S} s each, for each seed")
    arguments = parser.parse_args()
    print("chip     tach    pin  mean error  farthest from the mean  rms    amplitude error")
    for driver, edges, has_pins in itertools.product(("adxl345", "mpu6050"), ("gpiod", "pigpio"), (True, False)):
        found = np.vstack(
            [readings(driver, edges, has_pins, n, arguments.readings) for n in range(arguments.seeds)]
        )
        errors_deg = np.angle(found, deg=True)
        spread_deg = errors_deg - errors_deg.mean(axis=0)
        print(
            f"{driver}  {edges:6}  {'yes' if has_pins else 'no':3}  {errors_deg.mean():+9.2f}°  "
            f"{np.abs(spread_deg).max():21.2f}°  {spread_deg.std():.2f}°  {np.abs(np.abs(found) - 1).max():.1%}"
        )
