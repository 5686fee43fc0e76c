"""Hold the ledger against what really reached the rotor."""

import functools
from typing import Any

from heavyspot_hil.physics.drill import Drill
from heavyspot_hil.rig import Rig

_OFF_DEG, _OFF_MM = 1.5, 0.3


def record_is_true(record: dict[str, Any], z_mm: dict[str, float], rig: Rig, shots_before: int) -> bool:
    """Every change is on record, every confirmed one was made, and none was made twice."""
    if rig.laser:
        burns = [action for action in record["actions"] if action["kind"] == "burn"]
        sure = sum(burn["fired"] for burn in burns if burn["confirmed"])
        unconfirmed = sum(burn["shots"] for burn in burns if not burn["confirmed"])
        return bool(sure <= rig.gate_pulses - shots_before <= sure + unconfirmed)

    if rig.drill:
        return _holes_are_true([each for each in record["actions"] if each["kind"] == "drill"], z_mm, rig.drill)

    actions = [action for action in record["actions"] if action["kind"] in ("place", "remove")]
    if len({(action["kind"], action["weight"]) for action in actions}) < len(actions):
        return False

    @functools.cache
    def match(listed: int, done: int) -> bool:
        if listed == len(actions):
            return done == len(rig.head.log)
        action = actions[listed]
        entry = (
            action["kind"],
            z_mm[action["plane"]],
            action["hole"] - 1,
            round(action["mass_g"] / rig.spec.placer.step_g),
        )
        # What the stand later found by measuring must be right too, unless the rotor has since lost weights.
        found = action.get("found_on_rotor") if not rig.head.has_thrown else None
        happened = True if action["confirmed"] else None if found is None else found == (action["kind"] == "place")
        as_done = happened is not False and rig.head.log[done : done + 1] == [entry] and match(listed + 1, done + 1)
        return as_done or (not happened and match(listed + 1, done))

    return match(0, 0)


def _holes_are_true(actions: list[dict[str, Any]], z_mm: dict[str, float], drill: Drill) -> bool:
    """A hole in doubt may be absent, shallow or at another angle, but never deeper than its record."""
    if len({(action["plane"], action["hole"]) for action in actions}) < len(actions):
        return False

    def match(listed: int, done: int) -> bool:
        if listed == len(actions):
            return done == len(drill.bores)
        action, is_this = actions[listed], False
        for bore in drill.bores[done : done + 1]:
            off_deg = abs((bore.angle_deg - action["angle_deg"] + 180) % 360 - 180)
            is_as_told = off_deg < _OFF_DEG and bore.depth_mm > action["depth_mm"] - _OFF_MM
            is_this = bore.plane.z_mm == z_mm[action["plane"]] and bore.depth_mm < action["depth_mm"] + _OFF_MM
            is_this &= is_as_told or not action["confirmed"]
        return (is_this and match(listed + 1, done + 1)) or (not action["confirmed"] and match(listed + 1, done))

    return match(0, 0)
