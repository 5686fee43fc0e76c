"""Reading a part back out of the database."""

import json
import sqlite3
from typing import Any

import numpy as np

from heavyspot.balancing.vectors import angle_deg
from heavyspot.config.recipe import Recipe
from heavyspot.procedure.replay import Answer, Change, Stretch
from heavyspot.procedure.requests import BackedOff, Reading, Weight, outline
from heavyspot.records.rotor_changes import CHANGE_KINDS, CUT_KINDS
from heavyspot.signals.track import Track

_HEAD = """
    SELECT parts.id, serial, purpose, name AS recipe, substr(digest, 1, 12) AS recipe_version, started, finished,
        verdict, reason, residuals, report,
        (SELECT count(*) FROM actions WHERE part = parts.id AND kind = 'spin') AS spins,
        NOT EXISTS (
            SELECT 1 FROM parts AS earlier JOIN recipes AS its ON its.id = earlier.recipe
            WHERE earlier.serial = parts.serial AND earlier.id < parts.id
                AND earlier.purpose = parts.purpose AND its.name = recipes.name
        ) AS first_attempt
    FROM parts JOIN recipes ON recipes.id = parts.recipe WHERE parts.id = ?
"""
_RECIPE = "SELECT content FROM recipes JOIN parts ON recipes.id = parts.recipe WHERE parts.id = ?"


def read_summary(connection: sqlite3.Connection, part: int) -> dict[str, Any]:
    """A part's record without its actions and readings. Rows must come as `sqlite3.Row`."""
    row = dict(connection.execute(_HEAD, (part,)).fetchone())
    report = json.loads(row.pop("report"))
    row |= {"residuals": json.loads(row["residuals"]), "first_attempt": bool(row["first_attempt"])}
    return {"unbalance": [], "grade": None, **report, **row}


def read_record(connection: sqlite3.Connection, part: int) -> dict[str, Any]:
    """A part's whole record in plain types, as it is published."""
    recipe = json.loads(connection.execute(_RECIPE, (part,)).fetchone()[0])
    actions = [
        {"kind": action["kind"], **json.loads(action["detail"]), "confirmed": action["confirmed"] is not None}
        for action in _rows(connection, "actions", part)
    ]
    burnt = [action["intended"] for action in _rows(connection, "actions", part) if action["kind"] == "burn"]
    readings = [
        {
            "spin": row["spin"],
            "burns": sum(time <= row["time"] for time in burnt),
            "speed_rpm": shown.speed_rpm,
            "probes": _plain(shown) if isinstance(shown, Reading) else [],
            **({"estimated": True} if row["is_estimate"] else {}),
        }
        for row in _rows(connection, "readings", part)
        for answer in [_answer(row, len(recipe["probe"]))]
        for shown in (outline(answer) if isinstance(answer, Track) else [answer])
    ]
    return {
        **read_summary(connection, part),
        "actions": actions,
        "unit": recipe["vibration_unit"],
        "probes": [probe["name"] for probe in recipe["probe"]],
        "readings": readings,
    }


def read_recipe(connection: sqlite3.Connection, part: int) -> Recipe:
    """As it stood when the part began."""
    return Recipe.model_validate_json(connection.execute(_RECIPE, (part,)).fetchone()[0])


def read_stretches(connection: sqlite3.Connection, part: int) -> list[Stretch]:
    """One for the part's start, and one for each time that it was resumed."""
    recipe = read_recipe(connection, part)
    planes = [plane.name for plane in recipe.plane]
    answers = [_answer(row, len(recipe.probe)) for row in _rows(connection, "readings", part)]
    starts, changes = [0], list[list[Change]]([[]])
    for action in _rows(connection, "actions", part):
        kind, detail = action["kind"], json.loads(action["detail"])
        if kind == "resume":
            starts.append(detail["after_readings"])
            changes.append([])
        elif kind in CHANGE_KINDS:
            mass_g = -detail["mass_g"] if kind in CUT_KINDS else detail.get("equivalent_g", detail["mass_g"])
            weight = Weight(detail["weight"], planes.index(detail["plane"]), detail["hole"] - 1, mass_g)
            asked = None
            if "asked_g" in detail:
                asked_g = detail.get("asked_equivalent_g", detail["asked_g"])
                asked = Weight(weight.number, weight.plane, detail["asked_hole"] - 1, asked_g)
            changes[-1].append(Change(weight, kind == "remove", action["confirmed"] is not None, asked))
    ends = [*starts[1:], len(answers)]
    return [Stretch(answers[start:end], made) for start, end, made in zip(starts, ends, changes, strict=True)]


def _rows(connection: sqlite3.Connection, table: str, part: int) -> list[sqlite3.Row]:
    return connection.execute(f"SELECT * FROM {table} WHERE part = ? ORDER BY id", (part,)).fetchall()


def _plain(reading: Reading) -> list[list[float]]:
    pairs = zip(reading.vector.tolist(), reading.sigma.tolist(), strict=True)
    return [[abs(vector), angle_deg(vector), sigma] for vector, sigma in pairs]


def _answer(row: sqlite3.Row, probes: int) -> Answer:
    if row["track"] is not None:
        return Track.from_bytes(row["track"], probes)
    if row["vectors"] is None:
        return BackedOff(row["speed_rpm"])
    real, imaginary, sigma = np.array(json.loads(row["vectors"]), float).T
    return Reading(
        row["speed_rpm"], real + 1j * imaginary, sigma, row["complaint"], row["warning"], bool(row["is_estimate"])
    )
