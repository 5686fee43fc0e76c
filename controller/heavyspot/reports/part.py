"""A part's balancing certificate. Only a pass that is the serial's latest attempt gets that title."""

from functools import partial

import numpy as np

from heavyspot.balancing.vectors import polar
from heavyspot.procedure.limits import COVERAGE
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
    moment,
    number,
    picture,
    plain,
    setting,
    vector,
)
from heavyspot.reports.first_page import before_and_after
from heavyspot.reports.history import History, Run
from heavyspot.reports.letterhead import Letterhead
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


def part_document(history: History, stand: str = "", letterhead: Letterhead | None = None) -> Document:
    record, rotor = history.record, history.rotor_type
    verdict, statement = _VERDICTS[record["verdict"]]
    earlier = sum(other["id"] < record["id"] for other in history.others)
    notes = [Note(f"Reason: {record['reason']}", verdict.tone)] if record["reason"] else []
    notes += [Note(f"Warning: {text}.", "doubt") for text in warnings_of(record)]
    notes += _other_warnings(history)
    later = _superseding(history)
    if later:
        where = f"stand {later['stand']}" if later in history.elsewhere else "the stand again"
        statement = f"The rotor was on {where} later. Its latest verdict is {_VERDICTS[later['verdict']][0].text}."
        verdict = Mark(f"{verdict.text}, SUPERSEDED", "doubt" if verdict.tone == "good" else "bad")
    if doubts := sum(map(is_in_doubt, history.changes)):
        text = f"{doubts} action(s) in doubt: ordered, but never confirmed. See Corrections, and inspect the rotor."
        notes.append(Note(text, "doubt"))
    # The grade says how the rotor measured, which beside any other verdict would read as an award.
    is_certified = record["verdict"] == "pass" and not later
    has_grade = is_certified and record["grade"] is not None and rotor.is_rigid
    number_on_stand = record.get("part_id", record["id"])
    facts = {
        **{key.capitalize(): record.get(key) or "–" for key in ("customer", "order")},
        "Part type": record["recipe"],
        "Rotor mass": setting(rotor.mass_kg, "kg"),
        "Tolerance": _tolerance(history),
        "Service speed": setting(rotor.service_rpm, "rpm"),
        "Grade reached": f"G {number(record['grade'], 2)}" if has_grade else "",
        "Top speed on stand": setting(rotor.top_rpm, "rpm"),
        "Started": moment(record["started"]),
        "Finished": moment(record["finished"]),
        "Operator": record.get("operator") or "–",
        "Stand": record.get("stand") or stand,
        "Record": f"No. {number_on_stand}, attempt {earlier + 1} of {len(history.others) + 1}",
        "Last master check": _master_check(history.master),
        "Stand's calibration": f"used, made {used['made']}" if (used := record.get("stand_calibration")) else "",
    }
    return Document(
        title="Balancing certificate" if is_certified else "Balancing record: not a certificate",
        subject=record["serial"],
        verdict=verdict,
        statement=statement,
        facts=Facts(facts),
        notes=notes,
        letterhead=letterhead or Letterhead(),
        summary=before_and_after(history),
        sections={
            "Residual": _residuals(record, rotor.is_rigid),
            "Set-up and tolerance": _set_up(history),
            "Corrections": correction_blocks(history),
            "Runs": _runs(history),
            "Bode plots": _bodes(history),
            "Spectra": _spectra(record),
            "Other attempts": _others(history.others),
            "This serial on other stands": _others(history.elsewhere)[:1],
        },
        conventions="Amplitudes are zero-to-peak. Phase is lag from the tach's leading edge. Rotor angles count "
        "from the tach mark, against rotation. The uncertainty of a verdict's vibration includes that of the "
        "sensors' calibration.",
    )


def _superseding(history: History) -> Record | None:
    """A namesake on another stand may be another rotor. But if it is of this type and did not pass, it counts."""
    record = history.record
    if history.others and history.others[-1]["id"] > record["id"]:
        return history.others[-1]
    alike = [one for one in history.elsewhere if one["recipe"] == record["recipe"]]
    latest = max([record, *alike], key=lambda one: one["finished"])
    return latest if latest is not record and latest["verdict"] != "pass" else None


def _other_warnings(history: History) -> list[Note]:
    notes = []
    if history.master and history.master["verdict"] != "pass":
        notes.append(f"The stand failed its last master check before this part: {history.master['reason']}")
    if stands := ", ".join(dict.fromkeys(one["stand"] for one in history.elsewhere)):
        notes.append(f"This serial is also on record from {stands}. See the last section")
    return [Note(f"{text.removesuffix('.')}.", "doubt") for text in notes]


def _master_check(check: Record | None) -> str:
    if check is None:
        return "none on record"
    outcome = "reference taken" if check.get("master", {}).get("is_reference") else "passed"
    outcome = outcome if check["verdict"] == "pass" else "FAILED"
    return f"{outcome}, {moment(check['finished'])}, rotor {check['serial']}"


def _tolerance(history: History) -> str:
    rotor = history.rotor_type
    rules = [
        f"ISO 21940-11 G {rotor.grade:g}" if rotor.grade else rotor.permissible_g_mm and "API 4W/N",
        rotor.vibration and f"1x vibration up to {rotor.vibration:g} {plain(history.record['unit'])}",
    ]
    return "; ".join(text for text in rules if text)


