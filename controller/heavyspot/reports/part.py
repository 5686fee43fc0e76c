"""A part's balancing certificate. Only a pass that is the serial's latest attempt gets that title."""

from functools import partial

import numpy as np

from heavyspot.balancing.vectors import polar
from heavyspot.config.recipe import Recipe
from heavyspot.procedure.limits import COVERAGE, permissible_g_mm
from heavyspot.records.ledger.reader import Record
from heavyspot.records.rotor_changes import is_in_doubt
from heavyspot.reports.corrections import correction_blocks
from heavyspot.reports.document import (
    LIMIT_HEADINGS,
    Block,
    Document,
    Facts,
    Mark,
    Note,
    Table,
    limit_cells,
    limit_rule,
    moment,
    number,
    picture,
    plain,
    setting,
    vector,
)
from heavyspot.reports.history import History, Run
from heavyspot.reports.plots.report import Role, Trace, draw_bodes, draw_spectra
from heavyspot.wording import warnings_of

_VERDICTS = {
    "pass": (Mark("PASSED", "good"), "The rotor is within its tolerance, with the uncertainty allowed for."),
    "fail": (Mark("FAILED", "bad"), "This rotor is not certified. Do not release it."),
    "aborted": (
        Mark("ABORTED", "bad"),
        "Balancing was broken off. This rotor is not certified. Do not release it.",
    ),
    None: (Mark("UNFINISHED", "bad"), "Balancing has not ended. This rotor is not certified. Do not release it."),
}


def part_document(history: History, stand: str = "") -> Document:
    record, recipe = history.record, history.recipe
    verdict, statement = _VERDICTS[record["verdict"]]
    earlier = sum(other["id"] < record["id"] for other in history.others)
    notes = [Note(f"Reason: {record['reason']}", verdict.tone)] if record["reason"] else []
    notes += [Note(f"Warning: {text}.", "doubt") for text in warnings_of(record)]
    is_latest = earlier == len(history.others)
    if not is_latest:
        latest = _VERDICTS[history.others[-1]["verdict"]][0].text
        statement = f"The rotor was on the stand again later. Its latest verdict is {latest}."
        verdict = Mark(f"{verdict.text}, SUPERSEDED", "doubt" if verdict.tone == "good" else "bad")
    if doubts := sum(map(is_in_doubt, history.changes)):
        text = f"{doubts} action(s) in doubt: ordered, but never confirmed. See Corrections, and inspect the rotor."
        notes.append(Note(text, "doubt"))
    # The grade says how the rotor measured, which beside any other verdict would read as an award.
    is_certified = record["verdict"] == "pass" and is_latest
    has_grade = is_certified and record["grade"] is not None and recipe.is_rigid
    facts = {
        "Part type": record["recipe"],
        "Tolerance": _tolerance(recipe),
        "Started": moment(record["started"]),
        "Finished": moment(record["finished"]),
        "Record": f"No. {record['id']}, attempt {earlier + 1} of {len(history.others) + 1}",
        "Grade reached": f"G {number(record['grade'], 2)}" if has_grade else "",
        "Stand": stand,
        "Stand's calibration": f"used, made {used['made']}" if (used := record.get("stand_calibration")) else "",
    }
    return Document(
        title="Balancing certificate" if is_certified else "Balancing record: not a certificate",
        subject=record["serial"],
        verdict=verdict,
        statement=statement,
        facts=Facts(facts),
        notes=notes,
        sections={
            "Residual": _residuals(record, recipe),
            "Set-up and tolerance": _set_up(recipe, record["recipe_version"]),
            "Corrections": correction_blocks(history),
            "Runs": _runs(history),
            "Bode plots": _bodes(history),
            "Spectra": _spectra(record),
            "Other attempts": _others(history.others),
        },
        conventions="Amplitudes are zero-to-peak. Phase is lag from the tach's leading edge. Rotor angles count "
        "from the tach mark, against rotation. The uncertainty of a verdict's vibration includes that of the "
        "sensors' calibration.",
    )


