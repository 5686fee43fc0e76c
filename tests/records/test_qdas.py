import dataclasses
import json
import logging
import queue
import re
import shutil
import threading
from contextlib import closing
from datetime import datetime

import aqdefreader
import pytest

from heavyspot.config.quality import QdasSettings
from heavyspot.errors import InputError
from heavyspot.procedure.requests import Verdict
from heavyspot.records import qdas_drop
from heavyspot.records.ledger.ledger import Ledger
from heavyspot.records.ledger.reader import LedgerReader
from heavyspot.records.qdas_drop import QdasDrop
from support.real_time import ServedRig
from support.records import dfq_texts, read_dfq, write_part
from support.reports import run
from support.rig import example_setup

HOSTILE = "a\r\nK0001/1 9\x0f\x14\x85\u2028ü中"


@pytest.fixture
def ledger(tmp_path):
    with closing(Ledger(tmp_path / "heavyspot.db")) as opened:
        yield opened


def export(folder, *flags):
    assert run("parts", folder, "--dfq", folder / "out.dfq", *flags) == ""
    return folder / "out.dfq"


def named(name):
    return example_setup().recipe(None).model_copy(update={"name": name})


def test_aqdefreader_reads_back_every_value_of_two_recipes(ledger, tmp_path, monkeypatch):
    # The 3rd of April, which must not come back as the 4th of March.
    monkeypatch.setattr("time.time", datetime(2026, 4, 3, 10, 11, 12).timestamp)
    write_part(ledger, "a")
    write_part(ledger, "b", (1.5e-5, 2e6), limit=0.25, recipe=named("pump"), outcome="fail")
    write_part(ledger, "c", (7.0, float("nan")))
    ledger.finish_part(ledger.begin_part("d", named("fan")), "aborted", Verdict(False))
    ledger.begin_part("unfinished", named("fan"))
    others = {"UA1": 200, "I1": 900, "IA1": 40, "UA2": 201, "I2": 901, "IA2": 41}
    path = export(tmp_path)
    assert read_dfq(path) == {
        "fan": {"U1": (120, [30.5, 7]), "U2": (120, [41.25]), "PASS": (None, [1, 1, 0])}
        | {number: (None, [value] * 2) for number, value in others.items()},
        "pump": {"U1": (0.25, [1.5e-5]), "U2": (0.25, [2e6]), "PASS": (None, [0])}
        | {number: (None, [value]) for number, value in others.items()},
    }
    first = aqdefreader.read_dfq_file(path).get_part(0).get_characteristic_by_index(1)
    assert (first.get_data("K2002"), first.get_data("K2142")) == ("Residual unbalance, back plate", "g*mm")
    assert first.get_measurements()[0].datetime == datetime(2026, 4, 3, 10, 11, 12)
    text = path.read_text("ascii")
    assert text.startswith("K0100 18\n")
    assert re.findall(r"K2001/(\d+)", text) == [str(index) for index in range(1, 19)]


def test_the_export_of_a_balanced_part_holds_its_planes_and_bearings(make_bench, tmp_path):
    record = make_bench().balance_next()
    found = read_dfq(export(tmp_path))["fan"]
    bearings, planes = record["residuals"][:2], record["residuals"][2:]
    for number, one in zip(("U1", "U2", "B1", "B2"), planes + bearings, strict=True):
        assert found[number] == (pytest.approx(one["limit"]), [pytest.approx(one["value"], rel=0.01)])


def test_a_value_keeps_the_limit_that_it_was_judged_by(ledger, tmp_path):
    write_part(ledger, "a")
    write_part(ledger, "b", (5.0, 6.0), limit=60.0)
    found = read_dfq(export(tmp_path))["fan"]
    assert (found["U1"], found["U1.2"]) == ((120, [30.5]), (60, [5]))


