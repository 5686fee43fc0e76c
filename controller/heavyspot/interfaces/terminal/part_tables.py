"""Stored parts and their statistics, for the terminal."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from heavyspot.printable import printable
from heavyspot.records.export import local_time
from heavyspot.records.statistics.control_chart import FEWEST_FOR_SOUND_LIMITS, RULES
from heavyspot.records.statistics.production import Record, cycle_s

_ROW = "{:>7}  {:<19}  {:<20}  {:<14}  {:<10}  {:>5}  {:>7}  {:>6}  {}"
_SIGNALS_SHOWN = 3


def listing(records: Iterable[Record]) -> Iterator[str]:
    """Line by line, so that any number of parts can be listed."""
    verdicts: Counter[str] = Counter()
    for record in records:
        if not verdicts:
            yield _ROW.format("id", "started", "serial", "recipe", "verdict", "spins", "cycle s", "grade", "note")
        verdicts[verdict := record["verdict"] or "unfinished"] += 1
        purpose = "" if record["purpose"] == "balance" else f"({record['purpose']}) "
        purpose = f"on {record['stand']} {purpose}" if "stand" in record else purpose
        started = local_time(record["started"])[:19].replace("T", " ")
        cells = [record["id"], started, record["serial"], record["recipe"], verdict, record["spins"]]
        figures = _number(cycle_s(record), ".1f"), _number(record["grade"], ".2f")
        yield printable(_ROW.format(*cells, *figures, purpose + record["reason"]), " ").rstrip()
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    yield f"{verdicts.total()} record(s): {counts}" if verdicts else "No part matches."


def print_record(console: Console, record: Record) -> None:
    for line in (
        f"Part {record['serial']} (id {record['id']}, {record['purpose']}): {record['verdict'] or 'unfinished'}",
        record["reason"],
        f"Stand {record['stand']}, where its id is {record['part_id']}" if "stand" in record else "",
        f"Recipe {record['recipe']}, version {record['recipe_version']}",
        f"Started {local_time(record['started'])}; cycle {_number(cycle_s(record), '.1f')} s; "
        f"{record['spins']} spin(s); grade {_number(record['grade'], '.2f')}",
    ):
        if line:
            console.print(printable(line, " "))
    console.print()
    unbalance = [
        (
            one["plane"],
            _vector(one["initial_g_mm"], one["initial_deg"]),
            _vector(one["residual_g_mm"], one["residual_deg"], one["sigma_g_mm"]),
        )
        for one in record["unbalance"]
    ]
    _print_table(console, "Unbalance, g·mm", ("plane", "incoming", "residual"), unbalance)
    held = [
        (one["where"], f"{one['speed_rpm']:.0f}", one["value"], one["sigma"], one["limit"], one["unit"])
        for one in record["residuals"]
    ]
    _print_table(console, "What the verdict rests on", ("at", "rpm", "value", "sigma", "limit", "unit"), held)
    actions = [(one["kind"], "yes" if one["confirmed"] else "NO", _details(one)) for one in record["actions"]]
    _print_table(console, "Actions", ("kind", "confirmed", "detail"), actions)
    readings = [
        (one["spin"], f"{one['speed_rpm']:.0f}", *([_vector(*probe) for probe in one["probes"]] or ["backed off"]))
        for one in record["readings"]
        if not one.get("estimated")
    ]
    _print_table(console, f"Readings, {record['unit']}", ("spin", "rpm", *record["probes"]), readings)


def print_statistics(console: Console, statistics: dict[str, Any]) -> None:
    if not statistics["records"]:
        console.print("No part matches.")
    if len(statistics["recipes"]) > 1:
        _print_tally(console, "All recipes", statistics)
    for figures in statistics["recipes"]:
        _print_tally(console, f"Recipe {figures['recipe']}", figures)
        _print_incoming(console, figures["incoming"])
        _print_charts(console, figures["charts"])


def _print_tally(console: Console, title: str, figures: dict[str, Any]) -> None:
    counts = ", ".join(f"{figures[key]} {key}" for key in ("passed", "failed", "aborted", "unfinished"))
    console.print(printable(f"{title}: {figures['records']} record(s); {counts}", " "))
    overall, first, final = (_number(figures[key], ".1%") for key in ("yield", "first_pass_yield", "final_yield"))
    console.print(f"Yield {overall}; by serial, first pass {first} and final {final}")
    console.print(f"Parts an hour, at the usual pace: {_number(figures['parts_an_hour'], '.1f')}\n")
    keys = ("mean", "least", "median", "p95", "most")
    spreads = (("cycle time, s", figures["cycle_s"]), ("spins", figures["spins"]))
    rows = [(name, *(spread[key] for key in keys)) for name, spread in spreads if spread]
    _print_table(console, "Parts that passed or failed", ("", *keys), rows)


def _print_incoming(console: Console, planes: list[dict[str, Any]]) -> None:
    rows = []
    for one in planes:
        finding = "no common direction shown" if one["p_value"] is not None else "too few parts"
        if one["significant"]:
            finding = f"SIGNIFICANT: look upstream, or at the tooling, near {one['mean_deg']:.0f}°"
        mean = _vector(one["mean_g_mm"], one["mean_deg"], one["sigma_g_mm"])
        rows.append((one["plane"], one["parts"], mean, one["scatter_g_mm"], one["p_value"], finding))
    _print_table(console, "Mean incoming unbalance, g·mm", ("plane", "parts", "mean", "scatter", "p", ""), rows)


def _print_charts(console: Console, charts: list[dict[str, Any]]) -> None:
    names = [", ".join(filter(None, (chart["quantity"], chart["plane"], chart["unit"]))) for chart in charts]
    keys = ("lower", "centre", "upper", "upper_range")
    rows = [
        (name, len(chart["ids"]), *(chart[key] for key in keys), len(chart["signals"]))
        for name, chart in zip(names, charts, strict=True)
    ]
    _print_table(console, "Control charts", ("", "parts", *keys[:3], "range limit", "signals"), rows)
    latest = [
        (name, signal["id"], "; ".join(RULES[rule] for rule in signal["rules"]))
        for name, chart in zip(names, charts, strict=True)
        for signal in chart["signals"][-_SIGNALS_SHOWN:]
    ]
    _print_table(console, "The latest signals", ("chart", "id", "rule"), latest)
    if any(chart["provisional"] for chart in charts):
        console.print(f"Limits from fewer than {FEWEST_FOR_SOUND_LIMITS} parts are provisional.\n")


def _print_table(console: Console, title: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    if rows:
        table = Table(title=_text(title), title_justify="left", box=box.SIMPLE_HEAD, min_width=len(title))
        for column in columns:
            table.add_column(_text(column), overflow="fold")
        for row in rows:
            table.add_row(*map(_text, row))
        console.print(table)


def _details(action: dict[str, Any]) -> str:
    shown = {key: value for key, value in action.items() if key not in ("kind", "confirmed")}
    return ", ".join(f"{key} {_text(value)}" for key, value in shown.items())


def _vector(amplitude: float, angle_deg: float, sigma: float | None = None) -> str:
    return f"{amplitude:.5g}@{round(angle_deg, 1) % 360:.1f}" + ("" if sigma is None else f" ± {sigma:.3g}")


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _text(value: Any) -> Text:
    return Text(_number(value, ".4g") if value is None or isinstance(value, float) else printable(str(value), " "))