def _tolerance(recipe: Recipe) -> str:
    rule = recipe.tolerance
    rules = [
        rule.grade and f"ISO 21940-11 G {rule.grade:g}",
        rule.api and "API 4W/N",
        rule.vibration and f"1x vibration up to {rule.vibration:g} {plain(recipe.vibration_unit)}",
    ]
    return "; ".join(text for text in rules if text)


def _residuals(record: Record, recipe: Recipe) -> list[Block]:
    held = [
        [
            *(one["where"], f"{one['speed_rpm']:.0f}", plain(one["unit"])),
            *limit_cells(one["value"], one["sigma"], one["limit"], COVERAGE),
        ]
        for one in record["residuals"]
    ]
    blocks: list[Block] = [
        Table("", ["Where", "Speed, rpm", "Unit", *LIMIT_HEADINGS], held, (0, 2)),
        limit_rule(COVERAGE),
    ]
    if not held:
        blocks = [Note("No residual was established.", "bad")]
    elif record["verdict"] != "pass":
        blocks.append(Note("These are the last figures measured. They do not alter the verdict.", "bad"))
    planes = [
        [
            one["plane"],
            vector(polar(one["initial_g_mm"], one["initial_deg"])),
            vector(polar(one["residual_g_mm"], one["residual_deg"])),
            f"± {number(COVERAGE * one['sigma_g_mm'], 2)}",
        ]
        for one in record["unbalance"]
    ]
    caption = "Unbalance in each plane, g·mm" if recipe.is_rigid else "Equivalent unbalance in each plane, g·mm"
    blocks.append(Table(caption, ["Plane", "As received", "Residual", f"Reading noise, {COVERAGE:g}σ"], planes))
    if record["grade"] is not None and not recipe.is_rigid:
        grade = f"G {number(record['grade'], 2)}"
        blocks.append(Note(f"In a rigid rotor this would be {grade}. A flexible one is judged by its vibration."))
    return blocks


def _set_up(recipe: Recipe, version: str) -> list[Block]:
    rule, speeds, foreign = recipe.tolerance, recipe.speeds, recipe.compensation

    def listed(values: list[float], unit: str) -> str:
        return f"{', '.join(map(setting, values))} {unit}" if values else ""

    tool = "laser removal" if recipe.laser else "drilling" if recipe.drill else "added weights"
    facts = {
        "Recipe version": version,
        "Rotor": f"{recipe.rotor_mass_kg:g} kg, {'rigid' if recipe.is_rigid else 'flexible'}",
        "Method": f"{recipe.method.procedure}, by {tool}",
        "Top speed on stand": setting(speeds.top_rpm, "rpm"),
        "Service speed": setting(rule.service_rpm, "rpm"),
        "Nominal criticals": listed(speeds.stated_critical_rpm, "rpm"),
        "Balancing speeds": listed(speeds.balance_rpm, "rpm"),
        "Runout taken at": setting(speeds.slow_roll_rpm, "rpm"),
        "Permissible in all": f"{number(permissible_g_mm(recipe))} g·mm" if rule.holds_unbalance else "",
        "Bearings at": listed(list(rule.bearings_z_mm or ()), "mm"),
        "Centre of gravity at": setting(rule.centre_z_mm, "mm"),
        "Compensated for": " and ".join(["tooling"] * bool(foreign.tooling_g_mm) + ["key"] * bool(foreign.key)),
    }
    planes = [[one.name, setting(one.z_mm), setting(one.radius_mm), str(one.holes)] for one in recipe.plane]
    probes = [[one.name, setting(one.z_mm) or "–", f"{one.angle_deg:g}°"] for one in recipe.probe]
    return [
        Facts(facts),
        Table(
            "Correction planes",
            ["Plane", "Along the shaft, mm", "Radius, mm", "Spots" if recipe.laser else "Holes"],
            planes,
        ),
        Table("Probes", ["Probe", "Along the shaft, mm", "Angle from the tach pickup"], probes),
    ]