@pytest.mark.parametrize(
    ("encoding", "ending"), [("ascii", "[U+00FC][U+4E2D]"), ("windows-1252", "ü[U+4E2D]"), ("utf-8", "ü中")]
)
def test_users_text_stays_text(ledger, tmp_path, encoding, ending):
    for tail in "12":
        write_part(ledger, "9" * 60 + tail, recipe=named(HOSTILE), order=HOSTILE, reason=HOSTILE * 30)
    path = export(tmp_path, "--dfq-encoding", encoding)
    assert [part["U1"] for part in read_dfq(path).values()] == [(120, [30.5, 30.5])]
    shown = "a[U+000D][U+000A]K0001/1 9[U+000F][U+0014][U+0085][U+2028]"
    assert dfq_texts(path, "K1002", encoding) == [shown + ending]
    for key, length in {"K1001": 30, "K0014": 40, "K0053": 20, "K0009": 255}.items():
        assert 0 < max(map(len, dfq_texts(path, key, encoding))) <= length
    assert len(set(dfq_texts(path, "K0014", encoding))) == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("heavyspot.db", "own files"), ("- --json", "standard output"), ("a --csv a", "of their own")],
)
def test_refusals(ledger, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        run("parts", ".", "--dfq", *flags.split())


@pytest.fixture
def dropping(tmp_path):
    setup = dataclasses.replace(example_setup(), database=tmp_path / "heavyspot.db", path=tmp_path / "stand.toml")
    return lambda: closing(QdasDrop(setup, QdasSettings(folder="out")))


def collect(folder):
    """As a quality system does, which deletes what it has read."""
    serials = []
    for path in sorted(folder.iterdir()):
        serials += dfq_texts(path, "K0014")
        path.unlink()
    return serials


def test_each_new_part_is_dropped_once(ledger, tmp_path, dropping):
    write_part(ledger, "earlier")
    with dropping():
        write_part(ledger, "../a")
        held = ledger.begin_part("held", named("fan"))
    assert [read_dfq(path)["fan"]["U1"] for path in (tmp_path / "out").glob("*.dfq")] == [(120, [30.5])]
    assert collect(tmp_path / "out") == ["../a"]
    with dropping():
        ledger.finish_part(held, "aborted", Verdict(False))
    assert collect(tmp_path / "out") == ["held"]


def test_parts_wait_while_the_folder_is_away_even_over_a_restart(ledger, tmp_path, dropping, monkeypatch, caplog):
    said = queue.SimpleQueue()
    monkeypatch.setattr(qdas_drop, "_RETRY_S", 0.01)
    caplog.set_level(logging.INFO, "heavyspot")
    monkeypatch.setattr(logging.getLogger("heavyspot"), "handle", lambda line: said.put(line.getMessage()))
    with dropping():
        pass
    (tmp_path / "out").rmdir()
    for serial in "ab":
        with dropping() as drop:
            write_part(ledger, serial)
            drop("part", {})
            assert "are waiting" in said.get(timeout=20)
            if serial == "b":
                (tmp_path / "out").mkdir()
                assert "up to date again" in said.get(timeout=20)
                assert collect(tmp_path / "out") == ["a", "b"]


def test_a_folder_that_hangs_holds_up_nothing_and_shows_no_half_file(ledger, tmp_path, dropping, monkeypatch):
    is_stuck, is_free, write = threading.Event(), threading.Event(), qdas_drop.write_dfq
    monkeypatch.setattr(qdas_drop, "write_dfq", lambda *given: (is_stuck.set(), is_free.wait(20), write(*given)))
    with dropping() as drop:
        for serial in "ab":
            write_part(ledger, serial)
            drop("part", {})
            assert is_stuck.wait(20)
        assert list((tmp_path / "out").glob("*.dfq")) == []
        is_free.set()
    assert collect(tmp_path / "out") == ["a", "b"]


def test_no_part_is_missed_after_a_restore_or_with_a_damaged_bookmark(tmp_path, dropping):
    database = tmp_path / "heavyspot.db"
    with closing(Ledger(database)) as ledger, dropping():
        write_part(ledger, "a")
        with closing(LedgerReader(database)) as reader:
            reader.back_up(tmp_path / "copy")
        write_part(ledger, "b")
    assert collect(tmp_path / "out") == ["a", "b"]
    shutil.copy(tmp_path / "copy", database)
    with closing(Ledger(database)) as ledger:
        with dropping():
            write_part(ledger, "c")
        assert collect(tmp_path / "out") == ["c"]
        (tmp_path / "heavyspot.db.qdas").write_text(json.dumps([]))
        with dropping():
            pass
    assert collect(tmp_path / "out") == ["a", "c"]


def test_the_service_drops_the_part_that_it_ends_with():
    with ServedRig("fan-line") as rig:
        with rig.stand_file.open("a") as file:
            file.write('\n[qdas]\nfolder = "out"\n')
        with rig.service("--serial", "a") as service:
            rig.wait_for(lambda truth: truth["speed_rpm"] > 0)
            service.terminate()
            service.communicate(timeout=60)
        assert [read_dfq(path) for path in rig.stand_file.with_name("out").iterdir()] == [
            {"fan": {"PASS": (None, [0])}}
        ]
