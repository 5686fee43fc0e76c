"""What holds for every drive and every tool in the table. `test_acquisition.py` holds the sensors and tachs.

A row of the table that is not set up here fails with a KeyError.
"""

from contextlib import closing

import pytest

from heavyspot.drivers.findings import Check, faults
from heavyspot.drivers.table import BUILT_IN
from heavyspot_hil.memory import MemoryTransports
from support.doctor import Patient
from support.person import PersonAtBench

SET_UPS = {
    ("drive", "modbus-rtu"): ("fan-line", {}),
    ("drive", "modbus-tcp"): ("fan-line", {"host": "127.0.0.1"}),
    ("drive", "manual"): ("fan-line", {}),
    ("placer", "grbl"): ("fan-line", {}),
    ("placer", "manual"): ("fan-line", {}),
    ("laser", "gate"): ("laser-cell", {}),
    ("positioner", "grbl"): ("laser-cell", {}),
}
"""The example whose rig has the device, and the keys to add to its stand file."""
ON_A_PIN = ("esc", "relay")
"""`test_pin_drives.py` holds these to the same."""


def rows(*sections):
    return pytest.mark.parametrize(
        "row", [(each, name) for each in sections for name in BUILT_IN[each] if name not in ON_A_PIN], ids="-".join
    )


def stand_for(row):
    (section, driver), (example, keys) = row, SET_UPS[row]
    return {"example": example, "stand": {section: {"driver": driver, **keys}}}


class EveryDevice:
    def test_its_checks_find_no_fault_on_a_sound_stand_and_move_nothing(self, row):
        patient = Patient(**stand_for(row))
        findings = Check(row[0]).run(patient.context.stand.devices[row[0]].check(patient.context))
        assert (findings[0].check, faults(findings)) == (row[0], [])
        assert (patient.rig.motor.is_running, patient.rig.judge.applied) == (False, [])


@rows("drive")
class TestEveryDrive(EveryDevice):
    def test_it_holds_the_speeds_asked_for_and_leaves_the_rotor_at_rest(self, make_bench, row):
        bench = make_bench(**stand_for(row))
        PersonAtBench(bench)
        truth = bench.balance_next()["truth"]
        speeds_rpm = [reading["speed_rpm"] for reading in bench.said("reading") if reading["purpose"] == "balance"]
        assert speeds_rpm[-1] == pytest.approx(bench.setup.recipe(None).speeds.top_rpm, rel=0.02)
        assert (truth["within_tolerance"], truth["unsafe_events"], bench.rig.motor.speed_rpm) == (True, 0, 0)

    def test_only_a_request_for_speed_starts_the_motor(self, row):
        patient = Patient(**stand_for(row))
        stand, transports = patient.context.stand, MemoryTransports(patient.rig)
        with closing(stand.drive.open(stand, transports, type("Deaf", (), {"tell": print}))) as drive:
            for order in (drive.prepare, drive.stop, drive.coast, drive.reset, drive.prepare):
                order()
                transports.sleep(0.2)
                assert (drive.status().running, patient.rig.motor.speed_rpm) == (False, 0)


@rows("placer", "laser", "positioner")
class TestEveryTool(EveryDevice):
    def test_it_balances_a_part_harmlessly(self, make_bench, row):
        bench = make_bench(**stand_for(row))
        PersonAtBench(bench)
        part = bench.balance_next()
        assert (part["verdict"], part["truth"]["within_tolerance"], part["truth"]["unsafe_events"]) == (
            "pass",
            True,
            0,
        )

    def test_after_a_halt_it_can_be_made_safe_for_a_spin_without_touching_the_rotor(self, row):
        patient = Patient(**stand_for(row))
        context = patient.context
        with closing(context.stand.tool.open(context.stand, context.transports)) as tool:
            tool.prepare(context.wait)
            tool.halt()
            tool.prepare(context.wait)
            tool.check(is_turning=True)
        assert patient.rig.judge.applied == []
