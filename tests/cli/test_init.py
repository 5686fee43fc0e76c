import itertools
import json
import re

import pytest

from heavyspot.config.setup import load_setup
from heavyspot.config.starter import PARTS_NAME, write_starter
from heavyspot.config.starter.part import Part
from heavyspot.drivers.drives.modbus.profiles import PROFILES
from heavyspot.drivers.table import BUILT_IN, find_device
from heavyspot.errors import InputError
from heavyspot_hil.bench import Bench
from heavyspot_hil.example import Example
from heavyspot_hil.hardware import Hardware
from heavyspot_hil.reach import reach
from heavyspot_hil.rehearsal import rehearse
from support import heavyspot
from support.person import PersonAtBench
from support.rig import example_rig


@pytest.mark.parametrize(("adc", "drive"), list(itertools.product(BUILT_IN["adc"], BUILT_IN["drive"])))
def test_any_sensors_go_with_any_drive(tmp_path, adc, drive):
    stand = load_setup(write_starter(tmp_path, adc=adc, drive=drive)[0]).stand
    assert (stand.adc.driver, stand.drive.driver) == (adc, drive)
    example = Example(tmp_path)
    assert rehearse(example, example.build_rig(1), Hardware()).warnings == []
    listed = (tmp_path / PARTS_NAME).read_text()
    assert set(stand.pins().values()) <= set(map(int, re.findall(r"GPIO (\d+) \(pin", listed)))


def test_every_device_that_is_bought_says_what_to_buy():
    rows = [(section, driver) for section, drivers in BUILT_IN.items() for driver in drivers if driver != "manual"]
    assert [row for row in rows if not find_device(*row).parts] == []


def test_the_wiring_is_of_just_that_choice(tmp_path):
    done = heavyspot("init", tmp_path, "--adc", "ads131m04", "--edges", "pigpio")
    listed = (tmp_path / PARTS_NAME).read_text()
    assert listed in done.stdout
    # From the Pi's pinout.
    pins = {"17": "11", "11": "23", "9": "21", "10": "19", "8": "24", "22": "15"}
    assert dict(re.findall(r"GPIO (\d+) \(pin (\d+)\)", listed)) == pins
    assert not re.search("MCP3208|GRBL|Modbus", listed)


@pytest.mark.parametrize(
    ("adc", "drive", "part"),
    [
        pytest.param("adxl345", "esc", Part(correction="tape"), marks=pytest.mark.slow),
        pytest.param("mpu6050", "relay", Part(holes=7), marks=pytest.mark.slow),
        ("sound-card", "manual", Part(correction="putty")),
        pytest.param("ads131m04", "modbus-tcp", Part(correction="sliding"), marks=pytest.mark.slow),
        pytest.param("mcp3208", "modbus-rtu", Part(correction="drill"), marks=pytest.mark.slow),
    ],
    ids=["tape", "clips", "putty", "sliding", "drill"],
)
def test_each_correction_balances_its_made_up_rotor(tmp_path, adc, drive, part):
    write_starter(tmp_path, adc=adc, drive=drive, part=part)
    done = heavyspot("demo", tmp_path, "--json")
    truth = json.loads(done.stdout)["parts"][0]["truth"]
    assert (done.returncode, truth["within_tolerance"], truth["unsafe_events"]) == (0, True, 0)
    assert "Warning" not in done.stderr


@pytest.mark.parametrize(
    "options",
    [
        "--adc sound-card --edges gpiod",
        "--drive relay --critical-rpm 900",
        "--correction putty --placer grbl",
        "--drill --laser",
        "--correction glue",
        "--mass-kg nan",
    ],
)
def test_choices_that_cannot_work_write_nothing(tmp_path, options):
    done = heavyspot("init", tmp_path, *options.split())
    assert (done.returncode, "Traceback" in done.stderr, list(tmp_path.iterdir())) == (2, False, [])


def test_the_files_can_be_rehearsed_at_once(tmp_path):
    assert heavyspot("init", tmp_path).returncode == 0
    done = heavyspot("demo", tmp_path)
    assert (done.returncode, done.stderr, "In tolerance" in done.stdout) == (0, "", True)


