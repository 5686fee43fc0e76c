import base64
import dataclasses
import io
import re
import shutil
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from heavyspot.errors import InputError
from heavyspot.procedure.requests import Reading, Residual, Verdict
from heavyspot.records.ledger.ledger import Ledger
from heavyspot.reports import part
from heavyspot_hil.example import find_example
from support.records import write_master_check, write_part
from support.reports import Page, run
from support.rig import example_setup

SVG = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 3 1">{}</svg>'


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    monkeypatch.setattr(part, "_bodes", lambda _: [])
    with closing(Ledger(tmp_path / "heavyspot.db")) as opened:
        yield opened


def first_page(folder, serial, *flags):
    run("report", serial, folder, "-o", folder / "out.html", *flags)
    (folder / "first.html").write_text((folder / "out.html").read_text("utf-8").split("<section>")[0], "utf-8")
    return Page(folder / "first.html")


def logo_of(html):
    kind, content = re.search(r'alt="Logo" src="data:image/(.*?);base64,(.*?)"', html).groups()
    return kind, base64.b64decode(content)


def test_it_holds_all_that_a_customer_needs(ledger, tmp_path):
    shutil.copytree(find_example("fan-line").stand_file.parent, tmp_path, dirs_exist_ok=True)
    stand = (tmp_path / "stand.toml").read_text("utf-8")
    table = '\n[certificate]\ncompany = "<i>Fans</i> Ltd"\naddress = ["1 Mill Lane"]\nlogo = "logo.jpg"\n'
    (tmp_path / "stand.toml").write_text(stand + table, "utf-8")
    Image.new("CMYK", (1800, 300)).save(tmp_path / "logo.jpg", comment="private")
    write_part(ledger, "a", customer="Pumps & Co")
    page = first_page(tmp_path, "a", "--customer", "Other", "--order", "PO-7", "--operator", "Shift 2")
    for text in (
        "<i>Fans</i> Ltd",
        "1 Mill Lane",
        "CustomerPumps & Co",
        "OrderPO-7",
        "OperatorShift 2",
        "Checked by",
    ):
        assert text in page.text
    assert list(page.table("Before")[1].values()) == (
        ["shroud", "901 @ 41.0°", "41.2 @ 201.0°", "± 3.0", "120", "34%", "within"]
    )
    kind, logo = logo_of((tmp_path / "out.html").read_text("utf-8"))
    assert (kind, Image.open(io.BytesIO(logo)).size, b"private" in logo) == ("png", (900, 150), False)

    (tmp_path / "new.svg").write_text(SVG.format(""))
    page = first_page(tmp_path, "a", "--company", "Blowers", "--logo", tmp_path / "new.svg")
    assert ("Blowers" in page.text, "Fans" in page.text) == (True, False)
    assert logo_of((tmp_path / "out.html").read_text("utf-8"))[0] == "svg+xml"


def test_the_master_check_is_the_last_whole_one_before_the_part(ledger, tmp_path):
    write_part(ledger, "a")
    write_master_check(ledger, "pass", is_reference=True)
    write_part(ledger, "b")
    write_master_check(ledger, "fail", "left has drifted")
    write_master_check(ledger, "aborted")
    write_part(ledger, "c")
    write_master_check(ledger, "pass")
    write_part(ledger, "d")
    texts = [first_page(tmp_path, serial).text for serial in "abcd"]
    found = [re.search("Last master check([\\w ]+)", text)[1] for text in texts]
    assert found == ["none on record", "reference taken", "FAILED", "passed"]
    assert ["left has drifted" in text for text in texts] == [False, False, True, False]


def test_a_flexible_rotor_shows_each_probes_highest_vibration(ledger, tmp_path):
    number = ledger.begin_part("a", example_setup("supercritical-shaft").recipe(None))
    for rpm, amplitude in ((900, 80), (1100, 50)):
        ledger.add_reading(number, 1, Reading(rpm, np.full(3, amplitude * 1j), np.ones(3)))
    held = [Residual("middle", value, 1, 20, "um", rpm) for value, rpm in ((4, 1500), (9, 3000), (2, 6000))]
    ledger.finish_part(number, "pass", Verdict(True, "", held))
    text = " ".join(first_page(tmp_path, "a").text.split())
    assert ("middle80.09009.003000± 3.020.045%within" in text, "only up to 1100 rpm" in text) == (True, True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"<html><script>1</script></html>", "not a whole PNG"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a whole PNG"),
        (SVG.format("<script>1</script>").encode(), "must not hold a script"),
        (SVG.format('<g onload="1"/>').encode(), "must not hold a script"),
        (b"\0" * (2**21 + 1), "at most 2 MB"),
        ((6000, 6000), "million pixels"),
    ],
    ids=range(6),
)
def test_a_bad_logo_is_refused(ledger, tmp_path, content, cause):
    write_part(ledger, "a")
    logo = tmp_path / "logo.png"
    logo.write_bytes(content) if isinstance(content, bytes) else Image.new("1", content).save(logo)
    with pytest.raises(InputError, match=rf"logo\.png: .*{cause}"):
        first_page(tmp_path, "a", "--logo", logo)


@pytest.mark.parametrize("length", [10, 200])
def test_it_prints_on_one_sheet_however_long_its_texts_are(ledger, tmp_path, browser, length):
    text = ("Northern Pump Works " * 10)[:length].strip()
    write_master_check(ledger, "fail", text)
    held = [Residual(f"probe {n}", 1, 0.1, 2, "mm/s", 1800) for n in range(8)]
    held += [dataclasses.replace(one, where=text[:40] + one.where, unit="g·mm") for one in held[:4]]
    verdict = Verdict(False, text * 2, held, dict.fromkeys(("customer", "order", "operator"), text))
    ledger.finish_part(ledger.begin_part(text, example_setup().recipe(None)), "fail", verdict)
    Image.new("RGB", (50, 400)).save(tmp_path / "logo.png")
    first_page(tmp_path, text, "--company", text, *["--address", text] * 4, "--logo", tmp_path / "logo.png")
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((tmp_path / "first.html").as_uri())
        assert [page.pdf(format=paper).count(b"/Type /Page\n") for paper in ("A4", "Letter")] == [1, 1]
