"""How a part ended: its verdict, its residual, what is now on the rotor, and how to get its report."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from heavyspot.balancing.vectors import angle_deg, polar
from heavyspot.procedure.limits import COVERAGE
from heavyspot.records.rotor_changes import cuts_made, is_in_doubt, weights_left
from heavyspot.records.statistics.production import Record
from heavyspot.wording import counted, plane_label, warnings_of

_MOST_LISTED = 3


def ending(record: Record, is_trial: Mapping[int, bool]) -> Iterator[str]:
    """A record does not say which weights were trials, so `is_trial` does, for those that were seen to go on."""
    reason = f": {record['reason']}" if record["reason"] else ""
    verdict = (record["verdict"] or "held").upper()
    yield f"{record['serial']}: {verdict} after {counted(record['spins'], 'spin')}{reason}"
    if record["purpose"] == "balance":
        yield f"  Residual: {_residual(record)}"
    yield from (f"  WARNING: {text}" for text in warnings_of(record))
    yield from _on_rotor(record, is_trial)


def report_command(record: Record, database: Path | None) -> str:
    # Given the folder, the report also finds the stand's name.
    source = [str(database.parent if database.name == "heavyspot.db" else database)] if database else []
    names, attempt = [record["serial"], *source], ["--id", str(record["id"])] if "id" in record else []
    words = [*attempt, "--", *names] if any(name.startswith("-") for name in names) else [*names, *attempt]
    return f"heavyspot report {shlex.join(words)}"


def site(change: Record) -> str:
    """A weight, a burst or a hole, and its place."""
    plane, angle = plane_label(change["plane"]), f"{round(change['angle_deg'], 1):g}°"
    if change["kind"] == "burn":
        return f"{counted(_shots(change), 'shot')} in {plane} at {angle}"
    if change["kind"] == "drill":
        return f"a hole {change['depth_mm']:.2f} mm deep in {plane} at {angle}"
    return f"{change['mass_g']:g} g in {plane}, hole {change['hole']} ({angle})"


def _shots(burst: Record) -> int:
    return int(burst["fired" if "fired" in burst else "shots"])


def _residual(record: Record) -> str:
    if not (rows := record["residuals"]):
        if record["verdict"] == "fail":
            return "not known, because the rotor as it now stands was not measured against its limit"
        return "not known, because the part was stopped before its final measurement"
    worst = max(rows, key=lambda row: (row["value"] + COVERAGE * row["sigma"]) / row["limit"])
    value, limit = (f"{float(f'{worst[key]:.3g}'):g}" for key in ("value", "limit"))
    text = f"{value} ± {worst['sigma']:.2g} {worst['unit']}, limit {limit} {worst['unit']}"
    text += f" (worst: {worst['where']}, {worst['speed_rpm']:.0f} rpm)"
    if record["verdict"] != "pass" and worst["value"] <= worst["limit"]:
        is_near = worst["value"] + COVERAGE * worst["sigma"] > worst["limit"]
        text += "; too near the limit for its uncertainty" if is_near else "; this does not alter the verdict"
    return text


def _on_rotor(record: Record, is_trial: Mapping[int, bool]) -> Iterator[str]:
    weights, cuts = weights_left(record["actions"]), cuts_made(record["actions"])
    # Balancing that reaches a verdict takes its trial off, or keeps it as part of the correction.
    is_cut_short = record["verdict"] not in ("pass", "fail")
    planes: dict[str, list[Record]] = defaultdict(list)
    for change in (*weights, *cuts):
        if is_in_doubt(change):
            yield f"  IN DOUBT, look at the rotor: {site(change)}; `{change['kind']}` was not confirmed"
        elif record["purpose"] != "balance" or (is_cut_short and not cuts and is_trial.get(change["weight"])):
            yield f"  TRIAL WEIGHT still on the rotor: {site(change)}"
        else:
            planes[change["plane"]].append(change)
    for plane, changes in planes.items():
        done = {"burn": "Burnt off", "drill": "Drilled out of"}.get(changes[0]["kind"], "On")
        yield f"  {done} the rotor, {plane_label(plane)}: {_summed_up(changes)}"
    if is_cut_short and any(weight["weight"] not in is_trial for weight in weights):
        yield "  Some of these weights may be TRIAL WEIGHTS: they were fitted before this command began."
    if record.get("is_partial"):
        yield "  More may be on the rotor than was seen from here. The report lists it all."
    elif not (weights or cuts):
        yield "  On the rotor: nothing was left on it or taken from it"
    if record["purpose"] == "balance" and not record.get("first_attempt", True):
        yield "  Weights from this serial's earlier attempts are not listed, and may still be on the rotor."


def _summed_up(changes: list[Record]) -> str:
    total_g = sum(change["mass_g"] for change in changes)
    net_g = sum(polar(change["mass_g"], change["angle_deg"]) for change in changes)
    if changes[0]["kind"] == "burn":
        shots = counted(sum(map(_shots, changes)), "shot")
        return f"{shots}, nominally {1000 * total_g:.4g} mg, centred on {angle_deg(net_g):.0f}°"
    if changes[0]["kind"] == "drill":
        return f"{counted(len(changes), 'hole')}, {total_g:.3g} g, centred on {angle_deg(net_g):.0f}°"
    if len(changes) <= _MOST_LISTED:
        return ", ".join(f"{change['mass_g']:g} g in hole {change['hole']}" for change in changes)
    return f"{len(changes)} weights, {total_g:.3g} g, acting as {abs(net_g):.3g} g at {angle_deg(net_g):.0f}°"
