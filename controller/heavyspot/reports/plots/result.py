"""The demo's picture: the rotor and its modes, its true vibration before and after, and what the stand measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.units import conversion
from heavyspot.reports.history import History, Run
from heavyspot.reports.plots.rotor import draw_modes, draw_rotor
from heavyspot.reports.plots.saving import BLUE, RED, add_dial, save_figure, short
from heavyspot.rotor.description import RotorDescription

_MOST_DIALS = 4
_NEAR = 0.2
"""A polar plot shows the readings within this share of its speed."""


@dataclass(frozen=True)
class Response:
    unit: str
    speeds_rpm: Reals
    before: Reals
    after: Reals


def draw_result(
    history: History, rotor: RotorDescription, probes_mm: Sequence[float], response: Response, path: Path
) -> None:
    save_figure(lambda: _figure(history, rotor, probes_mm, response), path)


def _near(run: Run, speed_rpm: float) -> Vectors:
    order = np.argsort(run.speeds_rpm)
    return run.vectors[order[np.abs(run.speeds_rpm[order] / speed_rpm - 1) < _NEAR]]


def _figure(history: History, rotor: RotorDescription, probes_mm: Sequence[float], response: Response) -> Figure:
    record, recipe = history.record, history.recipe
    assert recipe is not None
    unit = recipe.vibration_unit.replace("um", "µm")
    speeds_rpm = response.speeds_rpm
    factors = np.array([conversion(response.unit, recipe.vibration_unit, rpm) for rpm in speeds_rpm])
    # A logarithmic scale has no zero.
    before, after = (np.maximum(np.abs(factors) * each, 1e-12) for each in (response.before, response.after))
    figure = Figure(figsize=(8, 9.4), layout="constrained")
    grid = figure.add_gridspec(3, 1, height_ratios=(3.5, 2.8, 3.1))
    top, upper, lower = map(figure.add_subfigure, (grid[0], grid[1], grid[2]))
    outline = top.add_subplot(2, 1, 1)
    draw_rotor(outline, rotor, [plane.z_mm for plane in recipe.plane], probes_mm)
    draw_modes(top.add_subplot(2, 1, 2, sharex=outline), rotor, recipe.speeds.top_rpm)
    axes = upper.add_subplot()
    axes.semilogy(speeds_rpm, before, "--", color=RED, label=f"Before: up to {before.max():.4g} {unit}")
    axes.semilogy(speeds_rpm, after, color=BLUE, label=f"After: up to {after.max():.3g} {unit}")
    if limit := recipe.tolerance.vibration:
        axes.axhline(limit, color="0.15", linestyle=":", label=f"Limit: {limit:g} {unit}")
    axes.set(xlabel="Speed (rpm)", ylabel=f"True 1x vibration ({unit})", xlim=(0, speeds_rpm.max()))
    axes.set_ylim(min(before.max() / 3000, after.max() / 10), 2 * max(before.max(), after.max()))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    verdict = (record["verdict"] or "held").upper()
    top.suptitle(f"{short(record['recipe'], 40)} on the rig: {verdict} at spin {record['spins']}", fontsize=12)

    runs = [run for run in history.runs if len(run.speeds_rpm)]
    colours = [RED, *(f"C{(1, 2, 4, 5, 6, 8, 9)[run % 7]}" for run in range(len(runs) - 2)), BLUE][: len(runs)]
    # A rigid rotor has a plot for each probe. A flexible one has one for each mode, at the probe that moves most.
    found_rpm = [round(mode["speed_rpm"], -1) for mode in record.get("critical_speeds", ())]
    criticals_rpm = recipe.speeds.stated_critical_rpm or found_rpm
    wanted: list[tuple[float, int | None]] = [(rpm, None) for rpm in criticals_rpm]
    wanted = (wanted or [(recipe.speeds.top_rpm, probe) for probe in range(len(recipe.probe))])[:_MOST_DIALS]
    for panel, (rpm, probe) in enumerate(wanted):
        dial = add_dial(lower, 1, len(wanted), panel + 1)
        near = [_near(run, rpm) for run in runs]
        shown = int(np.argmax(sum(np.abs(each).sum(axis=0) for each in near))) if probe is None else probe
        for vectors, colour in zip(near, colours, strict=True):
            style = ".-" if probe is None else "o"
            dial.plot(np.angle(vectors[:, shown]), np.abs(vectors[:, shown]), style, color=colour, linewidth=0.9)
        dial.set_ylim(0, 1.1 * max((np.abs(each[:, shown]).max(initial=0) for each in near), default=0) or 1)
        dial.yaxis.set_major_locator(MaxNLocator(4))
        dial.set_title(f"Near {rpm:g} rpm: {short(recipe.probe[shown].name, 20)}", fontsize=9)
    names = [
        f"{'Round' if recipe.laser else 'Spin'} {n if recipe.laser else run.spin}" for n, run in enumerate(runs, 1)
    ]
    keys = [Line2D([], [], color=colour, marker="o") for colour in colours]
    title = f"Polar plots of what the stand measured: 1x vibration ({unit}) and its phase lag"
    lower.legend(keys, names, title=title, loc="outside lower center", ncols=7, frameon=False)
    return figure
