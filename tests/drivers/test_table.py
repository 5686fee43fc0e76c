"""A device is named in its own module and in the table, and nowhere else."""

import re
import subprocess
import sys

import pytest

from heavyspot.config.setup import load_setup
from heavyspot.config.starter import write_starter
from heavyspot.control.type_key import type_key
from heavyspot.drivers.table import BUILT_IN
from heavyspot.errors import InputError
from support import CHECKOUT
from support.rig import example_setup

SOURCE = CHECKOUT / "controller/heavyspot"
# These name the libraries `pigpio` and `gpiod`: one opens them, and the other reports their versions.
LIBRARY_USERS = ("drivers/transports.py", "drivers/gpio.py", "doctor/report.py")
ON_A_PIN = ("drivers/drives/esc.py", "drivers/drives/relay.py", "drivers/drives/dead_man.py")
HOMES = {
    "ads131m04": ["drivers/sensors/ads131m04.py"],
    r"sound.?card": ["drivers/sensors/sound_card.py", "drivers/sound.py"],
    "adxl345": ["drivers/sensors/adxl345.py"],
    "mpu-?6050": ["drivers/sensors/mpu6050.py"],
    "mcp3208": ["drivers/sensors/mcp3208.py"],
    r"\"esc\"|\"relay\"|EscSettings|RelaySettings": list(ON_A_PIN),
    "pigpio": ["drivers/tach/pigpio.py", *ON_A_PIN, *LIBRARY_USERS],
    # Where pigpiod cannot run, its remedy is gpiod.
    r"\bgpiod": ["drivers/tach/gpiod.py", "drivers/tach/pigpio.py", "drivers/drives/relay.py", *LIBRARY_USERS],
    # The PLC's link is Modbus too, but it is no drive.
    r"modbus-|drives\.modbus|ModbusDrive": ["drivers/drives/modbus/"],
    # A laser's positioner and a drill are GRBL machines.
    "grbl": ["drivers/tools/grbl/", "drivers/tools/laser/", "drivers/tools/drill/"],
    r"tools\.laser|LaserGate|LaserHead|LaserSettings": ["drivers/tools/laser/"],
    r"\"manual\"|is_manual|HandDrive|HandPlacer|\bHands\(": ["drivers/by_hand.py"],
    r"\bdriver (==|!=|in \()": ["drivers/drives/modbus/"],
}


@pytest.mark.parametrize("name", HOMES)
def test_no_other_file_names_a_device(name):
    files = [path for path in SOURCE.rglob("*") if path.suffix in (".py", ".j2", ".html", ".js")]
    naming = [str(path.relative_to(SOURCE)) for path in files if re.search(name, path.read_text("utf-8"), re.I)]
    assert naming
    assert [path for path in naming if not path.startswith(("drivers/table.py", *HOMES[name]))] == []


def test_every_row_is_held_to_that():
    drivers = {driver for rows in BUILT_IN.values() for driver in rows} - {"gate"}
    assert [driver for driver in drivers if not any(re.search(name, f'"{driver}"') for name in HOMES)] == []


def test_only_the_chosen_devices_are_imported(tmp_path):
    stand, _ = write_starter(tmp_path, drive="manual", placer="manual", adc="mcp3208", edges="gpiod")
    code = "import pathlib, sys, heavyspot.config.setup as s; s.load_setup(pathlib.Path(sys.argv[1])); print(*sys.modules)"  # noqa: E501
    modules = subprocess.run([sys.executable, "-c", code, stand], capture_output=True, text=True, check=True).stdout
    assert set(re.findall(r"mcp3208|ads131m04|pigpio|modbus|grbl|tools\.(?:laser|drill)", modules)) == {"mcp3208"}


@pytest.mark.parametrize(
    ("adc", "edges", "section", "keys"),
    [
        ("ads131m04", "gpiod", "adc", "Reference_V = 5"),
        ("mcp3208", "gpiod", "adc", "ready_gpio = 22\nrate_hz = 1000\nclkin_hz = 8000000\nmax_gain = 2"),
        ("mcp3208", "gpiod", "tach", 'host = "pi"\nport = 8889'),
        ("mcp3208", "pigpio", "tach", 'chip = "x"\nchip_devices = "/dev/x"'),
        ("mcp3208", "gpiod", "drive", 'profile = "delta-ms300"\nrpm_per_hz = 60\nbaud = 9600\nlink_timeout_s = 2'),
        ("mcp3208", "gpiod", "placer", 'device = "/dev/x"\npark = ["G0 X0"]\nbin_capacity = 5'),
    ],
)
def test_another_drivers_keys_are_still_ignored_and_a_misspelt_key_is_not(tmp_path, adc, edges, section, keys):
    stand, _ = write_starter(tmp_path, drive="manual", placer="manual", adc=adc, edges=edges)
    clean, text = load_setup(stand), stand.read_text()
    stand.write_text(text.replace(f"\n[{section}]\n", f"\n[{section}]\n{keys}\n"))
    assert load_setup(stand) == clean
    stand.write_text(text.replace(f"\n[{section}]\n", f"\n[{section}]\nclock_hs = 1\n"))
    line = text.splitlines().index(f"[{section}]") + 2
    with pytest.raises(InputError, match=f"line {line}: {section}, clock_hs: unknown key; did you mean 'clock_hz'"):
        load_setup(stand)


@pytest.mark.parametrize(
    ("adc", "stored"),
    [
        ({}, '["mcp3208", 0.0, 1.65]'),
        ({"driver": "ADS131M04", "ready_gpio": 22, "clock_hz": None}, '["ads131m04", 0.0, 1.2]'),
    ],
)
def test_learned_types_keep_their_stored_key(adc, stored):
    setup = example_setup(stand={"adc": adc})
    assert type_key(setup.stand, setup.recipe(None))[1].startswith(f'[["rising", 1], {stored}, ')
