"""The board examples in real time, through spidev, smbus2, pigpio and gpiod themselves."""

import json
import os
import subprocess
import sys

import pytest

from support import heavyspot
from support.real_time import ServedRig

every_example = pytest.mark.parametrize("example", ["bench-propeller", "bench-fan"])
READ = """
import pathlib, sys
from heavyspot.config.setup import load_setup
from heavyspot.doctor.host import Host
from heavyspot.drivers.transports import SystemTransports
stand = load_setup(pathlib.Path(sys.argv[1])).stand
print(stand.adc.detected(Host(pathlib.Path(sys.argv[2]))))
upright = stand.channel[0].model_copy(update={"input": 2})
acquisition = stand.adc.open(stand.model_copy(update={"channel": [upright]}), SystemTransports())
while not (blocks := acquisition.read()):
    pass
print(blocks[0].samples.volts.mean())
"""


@pytest.mark.parametrize(
    ("example", "found"),
    [("bench-propeller", "on /dev/spidev0.0"), ("bench-fan", "at 0x68 and 0x69 on /dev/i2c-1")],
)
def test_the_boards_are_detected_and_feel_gravity(tmp_path, example, found):
    with ServedRig(example) as rig:
        (tmp_path / "dev").symlink_to(rig.stand_file.parent)
        command = [sys.executable, "-c", READ, rig.stand_file, tmp_path]
        done = subprocess.run(
            command, env=os.environ | rig.environment, capture_output=True, text=True, check=False
        )
    assert done.returncode == 0, done.stderr
    where, mean_g = done.stdout.splitlines()
    assert (where, float(mean_g)) == (found, pytest.approx(1, abs=0.03))


@pytest.mark.slow
@every_example
def test_a_part_is_balanced_live(example):
    (part,) = json.loads(heavyspot("demo", example, "--live", "--json").stdout)["parts"]
    assert (part["verdict"], part["truth"]["within_tolerance"], part["truth"]["unsafe_events"]) == ("pass", True, 0)
