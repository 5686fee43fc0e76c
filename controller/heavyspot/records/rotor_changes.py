"""What a part's actions have left on its rotor. The page, the report and the terminal all go by this."""

from collections.abc import Iterable
from typing import Any

Record = dict[str, Any]
CUT_KINDS = ("burn", "drill")
CHANGE_KINDS = ("place", "remove", *CUT_KINDS)


def is_change(action: Record) -> bool:
    """A person may answer that they fitted nothing, and a burst may end before its first shot."""
    return action["kind"] in CHANGE_KINDS and bool(action["mass_g"])


def is_in_doubt(action: Record) -> bool:
    return not action["confirmed"] and action.get("found_on_rotor") is None


def weights_left(actions: Iterable[Record]) -> list[Record]:
    """For each weight that is or may be on the rotor, the last action on it."""
    last = {action["weight"]: action for action in actions if is_change(action) and action["kind"] not in CUT_KINDS}
    return [action for action in last.values() if _may_be_there(action)]


def cuts_made(actions: Iterable[Record]) -> list[Record]:
    """The bursts and holes that have taken metal off, or may have."""
    return [action for action in actions if is_change(action) and action["kind"] in CUT_KINDS]


def _may_be_there(action: Record) -> bool:
    if action["confirmed"]:
        return bool(action["kind"] != "remove")
    return action.get("found_on_rotor") is not False
