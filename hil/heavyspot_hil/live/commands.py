"""What a person may do at a served rig, a line at a time."""

import re
from collections.abc import Sequence
from typing import Any

from heavyspot_hil import handwork
from heavyspot_hil.rig import Rig

USAGE = f"""\
    load N                put part N on the stand
    truth                 how the part and the machine really stand
    run RPM, stop, coast  work the motor, where the drive is manual
    fit PLANE HOLE GRAMS  where the placer is manual; a plane's name or number, and a hole from 1
    off PLANE HOLE        take the last weight out of that hole
    turn DEGREES          where you index for a drill: turn the rotor forward, which takes a while
    index DEGREES         put that angle of the rotor under the bit
{handwork.USAGE}
    quit"""
_NUMBER = r"(\d{1,6}(?:\.\d{1,9})?)"
_FORMS = "load N, truth, run RPM, stop, fit PLANE HOLE GRAMS, off PLANE HOLE, turn DEGREES, index DEGREES and quit"


def answer(rig: Rig, line: str, plane_names: Sequence[str] = ()) -> dict[str, Any]:
    line = " ".join(line.lower().replace(",", ".").split())
    for number, name in enumerate(plane_names, 1):
        # A plane may be named "2" and be the first: a number always counts the planes.
        if not name.isdigit():
            line = line.replace(f" {name.lower()} ", f" {number} ")
    if line == "truth":
        return rig.truth() | _devices(rig)
    if run := re.fullmatch(f"run {_NUMBER}(?: ?rpm)?", line):
        rig.motor.run(float(run[1]))
        return {"driven": True}
    if line in ("stop", "coast"):
        rig.motor.stop(brake=line == "stop")
        return {"driven": False}
    load = re.fullmatch(r"load ([1-9]\d{0,8})", line)
    weight = re.fullmatch(rf"fit (\d\d?) (\d{{1,3}}) {_NUMBER}(?: ?g)?", line) or re.fullmatch(
        r"off (\d\d?) (\d{1,3})()", line
    )
    turn = re.fullmatch(f"(turn|index) {_NUMBER}(?: ?(?:°|deg))?", line)
    by_hand = handwork.COMMAND.fullmatch(line)
    if (load or weight or turn or by_hand) and rig.motor.speed_rpm:
        return {"error": "the rotor is turning"}
    if by_hand:
        return handwork.obey(rig.head, rig.spec.plane, by_hand)
    if load:
        rig.load_part(int(load[1]))
        return {"loaded": int(load[1])}
    if turn:
        if not rig.drill:
            return {"error": "the rig has no drill"}
        if turn[1] == "turn":
            rig.drill.by_hand_deg += float(turn[2])
        else:
            rig.set_angle(float(turn[2]) + rig.drill.spec.angle_deg)
        return {turn[1]: float(turn[2])}
    if weight:
        return _refit(rig, int(weight[1]), int(weight[2]), weight[3])
    return {"error": f"the commands are {_FORMS}"}


def _refit(rig: Rig, plane_number: int, hole: int, grams: str) -> dict[str, Any]:
    planes = rig.spec.plane
    if not (1 <= plane_number <= len(planes) and 1 <= hole <= planes[plane_number - 1].holes):
        return {"error": "there is no such hole"}
    if grams:
        is_done = rig.head.fit(planes[plane_number - 1], hole - 1, float(grams))
        return {"fitted_g": float(grams)} if is_done else {"error": "the hole is full"}
    return (
        {"removed": True}
        if rig.head.take_off(planes[plane_number - 1], hole - 1)
        else {"error": "the hole is empty"}
    )


def _devices(rig: Rig) -> dict[str, Any]:
    return {
        "time_s": rig.now_s,
        "speed_rpm": rig.motor.speed_rpm,
        "driven": rig.motor.is_running,
        "drive_fault": rig.drive.fault,
        "head_position": list(rig.grbl.position),
        "laser_enabled": rig.gate.is_enabled,
        "laser_firing": rig.gate.is_firing,
        "laser_pulses": rig.gate_pulses,
        "gate_fault": rig.gate.fault.name.lower(),
    }
