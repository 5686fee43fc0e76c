"""The first mistakes with accelerometer boards."""

import pytest

from heavyspot.doctor.host import Host
from heavyspot.doctor.sampling import check_sampling
from heavyspot.drivers.findings import ADC
from heavyspot.drivers.table import find_device
from heavyspot_hil.wiring import wire
from support.doctor import Patient, troubles


def patient_at(example, **stand):
    patient = Patient(example=example, stand=stand)
    wire(patient.rig, patient.context.stand)
    return patient


def spoil(board, **values):
    return lambda boards: vars(boards if board is None else boards.boards[board]).update(values)


@pytest.mark.parametrize(
    ("example", "mistake", "code", "words"),
    [
        ("bench-propeller", spoil(None, is_connected=False), "adc-silent", "SDO to MISO"),
        ("bench-propeller", spoil(0, place="/dev/spidev0.1"), "adc-silent", 'device = "/dev/spidev0.1"'),
        ("bench-fan", spoil(None, is_connected=False), "adc-silent", "not swapped"),
        ("bench-fan", spoil(1, place=0x68), "adc-silent", "AD0"),
        ("bench-fan", spoil(None, i2c_clock_hz=100_000), "i2c-slow", "i2c_arm_baudrate=400000"),
        ("bench-fan", spoil(1, interrupt_gpio=None), "edges-silent", "adc.second_interrupt_gpio"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(example, mistake, code, words):
    patient = patient_at(example)
    mistake(patient.rig.converter)
    first = next(each for each in ADC.run(check_sampling(patient.context, {})) if each.level != "ok")
    assert (first.level, first.code, words in first.remedy) == ("fault", code, True)


def test_a_range_with_no_room_for_gravity_and_the_trip_level_is_warned_of():
    patient = patient_at("bench-fan", adc={"range_g": 2})
    patient.rig.converter.boards[0].mount[-1, 0] = 1.4
    findings = ADC.run(check_sampling(patient.context, {}))
    assert troubles(findings) == {"channel-headroom"}
    assert any("adc.range_g" in each.remedy for each in findings)


def test_the_spin_finds_the_radial_axis_of_a_board_that_is_turned():
    patient = patient_at("bench-fan")
    # The second board's y now lies along the shaft, and its z is radial.
    patient.rig.converter.boards[1].turn()
    assert patient.examine(spin=True) == {"axis-not-radial"}
    sound, turned = (each for each in patient.findings if each.check == "axis")
    assert (sound.level, turned.remedy.endswith("'inlet end', write input = 5")) == ("ok", True)


@pytest.mark.parametrize(("driver", "words"), [("adxl345", "dtparam=spi=on"), ("mpu6050", "do_i2c 0")])
def test_a_bus_that_is_off(tmp_path, driver, words):
    device, host = find_device("adc", driver), Host(tmp_path)
    (finding,) = device(driver=driver).check_host(host)
    assert (finding.code, words in finding.remedy, device.detected(host)) == ("no-device", True, None)