def _residuals(record: Record, is_rigid: bool) -> list[Block]:
    if not record["residuals"] and not record["unbalance"]:
        return []
    held = [
        [
            *(one["where"], f"{one['speed_rpm']:.0f}", plain(one["unit"])),
            *limit_cells(one["value"], one["sigma"], one["limit"], COVERAGE),
        ]
        for one in record["residuals"]
    ]
    blocks: list[Block] = [Table("", ["Where", "Speed, rpm", "Unit", *LIMIT_HEADINGS], held, (0, 2))]
    planes = [
        [
            one["plane"],
            vector(polar(one["initial_g_mm"], one["initial_deg"])),
            vector(polar(one["residual_g_mm"], one["residual_deg"])),
            f"± {number(COVERAGE * one['sigma_g_mm'], 2)}",
        ]
        for one in record["unbalance"]
    ]
    caption = "Unbalance in each plane, g·mm" if is_rigid else "Equivalent unbalance in each plane, g·mm"
    blocks.append(Table(caption, ["Plane", "As received", "Residual", f"Reading noise, {COVERAGE:g}σ"], planes))
    if record["grade"] is not None and not is_rigid:
        grade = f"G {number(record['grade'], 2)}"
        blocks.append(Note(f"In a rigid rotor this would be {grade}. A flexible one is judged by its vibration."))
    return blocks


def _set_up(history: History) -> list[Block]:
    recipe, rotor = history.recipe, history.rotor_type
    facts = {
        "Recipe version": history.record["recipe_version"],
        "Permissible in all": f"{number(rotor.permissible_g_mm)} g·mm" if rotor.permissible_g_mm else "",
    }
    headings = ["Plane", "Along the shaft, mm", "Radius, mm", "Spots" if recipe and recipe.laser else "Holes"]
    rows = [
        [one.name, setting(one.z_mm), setting(one.radius_mm), str(one.holes)] for one in rotor.planes if one.holes
    ]
    planes = Table("Correction planes", headings, rows)
    if recipe is None:
        return [Facts(facts), planes, Note("The stand's own database has the rest of the recipe.")]
    rule, speeds, foreign = recipe.tolerance, recipe.speeds, recipe.compensation

    def listed(values: list[float], unit: str) -> str:
        return f"{', '.join(map(setting, values))} {unit}" if values else ""

    tool = "laser removal" if recipe.laser else "drilling" if recipe.drill else "added weights"
    facts |= {
        "Rotor": "rigid" if recipe.is_rigid else "flexible",
        "Method": f"{recipe.method.procedure}, by {tool}",
        "Nominal criticals": listed(speeds.stated_critical_rpm, "rpm"),
        "Balancing speeds": listed(speeds.balance_rpm, "rpm"),
        "Runout taken at": setting(speeds.slow_roll_rpm, "rpm"),
        "Bearings at": listed(list(rule.bearings_z_mm or ()), "mm"),
        "Centre of gravity at": setting(rule.centre_z_mm, "mm"),
        "Compensated for": " and ".join(["tooling"] * bool(foreign.tooling_g_mm) + ["key"] * bool(foreign.key)),
    }
    probes = [[one.name, setting(one.z_mm) or "–", f"{one.angle_deg:g}°"] for one in recipe.probe]
    return [
        Facts(facts),
        planes,
        Table("Probes", ["Probe", "Along the shaft, mm", "Angle from the tach pickup"], probes),
    ]


def _role(run: Run, history: History) -> Role:
    return "before" if not run.changes else "after" if run.changes == len(history.changes) else "between"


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
    caption = f"The roughest 1x reading of each run, {plain(record['unit'])}{history.reading_basis}"
    heads, tables = ["Run", "Spin", "Rotor", "Up to, rpm", "At, rpm", *record["probes"]], list[Block]()
    # Three probes fill a page's width.
    for first in range(5, len(heads), 3):
        cut = [[*row[:5], *row[first : first + 3]] for row in (heads, *rows)]
        tables.append(Table(caption, cut[0], cut[1:], (0, 1, 2)))
    return tables


def _bodes(history: History) -> list[Block]:
    record, rotor = history.record, history.rotor_type
    traces = [
        Trace(_role(run, history), run.speeds_rpm, run.vectors) for run in history.runs if len(run.speeds_rpm)
    ]
    if not traces:
        return []
    caption = f"1x vibration at the speeds that were read{history.reading_basis}."
    if not history.changes:
        caption += " The rotor was not changed, so before is also after."
    if not rotor.is_rigid:
        caption += " A rough rotor is not taken through a critical speed, so an early curve may end short."
    if rotor.has_criticals:
        caption += " The curves were read on ramps, which show less than a peak's steady height in the residuals."
    draw = partial(draw_bodes, record["probes"], traces, plain(record["unit"]), rotor.vibration)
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


def _record_name(record: Record) -> str:
    return f"{record['part_id']} on {record['stand']}" if "stand" in record else str(record["id"])


def _others(others: list[Record]) -> list[Block]:
    rows = [
        [_record_name(one), moment(one["started"]), one["recipe"], _VERDICTS[one["verdict"]][0], one["reason"]]
        for one in others
    ]
    table = Table("", ["Record", "Started", "Part type", "Verdict", "Reason"], rows, range(5))
    return [table, Note("Each attempt lists its own corrections. Earlier ones may still be on the rotor.")] * bool(
        rows
    )
