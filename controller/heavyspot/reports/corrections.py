"""What was done to a part's rotor, and what it carries as a result."""

from functools import partial

from heavyspot.balancing.vectors import polar
from heavyspot.records.ledger.reader import Record
from heavyspot.records.rotor_changes import cuts_made, is_change, is_in_doubt, weights_left
from heavyspot.reports.document import Block, Mark, Note, Table, degrees, number, picture, setting, vector
from heavyspot.reports.history import History
from heavyspot.reports.plots.report import Dial, draw_dials
from heavyspot.wording import plane_label

_VERBS = {"place": "Fitted", "remove": "Taken off", "burn": "Burnt", "drill": "Drilled"}


def correction_blocks(history: History) -> list[Block]:
    if not history.changes:
        return [Note("Nothing was fitted to the rotor or taken from it."), *_unmoved(history, [])]
    kinds, cuts = {one["kind"] for one in history.changes}, cuts_made(history.changes)
    is_laser, is_drill = "burn" in kinds, "drill" in kinds
    left = _by_spot(cuts) if is_laser else cuts or weights_left(history.changes)
    names = [plane.name for plane in history.rotor_type.planes]
    left.sort(key=lambda one: (names.index(one["plane"]), one["hole"]))
    unit, scale = ("mg", 1000) if is_laser else ("g", 1)
    rows = [
        [
            *(
                one["plane"],
                _place(one),
                degrees(one["angle_deg"]),
                (number if is_drill else setting)(one["radius_mm"]),
            ),
            *([str(one["fired"])] if is_laser else []),
            *([number(one["depth_mm"])] if is_drill else []),
            (number if is_drill else setting)(scale * one["mass_g"]),
            _standing(one),
        ]
        for one in left
    ]
    is_sliding = any(plane.sliding for plane in history.rotor_type.planes)
    site = "Spot" if is_laser else "Place" if is_sliding or any("place" in one for one in left) else "Hole"
    headings = ["Plane", site, "Angle", "Radius, mm", *["Shots"] * is_laser]
    headings += [*["Depth, mm"] * is_drill, f"Mass, {unit}", "Record"]
    caption = "Metal removed, at the nominal mass a shot" if is_laser else "Weights left on the rotor"
    caption, dials = "Holes drilled, with the radius of the metal's centre" if is_drill else caption, []
    for plane in history.rotor_type.planes:
        own = [one for one in left if one["plane"] == plane.name]
        sure = [(one["angle_deg"], one["mass_g"]) for one in own if not is_in_doubt(one)]
        total = sum(
            (polar(one["mass_g"] * one["radius_mm"], one["angle_deg"]) for one in own if not is_in_doubt(one)), 0j
        )
        doubtful = [one["angle_deg"] for one in own if is_in_doubt(one)]
        note = vector(total).replace(" @", " g·mm @") if total else "nothing"
        dials.append(Dial(plane.name, note, plane.holes_deg, sure, doubtful, total))
    legend = f"Where {'metal was removed' if cuts else 'the weights are'}. The arrow is their sum."
    blocks: list[Block] = [
        picture(f"{legend} Angles count from the tach mark, against rotation.", partial(draw_dials, dials)),
        Table(caption, headings, rows, (0, len(headings) - 1)),
    ]
    if not left:
        blocks = [] if _unmoved(history, left) else [Note("No weight is left on the rotor.")]
    blocks += _unmoved(history, left)
    if not is_laser or any(map(is_in_doubt, history.changes)):
        blocks.append(_log(history, unit, scale))
    return blocks


def _place(action: Record) -> str:
    length = f", {action['tape_mm']:g}\xa0mm of tape" if "tape_mm" in action else ""
    return f"{action.get('place', action['hole'])}{length}"


def _unmoved(history: History, left: list[Record]) -> list[Block]:
    """Sliding weights that cancel each other are not among the actions."""
    return [
        Note(f"The sliding weights of {plane_label(plane.name)} were to be left evenly spaced.")
        for plane in history.rotor_type.planes
        if plane.sliding and all(one["plane"] != plane.name for one in left)
    ]


def _by_spot(burns: list[Record]) -> list[Record]:
    """Summed for each spot. Bursts in doubt are summed apart, with the shots that were ordered."""
    spots: dict[tuple[str, int, bool], Record] = {}
    for burn in burns:
        key = (burn["plane"], burn["hole"], is_in_doubt(burn))
        spot = spots.setdefault(key, burn | {"fired": 0, "mass_g": 0.0})
        spot["fired"] += burn.get("fired", burn["shots"])
        spot["mass_g"] += burn["mass_g"]
    return list(spots.values())


def _standing(action: Record) -> str | Mark:
    if action["confirmed"]:
        return "confirmed"
    if is_in_doubt(action):
        return Mark("IN DOUBT", "bad")
    return Mark(f"unconfirmed; measured as {'on' if action['found_on_rotor'] else 'not on'} the rotor", "doubt")


def _log(history: History, unit: str, scale: float) -> Table:
    """Unconfirmed actions one by one, and the others together for each spin and plane."""
    spin, steps = 0, dict[tuple[int, str, str, int], list[Record]]()
    for index, action in enumerate(history.record["actions"], 1):
        spin = action.get("spin", spin)
        if is_change(action):
            apart = 0 if action["confirmed"] else index
            steps.setdefault((spin, action["kind"], action["plane"], apart), []).append(action)
    rows = [
        [
            *(str(spin), _VERBS[kind], plane),
            ", ".join(
                f"{number(scale * one['mass_g'])}\xa0{unit}\xa0at\xa0{one['angle_deg']:.4g}°" for one in actions
            ),
            _standing(actions[0]),
        ]
        for (spin, kind, plane, _), actions in steps.items()
    ]
    return Table(
        "Every change, trials included", ["After spin", "Action", "Plane", "Masses", "Record"], rows, range(5)
    )
