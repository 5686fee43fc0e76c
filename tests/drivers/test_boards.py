"""The ADXL345 and MPU-6050 drivers against the rig's chips, which feel a known sine."""

import numpy as np
import pytest
from pydantic import ValidationError

from heavyspot.errors import MachineFault
from support.boards import SPEED_RPM, BoardStation, board_stand

every_chip = pytest.mark.parametrize("driver", ["adxl345", "mpu6050"])


def fault_of(station):
    with pytest.raises(MachineFault) as caught:
        station.read_for(4)
    return caught.value


def assert_true(station, blocks, within_deg=3):
    vectors = station.vectors(blocks)
    assert np.abs(np.angle(vectors, deg=True)).max() < within_deg
    assert np.abs(vectors) == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize(
    ("driver", "edges", "has_pins", "keys"),
    [
        ("adxl345", "gpiod", True, {}),
        ("adxl345", "pigpio", True, {"rate_hz": 3200}),
        ("adxl345", "gpiod", False, {}),
        ("mpu6050", "gpiod", True, {"range_g": 16}),
        ("mpu6050", "pigpio", False, {}),
    ],
)
def test_phase_is_true_with_clocks_that_are_4_percent_off_and_drift(driver, edges, has_pins, keys):
    station = BoardStation(driver, edges, has_pins, **keys)
    if edges == "pigpio":
        station.acquisition.close()
        station.rig.pigpiod.wrap_at(1.7)
        station.acquisition = station.stand.adc.open(station.stand, station.transports)
    station.read_for(1)
    for _ in range(3):
        blocks = station.read_for(0.5)
        assert_true(station, blocks, 1 if has_pins else 3)
        gaps_s = np.diff(np.concatenate([block.samples.times_s[0] for block in blocks]))
        assert gaps_s == pytest.approx(1 / 1.04 / station.stand.adc.samples_a_second(2), rel=0.15)


@every_chip
def test_an_overflow_leaves_a_gap_and_a_warning_and_loses_no_turn(driver, caplog):
    station = BoardStation(driver)
    before = station.read_for(0.5)
    station.transports.sleep(0.25)
    after = station.read_for(1)
    assert "FIFO overflowed" in caplog.text
    assert after[0].samples.times_s[0, 0] - before[-1].until_s > 0.25
    assert_true(station, after)
    marks_s = np.concatenate([block.tach_s for block in before + after])
    assert np.diff(marks_s) == pytest.approx(60 / SPEED_RPM, rel=0.02)


@every_chip
def test_an_overflow_between_the_count_and_the_data_is_seen_too(driver, caplog):
    station = BoardStation(driver)
    station.read_for(0.3)
    chip = station.acquisition._boards[-1].chip

    def late(count, take=chip.take):
        chip.take = take
        station.transports.sleep(0.25)
        return take(count)

    chip.take = late
    assert (station.acquisition.read(), "FIFO overflowed" in caplog.text) == ([], True)


def test_overflows_that_keep_coming_stop_the_stand():
    station = BoardStation("mpu6050")
    station.rig.converter.i2c_clock_hz = 50_000
    with pytest.raises(MachineFault, match=r"overflowed|too slowly"):
        station.read_for(20)


@every_chip
def test_a_chip_that_resets_is_set_up_again_and_one_that_is_unplugged_stops_the_stand(driver):
    station = BoardStation(driver)
    station.read_for(0.3)
    station.chips[1].reset()
    station.read_for(0.4)
    assert_true(station, station.read_for(0.7))
    station.rig.converter.is_connected = False
    assert fault_of(station).code == "adc-silent"


@every_chip
def test_swapped_interrupt_wires_are_not_believed(driver):
    station = BoardStation(driver)
    first, second = station.rig.converter.boards
    first.interrupt_gpio, second.interrupt_gpio = 23, 22
    assert "does not show its interrupts" in fault_of(station).cause


@pytest.mark.parametrize(("driver", "range_g"), [("adxl345", 16), ("mpu6050", 4)])
def test_clipping_is_flagged(driver, range_g):
    for share in (0.9, 1.3):
        blocks = BoardStation(driver, size_g=share * range_g).read_for(0.1)
        assert blocks[-1].samples.clipped.tolist() == [share > 1] * 2


def test_a_channel_needs_no_scale_and_an_address_may_be_as_i2cdetect_prints_it():
    channels = [{"name": "a", "input": 0}, {"name": "b", "input": 5, "Unit": "m/s2"}]
    stand = board_stand("mpu6050", channel=channels, address=69, second_address="0x68")
    assert [(each.unit, 1 / each.volts_per_unit) for each in stand.channel] == [("g", 1), ("m/s2", 9.80665)]
    assert stand.adc.chip_addresses == [0x69, 0x68]
    assert {"MPU-6050 1: AD0 to 3.3 V", "MPU-6050 2: INT to GPIO 23"} <= set(stand.adc.wiring())


@pytest.mark.parametrize(
    ("driver", "keys", "words"),
    [
        ("adxl345", {"second_device": None}, "give adc.second_device"),
        ("adxl345", {"second_device": "/dev/spidev0.0"}, "its own chip select"),
        ("adxl345", {"interrupt_gpio": 7}, "also a pin of the ADXL345's bus"),
        ("adxl345", {"rate_hz": 3200, "clock_hz": 1_000_000}, "at least 2000000"),
        ("adxl345", {"channel": [{"name": "a", "input": 0, "unit": "um"}]}, "g or m/s2"),
        ("mpu6050", {"channel": [{"name": "a", "input": 0, "volts_per_unit": 0.33}]}, "its own scale"),
        ("mpu6050", {"address": 0x53}, "should be 0x68"),
        ("mpu6050", {"address": 0x69}, "must differ"),
    ],
)
def test_what_cannot_work_is_refused(driver, keys, words):
    with pytest.raises(ValidationError, match=words):
        board_stand(driver, **keys)
