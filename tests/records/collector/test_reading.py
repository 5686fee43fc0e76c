import csv
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from heavyspot.errors import InputError
from heavyspot.procedure.requests import Residual, Verdict
from heavyspot.records.collector import reader
from heavyspot.records.collector.address import database_url
from heavyspot.records.collector.store import Store
from heavyspot.records.collector.tables import row_of
from heavyspot.records.ledger.ledger import Ledger
from support.plant import query
from support.records import read_dfq, write_master_check, write_part
from support.reports import Page, run
from support.rig import example_setup


def gather(database, stand, ledger):
    rows = [row_of(ledger.record(part + 1), stand, "ipc://x", f"of {stand}") for part in range(ledger.last_part())]
    with closing(Store(database_url(str(database)))) as store:
        store.add(rows, must_hold_first=False)


@pytest.fixture
def plant(database, tmp_path, monkeypatch):
    """South is collected first, as if north had been down."""
    monkeypatch.setattr(reader, "_PAGE", 2)
    with closing(Ledger(tmp_path / "n.db")) as north, closing(Ledger(tmp_path / "s.db")) as south:
        write_master_check(north, "pass")
        write_part(north, "A-1", (1.0, 2.0), customer="Pumps & Co")
        write_part(north, "a-2", (3.0, 4.0))
        write_part(south, "A-1", (5.0, 6.0))
        write_part(south, "a-2", (7.0, 800.0), outcome="fail")
        gather(database, "south", south)
        gather(database, "north", north)
    return database


def certificate(source, folder, serial, *flags):
    run("report", serial, source, "-o", folder / "out.html", *flags)
    return Page(folder / "out.html")


def test_parts_are_chosen_and_exported_as_a_stands_are(plant, tmp_path):
    for flags, ids in {
        "": [4, 5, 1, 2],
        "--stand NORTH --purpose all": [3, 4, 5],
        "--serial A-*": [4, 1],
        "--serial %*": [],
        "--verdict pass --last 2": [5, 1],
        "--recipe FAN --since 1h --last 3": [5, 1, 2],
        "--until 1h": [],
    }.items():
        assert [one["id"] for one in json.loads(run("parts", plant, "--json", *flags.split()))["parts"]] == ids, (
            flags
        )
    rows = list(csv.DictReader(run("parts", plant, "--csv", "-", "--serial", "A-1").splitlines()))
    assert [(row["stand"], row["part_id"], row["plane_2_residual_g_mm"]) for row in rows] == [
        ("north", "2", "2.0"),
        ("south", "1", "6.0"),
    ]
    run("parts", plant, "--dfq", tmp_path / "out.dfq")
    assert read_dfq(tmp_path / "out.dfq")["fan"]["U1"] == (120, [1, 3, 5, 7])
    assert json.loads(run("parts", plant, "--stats", "--json"))["serials"] == 4
    assert ("on south" in run("parts", plant), "Stand north" in run("parts", plant, "--show", 4)) == (True, True)
    with pytest.raises(InputError, match="no part has stand 'west'"):
        run("parts", plant, "--stand", "west")


def test_one_serial_on_two_stands_is_never_mixed_up(plant, tmp_path):
    with pytest.raises(InputError, match="id 1 on 'south', id 4 on 'north'; give --stand or --id"):
        certificate(plant, tmp_path, "A-1")
    north, south = (
        certificate(plant, tmp_path, "A-1", "--stand", "north"),
        certificate(plant, tmp_path, "A-1", "--id", 1),
    )
    assert [page.table("After")[0]["After"] for page in (north, south)] == ["1.00 @ 200.0°", "5.00 @ 200.0°"]
    for text in (
        "Balancing certificate",
        "Pumps & Co",
        "rotor gold",
        "No. 2, attempt 1 of 1",
        "on record from south",
    ):
        assert text in north.text
    assert "none on record" in south.text
    assert "PASSED, SUPERSEDED" in certificate(plant, tmp_path, "a-2", "--stand", "north").text


def test_a_part_that_was_broken_off_or_has_no_finite_uncertainty_is_reported(database, tmp_path):
    with closing(Ledger(tmp_path / "n.db")) as ledger:
        part = ledger.begin_part("a", example_setup().recipe(None))
        weight = {"weight": 1, "plane": "shroud", "hole": 2, "angle_deg": 30, "mass_g": 2, "radius_mm": 150}
        ledger.intend(part, "place", weight)
        held = [Residual("shroud", 1, float("inf"), 9, "g·mm", 1800)]
        ledger.finish_part(part, "aborted", Verdict(False, "", held))
        gather(database, "north", ledger)
    page = certificate(database, tmp_path, "a")
    assert (page.table("Hole")[0]["Record"], page.table("Result")[0]["Result"]) == ("IN DOUBT", "in doubt")


def test_the_last_releases_database_is_read_and_left_unchanged(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "plant.db")) as database:
        database.executescript((Path(__file__).parents[2] / "released/338dc8c/collector.sql").read_text("utf-8"))
    before, page = path.read_bytes(), certificate(tmp_path, tmp_path, "demo-1")
    assert all(text in page.text for text in ("Balancing certificate", "fan-line", "G 6.3", "Grade reached"))
    assert page.table("After")[0]["Before"] == "1027 @ 237.2°"
    assert ("2 record(s)" in run("parts", path), path.read_bytes() == before) == (True, True)


def test_a_later_format_is_refused(plant):
    query(plant, "UPDATE heavyspot_format SET version = 2")
    with pytest.raises(InputError, match="later release"):
        run("parts", plant)


def test_a_server_gets_no_tables_and_its_password_is_never_shown(postgres):
    url = postgres.new_database("unused")
    with pytest.raises(InputError, match="has not used"):
        run("parts", url)
    assert query(url, "SELECT * FROM pg_tables WHERE schemaname = 'public'") == []
    for wrong in (url.replace("hush%40", "hush"), url.replace("%40", "@")):
        with pytest.raises(InputError, match="password") as refusal:
            run("report", "a", wrong)
        assert "hush" not in str(refusal.value)
