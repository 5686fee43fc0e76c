"""The tables of a certificate's first page: before and after, against the tolerance."""

import numpy as np

from heavyspot.balancing.vectors import polar
from heavyspot.procedure.limits import COVERAGE
from heavyspot.records.ledger.reader import Record
from heavyspot.records.residuals import worst_residuals
from heavyspot.reports.document import Block, Mark, Note, Table, limit_cells, limit_rule, number, plain, vector
from heavyspot.reports.history import History

_JUDGED = ("Uncertainty", "Tolerance", "Used", "Result")


def before_and_after(history: History) -> list[Block]:
    unbalance, vibration = worst_residuals(history.record)
    blocks: list[Block] = []
    if history.rotor_type.is_rigid or unbalance:
        blocks.append(_unbalance(history.record["unbalance"], unbalance))
    if vibration:
        blocks += _vibration(history, vibration)
    if not unbalance and not vibration:
        return [*blocks, Note("No residual was established.", "bad")]
    if history.record["verdict"] != "pass":
        blocks.append(Note("These are the last figures measured. They do not alter the verdict.", "bad"))
    return [*blocks, limit_rule(COVERAGE)]


def _judged(one: Record) -> list[str | Mark]:
    return limit_cells(one["value"], one["sigma"], one["limit"], COVERAGE)


def _unbalance(planes: list[Record], held: dict[str, Record]) -> Table:
    rows: list[list[str | Mark]] = []
    for plane in planes:
        one = held.get(plane["plane"])
        before = vector(polar(plane["initial_g_mm"], plane["initial_deg"]))
        after = vector(polar(one["value"] if one else plane["residual_g_mm"], plane["residual_deg"]))
        judged = _judged(one)[1:] if one else ["–"] * len(_JUDGED) * bool(held)
        rows.append([plane["plane"], before, after, *judged])
    names = {plane["plane"] for plane in planes}
    rows += [[where, "–", *_judged(one)] for where, one in held.items() if where not in names]
    return Table("Unbalance, g·mm", ["Where", "Before", "After", *(_JUDGED if held else ())], rows)


def _vibration(history: History, held: dict[str, Record]) -> list[Block]:
    probes = history.record["probes"]
    received = [run for run in history.runs if not run.changes and len(run.speeds_rpm)]
    speeds_rpm = np.concatenate([[], *(run.speeds_rpm for run in received)])
    amplitudes = np.abs(np.vstack([np.empty((0, len(probes))), *(run.vectors for run in received)]))
    rows: list[list[str | Mark]] = []
    for where, one in held.items():
        before = ["–", "–"]
        if received and where in probes:
            own = amplitudes[:, probes.index(where)]
            before = [number(float(own.max())), f"{speeds_rpm[own.argmax()]:.0f}"]
        after, *judged = _judged(one)
        rows.append([where, *before, after, f"{one['speed_rpm']:.0f}", *judged])
    caption = f"Highest 1x vibration, {plain(history.record['unit'])}"
    blocks: list[Block] = [Table(caption, ["Probe", "Before", "at rpm", "After", "at rpm", *_JUDGED], rows)]
    if received:
        text = f"Before is the highest reading of the rotor as received{history.reading_basis}."
        if speeds_rpm.max() < 0.95 * max(one["speed_rpm"] for one in history.record["residuals"]):
            text += f" It was run only up to {speeds_rpm.max():.0f} rpm, so its true peak may have been higher."
        blocks.append(Note(text))
    return blocks