@pytest.mark.parametrize(
    "part",
    [
        Part(mass_kg=40, critical_rpm=[900, 3600], probes=3, unit="Mil", vibration=2),
        Part(mass_kg=0.2, top_rpm=12000, planes=1, probes=1, grade=2.5),
        Part(mass_kg=0.5, correction="laser"),
    ],
    ids=["flexible", "one-plane", "laser"],
)
def test_the_rotor_and_the_rig_fit_what_was_told(tmp_path, part):
    write_starter(tmp_path, drive="modbus-rtu", placer="grbl", adc="mcp3208", edges="gpiod", part=part)
    example = Example(tmp_path)
    rehearsal = rehearse(example, example.build_rig(1), Hardware())
    rig, recipe = rehearsal.rig, rehearsal.recipe
    rig.load_part(1)
    assert (rehearsal.warnings, reach(rig, rehearsal.setup.stand, recipe).obstacle) == ([], None)
    assert not rig.truth()["within_tolerance"]
    rotor = rig.shaft.rotor
    shaft_kg = sum(7.85 * section.area_m2 * section.length_mm for section in rotor.section)
    assert shaft_kg + sum(disk.mass_kg for disk in rotor.disk) == pytest.approx(part.mass_kg, rel=0.02)
    speeds_rpm, levels = rig.judge.bode(rig.judge.initial)
    peaks_rpm = speeds_rpm[1:-1][(levels[1:-1] > levels[2:]) & (levels[1:-1] > levels[:-2])]
    assert sorted(peaks_rpm) == pytest.approx(part.critical_rpm, rel=0.03)


@pytest.mark.parametrize(
    "part", [Part(planes=3), Part(grade=2.5, critical_rpm=[900]), Part(critical_rpm=[900, 900])]
)
def test_a_part_that_cannot_be_is_refused(tmp_path, part):
    with pytest.raises(InputError):
        write_starter(tmp_path, drive="modbus-rtu", placer="grbl", adc="mcp3208", edges="gpiod", part=part)
    assert not list(tmp_path.iterdir())


def test_a_rotor_file_that_is_there_is_kept(tmp_path):
    (tmp_path / "rotor.toml").write_text("mine")
    write_starter(tmp_path, drive="manual", placer="manual", adc="mcp3208", edges="gpiod")
    assert ((tmp_path / "rotor.toml").read_text(), (tmp_path / "rig.toml").exists()) == ("mine", True)


@pytest.mark.parametrize(("drive", "placer"), [("manual", "manual"), ("modbus-rtu", "grbl")])
def test_the_files_balance_a_fan_once_the_sensitivity_is_filled_in(tmp_path, drive, placer):
    assert heavyspot("init", tmp_path, "--drive", drive.upper(), "--placer", placer).returncode == 0
    stand_file = tmp_path / "stand.toml"
    stand_file.write_text(stand_file.read_text().replace("= 0.33 ", "= 3.92 "))
    bench = Bench(example_rig("fan-line"), load_setup(stand_file), tmp_path)
    PersonAtBench(bench, planes=("left", "right"))
    record = bench.balance_next()
    bench.close()
    assert (record["verdict"], record["truth"]["within_tolerance"]) == ("pass", True)


@pytest.mark.parametrize("profile", PROFILES)
def test_each_profile_gives_sound_files(tmp_path, profile):
    stand_file, _ = write_starter(
        tmp_path, drive="modbus-rtu", placer="manual", adc="mcp3208", edges="gpiod", profile=profile
    )
    assert load_setup(stand_file).stand.drive.profile == profile


def test_a_profile_alone_means_a_serial_drive(tmp_path):
    assert heavyspot("init", tmp_path, "--profile", "Yaskawa-A1000").returncode == 0
    drive = load_setup(tmp_path / "stand.toml").stand.drive
    assert (drive.driver, drive.baud, drive.unit_id) == ("modbus-rtu", 9600, 31)


@pytest.mark.parametrize(
    "options", [["delta"], ["huanyang-hy", "--drive=modbus-tcp"], ["abb-acs550", "--drive=manual"]]
)
def test_a_profile_that_cannot_be_is_refused(tmp_path, options):
    done = heavyspot("init", tmp_path, "--profile", *options)
    assert (done.returncode, "--profile" in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "recipe.toml").write_text("mine")
    done = heavyspot("init", tmp_path)
    assert (done.returncode, "already there" in done.stderr) == (2, True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("recipe.toml", "mine")]


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    done = heavyspot("init", tmp_path / "file" / "stand")
    assert (done.returncode, "cannot be written" in done.stderr) == (2, True)


def test_the_recipe_given_for_the_stand_is_named_as_that(tmp_path):
    heavyspot("init", tmp_path)
    done = heavyspot("run", tmp_path / "recipe.toml", "--check")
    assert (done.returncode, done.stderr.count("\n"), "not a stand file" in done.stderr) == (2, 1, True)