def _role(run: Run, history: History) -> Role:
    return "before" if not run.changes else "after" if run.changes == len(history.changes) else "between"


def _content(history: History) -> str:
    """How the runs' readings differ from the raw ones, and from those that were judged."""
    text = ""
    if history.recipe.speeds.slow_roll_rpm:
        text = ", less runout" if history.is_runout_off else ", runout included"
    return text + ", not compensated for tooling or key" * bool(history.recipe.compensation_g_mm.any())


def _runs(history: History) -> list[Block]:
    record, rows = history.record, []
    states = {"before": "as received", "between": "part way", "after": "as left"}
    if not history.changes:
        states["before"] = "as received and as left"
    for count, run in enumerate(history.runs, 1):
        state = states[_role(run, history)] + "".join(
            f"; backed off at {rpm:.0f} rpm" for rpm in run.backed_off_rpm[:1]
        )
        cells = ["–"] * (len(record["probes"]) + 2)
        if len(run.speeds_rpm):
            roughest = int(np.abs(run.vectors).max(axis=1).argmax())
            cells = [f"{run.speeds_rpm.max():.0f}", f"{run.speeds_rpm[roughest]:.0f}"]
            cells += map(vector, run.vectors[roughest].tolist())
        rows.append([str(count), str(run.spin), state, *cells])
    if not rows:
        return [Note("No reading was taken.")]
    caption = f"The roughest 1x reading of each run, {plain(record['unit'])}{_content(history)}"
    heads, tables = ["Run", "Spin", "Rotor", "Up to, rpm", "At, rpm", *record["probes"]], list[Block]()
    # Three probes fill a page's width.
    for first in range(5, len(heads), 3):
        cut = [[*row[:5], *row[first : first + 3]] for row in (heads, *rows)]
        tables.append(Table(caption, cut[0], cut[1:], (0, 1, 2)))
    return tables


def _bodes(history: History) -> list[Block]:
    record, recipe = history.record, history.recipe
    traces = [
        Trace(_role(run, history), run.speeds_rpm, run.vectors) for run in history.runs if len(run.speeds_rpm)
    ]
    if not traces:
        return []
    caption = f"1x vibration at the speeds that were read{_content(history)}."
    if not history.changes:
        caption += " The rotor was not changed, so before is also after."
    if not recipe.is_rigid:
        caption += " A rough rotor is not taken through a critical speed, so an early curve may end short."
    if recipe.speeds.critical_rpm:
        caption += " The curves were read on ramps, which show less than a peak's steady height in the residuals."
    draw = partial(draw_bodes, record["probes"], traces, plain(record["unit"]), recipe.tolerance.vibration)
    return [picture(caption, draw)]


def _spectra(record: Record) -> list[Block]:
    found, traces = record.get("spectra", {}), []
    roles: tuple[Role, Role] = ("before", "after")
    for role in roles:
        if one := found.get(role):
            amplitudes = np.array(one["probes"], complex).T
            orders = one["first_order"] + one["step"] * np.arange(len(amplitudes))
            traces.append(Trace(role, orders, amplitudes, f"{role.capitalize()}, {one['speed_rpm']:.0f} rpm"))
    if not traces:
        return [Note("No spectra are on record for this part.")]
    caption = "Vibration by multiple of the running speed, any runout included. Balancing acts on order 1 alone."
    return [picture(caption, partial(draw_spectra, record["probes"], traces, plain(record["unit"])))]


def _others(others: list[Record]) -> list[Block]:
    rows = [
        [str(one["id"]), moment(one["started"]), one["recipe"], _VERDICTS[one["verdict"]][0], one["reason"]]
        for one in others
    ]
    table = Table("", ["Record", "Started", "Part type", "Verdict", "Reason"], rows, range(5))
    return [table, Note("Each attempt lists its own corrections. Earlier ones may still be on the rotor.")] * bool(
        rows
    )
