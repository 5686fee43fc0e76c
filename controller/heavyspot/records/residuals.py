"""The figures that a part's verdict rests on, one for each place."""

from collections.abc import Mapping
from typing import Any

from heavyspot.procedure.limits import COVERAGE

Record = dict[str, Any]
UNBALANCE_UNIT = "g·mm"


def worst_residuals(record: Mapping[str, Any]) -> tuple[dict[str, Record], dict[str, Record]]:
    """Unbalance by plane or bearing, and vibration by probe. Of several speeds, the one nearest to its limit."""

    def excess(one: Record) -> float:
        return float(one["value"] + COVERAGE * one["sigma"] - one["limit"])

    unbalance: dict[str, Record] = {}
    vibration: dict[str, Record] = {}
    for one in record["residuals"]:
        held = unbalance if one["unit"] == UNBALANCE_UNIT else vibration
        held[one["where"]] = max(held.get(one["where"], one), one, key=excess)
    return unbalance, vibration
