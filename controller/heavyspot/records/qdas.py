"""Part records in the Q-DAS ASCII transfer format (.dfq).

Each part's description is followed by its own values, and every value line has a key with an index. That is the
form that simple readers also get right when a file holds several parts.
"""

import hashlib
import json
import math
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from heavyspot.config.quality import DfqEncoding
from heavyspot.records.residuals import Record, worst_residuals

_LENGTHS = {"K0009": 255, "K0014": 40, "K0053": 20, "K1001": 30, "K1002": 80, "K2001": 20, "K2002": 80, "K2142": 20}
_BYTE_ORDER_MARK = "\ufeff"
_SPOOL_BYTES = 2**20


@dataclass(frozen=True)
class _Characteristic:
    number: str
    name: str
    unit: str = ""
    upper: float | None = None
    lower: float | None = None


def write_dfq(records: Iterable[Record], file: IO[bytes], encoding: DfqEncoding = "ascii") -> None:
    """A Q-DAS part for each recipe. Unfinished records are left out."""
    with ExitStack() as opened:
        parts: dict[str, _Part] = {}
        for record in records:
            if record["verdict"] is None:
                continue
            name = record["recipe"] + f" ({record['purpose']})" * (record["purpose"] != "balance")
            if name not in parts:
                parts[name] = _Part(opened.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_BYTES, "w+")))
            parts[name].add(record)
        count = sum(len(part.characteristics) for part in parts.values())
        file.write(f"{_BYTE_ORDER_MARK * (encoding == 'utf-8')}K0100 {count}\r\n".encode(encoding))
        first = 1
        for number, (name, part) in enumerate(parts.items(), 1):
            for key, index, value in (("K1001", number, name), ("K1002", number, name), *part.fields(first)):
                if value is not None and value != "":
                    text = _text(value, _LENGTHS[key], encoding) if key in _LENGTHS else value
                    file.write(f"{key}/{index} {text}\r\n".encode(encoding))
            first += len(part.characteristics)


class _Part:
    """The description comes first in the file but is known last, so the values wait in `spool`."""

    def __init__(self, spool: IO[str]) -> None:
        self.characteristics: dict[_Characteristic, int] = {}
        self._spool = spool

    def add(self, record: Record) -> None:
        values = [
            (self.characteristics.setdefault(characteristic, len(self.characteristics)), _decimal(value))
            for characteristic, value in _measured(record)
            if math.isfinite(value)
        ]
        stand = f" on {record['stand']}" if record.get("stand") else ""
        text = f"{record['verdict']}: {record['serial']}, record {record.get('part_id', record['id'])}{stand}"
        shared = {
            "K0002": 0,
            # Year first, since some readers take 03.04. for the 4th of March.
            "K0004": time.strftime("%Y-%m-%d/%H:%M:%S", time.localtime(record["finished"])),
            "K0009": text + f". {record['reason']}" * bool(record["reason"]),
            "K0014": record["serial"],
            "K0053": record.get("order"),
        }
        self._spool.write(json.dumps([values, shared]) + "\n")

    def fields(self, first: int) -> Iterator[tuple[str, int, Any]]:
        """Characteristics are counted through the whole file, and this part's begin at `first`."""
        numbers: Counter[str] = Counter()
        for index, one in enumerate(self.characteristics, first):
            # A limit that changed makes a new characteristic, so that no value is shown against another's limit.
            numbers[one.number] += 1
            described = {
                "K2001": one.number + f".{numbers[one.number]}" * (numbers[one.number] > 1),
                "K2002": one.name,
                "K2004": 0,
                "K2022": max(2, 3 - math.floor(math.log10(one.upper))) if one.upper else 3,
                "K2110": _decimal(one.lower),
                "K2111": _decimal(one.upper),
                "K2142": one.unit,
            }
            yield from ((key, index, value) for key, value in described.items())
        self._spool.seek(0)
        for values, shared in map(json.loads, self._spool):
            for offset, measured in values:
                yield from ((key, first + offset, value) for key, value in {"K0001": measured, **shared}.items())


def _measured(record: Record) -> Iterator[tuple[_Characteristic, float]]:
    unbalance, vibration = worst_residuals(record)
    planes = list(enumerate(record["unbalance"], 1))
    for n, plane in planes:
        limit = unbalance.pop(plane["plane"], {}).get("limit")
        yield (
            _Characteristic(f"U{n}", f"Residual unbalance, {plane['plane']}", "g*mm", limit),
            plane["residual_g_mm"],
        )
    for n, (where, one) in enumerate(unbalance.items(), 1):
        yield _Characteristic(f"B{n}", f"Unbalance at {where}", "g*mm", one["limit"]), one["value"]
    for n, (where, one) in enumerate(vibration.items(), 1):
        yield _Characteristic(f"V{n}", f"Vibration, {where}", one["unit"], one["limit"]), one["value"]
    for n, plane in planes:
        yield _Characteristic(f"UA{n}", f"Angle of residual, {plane['plane']}", "deg"), plane["residual_deg"]
        yield _Characteristic(f"I{n}", f"Initial unbalance, {plane['plane']}", "g*mm"), plane["initial_g_mm"]
        yield _Characteristic(f"IA{n}", f"Initial angle, {plane['plane']}", "deg"), plane["initial_deg"]
    # A part can fail with every value under its limit, as when the uncertainty is too large.
    yield _Characteristic("PASS", "Passed (1) or not (0)", lower=0.5), float(record["verdict"] == "pass")


def _decimal(value: float | None) -> str | None:
    """With no exponent, and short enough for its field."""
    if value is None or not math.isfinite(value):
        return None
    return np.format_float_positional(round(float(value), 12), precision=9, fractional=False, trim="-")


def _text(text: str, length: int, encoding: str) -> str:
    """The format has no escapes, so a character that cannot stand is shown by its code."""
    pieces = [
        each if each.isprintable() and each.encode(encoding, "ignore") else f"[U+{ord(each):04X}]" for each in text
    ]
    if sum(map(len, pieces)) <= length:
        return "".join(pieces)
    # The digest keeps two texts apart that differ only beyond the cut.
    cut, ending = "", "~" + hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:8]
    for piece in pieces:
        if len(cut + piece + ending) > length:
            break
        cut += piece
    return cut + ending
