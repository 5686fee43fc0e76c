"""Part records as CSV and JSON, written one at a time."""

import csv
import json
import math
import unicodedata
from codecs import StreamWriter
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, TextIO

from heavyspot.records.statistics.production import Record, cycle_s, tolerance_used

_COLUMNS = (
    *("id", "serial", "purpose", "recipe", "recipe_version", "started", "finished", "cycle_s"),
    *("verdict", "reason", "first_attempt", "spins", "grade", "tolerance_used"),
)
_PLANE_COLUMNS = ("initial_g_mm", "initial_deg", "residual_g_mm", "residual_deg", "sigma_g_mm")


def local_time(unix_s: float | None) -> str:
    """ISO 8601, with the offset from UTC."""
    return "" if unix_s is None else datetime.fromtimestamp(unix_s).astimezone().isoformat(timespec="seconds")


def write_csv(
    records: Iterable[Record], file: TextIO | StreamWriter, planes: int, last_columns: Sequence[str] = ()
) -> None:
    """A row a part, with columns for this many planes, and then for any further keys."""
    # All text is quoted, so that a spreadsheet that splits at semicolons cannot start a cell inside it.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    by_plane = [f"plane_{number + 1}_{key}" for number in range(planes) for key in ("name", *_PLANE_COLUMNS)]
    writer.writerow([*_COLUMNS, *by_plane, *last_columns])
    for record in records:
        shown = record | {
            "started": local_time(record["started"]),
            "finished": local_time(record["finished"]),
            "cycle_s": cycle_s(record),
            "verdict": record["verdict"] or "unfinished",
            "first_attempt": int(record["first_attempt"]),
            "tolerance_used": tolerance_used(record),
        }
        cells = [plane[key] for plane in record["unbalance"] for key in ("plane", *_PLANE_COLUMNS)]
        cells += [None] * (len(by_plane) - len(cells))
        cells += [record[key] for key in last_columns]
        writer.writerow(_cell(value) for value in [*(shown[key] for key in _COLUMNS), *cells])


def write_json(records: Iterable[Record], file: TextIO) -> None:
    """One object, whose `parts` has a record on each line."""
    file.write('{"parts": [')
    for number, record in enumerate(records):
        file.write(f"{',' * bool(number)}\n{strict_json(record)}")
    file.write("\n]}\n")


def strict_json(plain: Any) -> str:
    """With null for a number that is not finite, which JSON lacks."""
    try:
        return json.dumps(plain, allow_nan=False)
    except ValueError:
        return json.dumps(json.loads(json.dumps(plain), parse_constant=lambda _: None))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    # Text that has an apostrophe already gets another, so taking one off always gives back the original.
    if isinstance(value, str) and unicodedata.normalize("NFKC", value).lstrip().startswith(tuple("=+-@'")):
        return f"'{value}"
    return value
