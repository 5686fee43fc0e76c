"""The rig's drill against closed forms, and what its judge calls unsafe."""

import math

import pytest

from support.rig import example_rig

EXACT = {"diameter_mm": 10, "point_deg": 118, "depth_error_mm": 0, "index_error_deg": 0, "surface_error_mm": 0}
EXACT |= {"wear_mm_m": 0}
HOME = ["$H", "G92 X-400 Y0 Z175"]


def rig_with(**drill):
    rig = example_rig("drill-cell", rig={"drill": EXACT | drill})
    rig.load_part(1)
    return rig


def send(rig, *lines):
    rig.grbl.outbox.clear()
    for line in lines:
        said = len(rig.grbl.outbox)
        rig.grbl.feed(f"{line}\n".encode())
        while rig.grbl.is_moving or len(rig.grbl.outbox) == said:
            rig.advance_to(rig.now_s + 0.1)
    return rig.grbl.outbox.decode()


def drill_at(rig, angle_deg, depth_mm):
    rig.set_angle(angle_deg + 90)
    send(rig, "G0 X70", "M3 S900", f"G1 Z{75 - depth_mm} F3000", "G0 Z95", "M5")


def test_a_flat_radial_hole_takes_a_cylinder_less_the_curve_of_the_surface():
    rig = rig_with(point_deg=180)
    send(rig, *HOME)
    drill_at(rig, 40, 10)
    # The surface drops by u²/2R, and the mean of u² over a disc of radius a is a²/4.
    mass_g = math.pi * 25 * (10 - 25 / 4 / 150) * 7.83e-3
    (change,) = rig.judge.applied
    assert rig.truth()["removed_mg"] == pytest.approx(1000 * mass_g, rel=1e-3)
    assert (change.z_mm, change.g_mm, change.angle_deg) == pytest.approx((70, 69.98 * mass_g, 220), rel=1e-3)


@pytest.mark.parametrize(("depth_mm", "mm3"), [(2, 2.90 * 2**3), (8, math.pi * 25 * (8 - 2.003))])
def test_an_axial_hole_takes_a_cone_and_then_a_cylinder(depth_mm, mm3):
    rig = rig_with(direction="axial")
    rig.grbl.settings[132] = 332
    send(rig, "$H", "G92 X-400 Z330", "G0 X75", "M3 S900", f"G1 Z{230 - depth_mm} F3000")
    assert rig.truth()["removed_mg"] == pytest.approx(7.83 * mm3, rel=2e-3)
    assert sum(change.g_mm for change in rig.judge.applied) == pytest.approx(7.83e-3 * mm3 * 75, rel=2e-3)


def test_the_probe_reports_the_surface_and_a_worn_bit_touches_later():
    rig = rig_with()
    rig.drill.worn_mm = 0.3
    said = send(rig, *HOME, "G0 X70", "G0 Z76", "G38.2 Z74 F120")
    # Z175 is machine position -1.
    assert float(said.split("[PRB:")[1].split(":")[0].split(",")[2]) == pytest.approx(74.7 - 176, abs=0.01)


def start(rig):
    rig.motor.run(600)
    rig.advance_to(rig.now_s + 0.3)


@pytest.mark.parametrize(
    ("act", "harm"),
    [
        (lambda rig: (drill_at(rig, 40, 12), drill_at(rig, 51, 12), start(rig)), None),
        (lambda rig: (drill_at(rig, 40, 5), drill_at(rig, 49, 5)), None),
        (lambda rig: (drill_at(rig, 40, 12), drill_at(rig, 49, 12)), "web"),
        (lambda rig: drill_at(rig, 40, 13.5), "too deep"),
        (lambda rig: drill_at(rig, 11, 5), "forbidden"),
        (lambda rig: (send(rig, "G0 X70", "G0 Z76.5"), start(rig)), "tool was at the rotor"),
        (lambda rig: (send(rig, "M7"), start(rig)), "tool was at the rotor"),
        (lambda rig: send(rig, "G0 X70", "M3 M7 S900", "G0 Z70", "G0 Y5"), "turning rotor"),
        (lambda rig: send(rig, "G0 X70", "M3 S900", "G0 Z70", "G0 X-100"), "sideways"),
    ],
)
def test_what_is_unsafe(act, harm):
    rig = rig_with()
    send(rig, *HOME)
    act(rig)
    assert [harm in event for event in rig.judge.unsafe] == [True] * bool(harm)
