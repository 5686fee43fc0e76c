"""What a planner asks of a rehearsal: yield, time, risk, and whether the tolerance can be met at all."""

import dataclasses
import statistics
from collections.abc import Iterator
from typing import Any

from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.control.events import Message
from heavyspot_hil.reach import reach
from heavyspot_hil.rig import Rig

_MOST_EXAMINED = 20
_OBSTACLES = {
    "planes": "the best correction in these planes leaves {times}. Add a plane, move one, or ease the tolerance",
    "capacity": "the holes cannot hold enough, which leaves {times}. Use heavier weights, more of them, or a "
    "larger radius",
    "budget": "the laser may not remove enough, which leaves {times}. Raise max_mass_g, the depth or the radius",
    "depth": "the drill may not remove enough, which leaves {times}. Allow deeper or more holes",
    "steps": "the weights are too coarse or the holes too few: the best set found leaves {times}. Use lighter "
    "weights, or more holes",
}


def summarise(records: list[Message], twin: Rig, stand: Stand, recipe: Recipe) -> dict[str, Any]:
    """`twin` has the seed of the rig that was used, and so makes the same parts."""
    truths = [record["truth"] for record in records]
    outcomes = [(record["verdict"] == "pass", record["truth"]["within_tolerance"]) for record in records]
    passed = sum(has_passed for has_passed, _ in outcomes)
    parts = []
    for record in records[:_MOST_EXAMINED]:
        twin.load_part(record["id"])
        parts.append({"serial": record["serial"], **dataclasses.asdict(reach(twin, stand, recipe))})
        if not stand.placer and parts[-1]["obstacle"] == "capacity":
            parts[-1]["obstacle"] = "budget" if stand.laser else "depth"

    def spread(key: str) -> dict[str, float]:
        values = [truth[key] for truth in truths]
        return {"least": min(values), "median": statistics.median(values), "most": max(values)}

    return {
        "parts": len(records),
        "passed": passed,
        "yield": passed / len(records),
        "false_passes": outcomes.count((True, False)),
        "false_fails": outcomes.count((False, True)),
        "unsafe_events": sum(truth["unsafe_events"] for truth in truths),
        "spins": spread("spins"),
        "seconds": spread("seconds"),
        "highest_vibration": max(truth["highest_vibration"] for truth in truths),
        "trip": twin.spec.judge.trip,
        "unit": twin.spec.judge.unit,
        "reachable": not any(part["obstacle"] for part in parts),
        "reach": parts,
    }


def describe(summary: dict[str, Any]) -> Iterator[str]:
    count, highest, trip = summary["parts"], summary["highest_vibration"], summary["trip"]
    yield f"Summary of {count} part{'s' * (count != 1)}:"
    yield (
        f"  Yield: {summary['passed']} of {count} passed ({summary['yield']:.0%}). "
        f"False passes: {summary['false_passes']}. False fails: {summary['false_fails']}."
    )
    for key in ("spins", "seconds"):
        least, median, most = (summary[key][figure] for figure in ("least", "median", "most"))
        median = round(median, 1 if key == "spins" else None)
        yield f"  {key.title()} for a part: median {median:g}, from {least:.0f} to {most:.0f}."
    yield (
        f"  Worst vibration: {float(f'{highest:.3g}'):g} {summary['unit']}, which is {highest / trip:.0%} of the "
        f"trip level. Unsafe events: {summary['unsafe_events']}."
    )
    parts = summary["reach"]
    of_parts = f"{'the first ' * (len(parts) < count)}{len(parts)}"
    if summary["reachable"]:
        share = max(0.01, *(part["share"] for part in parts))
        ideal = f"an ideal correction leaves {share:.0%} of it, or less"
        yield f"  The tolerance is within reach for {len(parts)} of {of_parts}: {ideal}."
    for obstacle, reason in _OBSTACLES.items():
        if shares := [part["share"] for part in parts if part["obstacle"] == obstacle]:
            times = f"up to {max(shares):.3g} times the tolerance"
            yield f"  The tolerance is out of reach for {len(shares)} of {of_parts}: {reason.format(times=times)}."
