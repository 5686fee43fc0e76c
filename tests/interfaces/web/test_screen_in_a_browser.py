"""The operator's screen in headless Chromium, by touch alone."""

import cmath
import math
import os
import re
import tomllib
from pathlib import Path

import pytest
from playwright.sync_api import TimeoutError as NotYet
from playwright.sync_api import expect

from heavyspot.records.ledger.command_log import CommandReader

MARKUP = "<b>=1+1</b>"
PI, PHONE = (800, 480), (360, 660)

FAULTS_OF_LAYOUT = """(smallest) => {
  const faults = [];
  const isCut = (one) => one.scrollHeight > one.clientHeight + 2 || one.scrollWidth > one.clientWidth + 2;
  for (const one of document.querySelectorAll("body, #next p, #verdict > div, figcaption, .form, .row button")) {
    if (isCut(one)) faults.push(`cut: ${one.textContent}`);
  }
  for (const one of document.querySelectorAll("button")) {
    const { left, top, right, bottom, width, height } = one.getBoundingClientRect();
    if (left < 0 || top < 0 || right > innerWidth || bottom > innerHeight) faults.push(`off: ${one.textContent}`);
    if (width && Math.min(width, height) < smallest) faults.push(`small: ${one.textContent} ${width} ${height}`);
  }
  const stop = document.querySelector("#stop > *");
  const { x, y, width, height } = stop.getBoundingClientRect();
  if (document.elementFromPoint(x + width / 2, y + height / 2) !== stop) faults.push("Stop is covered");
  return faults;
}"""


def look(page, name):
    """Checks the layout on both sizes. With SCREENSHOTS set to a folder, it also saves pictures there."""
    faults = []
    for (width, height), smallest in [(PHONE, 44), (PI, 50)]:
        page.set_viewport_size({"width": width, "height": height})
        faults += page.evaluate(FAULTS_OF_LAYOUT, smallest)
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{width}-{name}.png"))
    assert faults == [], name


def tap(page, *ids):
    for one in ids:
        page.locator(f'[data-id="{one}"]').last.tap()


def keys(page, text):
    tap(page, *(f"key-{key}" for key in text))


def command(page, name):
    """As a person would, it taps again if the screen did nothing, which a busy computer can cause."""
    for _ in range(5):
        try:
            with page.expect_response("**/api/tap", timeout=20_000) as sent:
                tap(page, name)
        except NotYet:
            continue
        if (said := sent.value.json()) != {"refusal": "stale"}:
            return said
    return pytest.fail(f"{name} was never taken")


def verdict(page):
    return page.locator("#verdict strong")


def place_of(circle):
    return complex(-float(circle.get_attribute("cy")), float(circle.get_attribute("cx")))


def logged(stand):
    reader = CommandReader(stand.setup.database)
    stand.callback(reader.close)
    return [entry["request"] for entry in reader.newest(1000)]


def test_a_fan_is_balanced_from_the_recipe_to_the_certificate(make_working_stand, make_screen, open_page):
    stand = make_working_stand("bench-fan")
    page = open_page(make_screen(stand).address, *PI)
    tap(page, "recipe")
    look(page, "recipes")
    assert command(page, "recipe-blower") == {}
    tap(page, "serial")
    keys(page, "FAN-177")
    tap(page, "key-erase")
    look(page, "keys")
    tap(page, "ok", "order")
    keys(page, "Z9")
    tap(page, "ok")
    look(page, "ready")
    assert command(page, "start") == {}

    fitted, sentence = [], page.locator("#next p strong")
    for step in range(60):
        expect(page.locator("#next .go:enabled")).to_be_visible()
        if verdict(page).inner_text() != "YOUR TURN":
            break
        order = sentence.inner_text().replace("\xa0", " ")
        if step in (0, 1, 8):
            look(page, f"step-{step}")
        if order.startswith("Close the guard"):
            button = "guardClosed"
        elif off := re.fullmatch(r"Take the [\d.]+ g off hole (\d+) of (.+)\.", order):
            stand.by_hand(f"off {off[2]} {off[1]}")
            button = "done"
        else:
            mass_g, hole, plane = re.fullmatch(r"Fit ([\d.]+) g in hole (\d+) of (.+)\.", order).groups()
            marked = page.locator("figure", has_text=plane).locator("circle.target")
            assert cmath.rect(86, math.radians(15 * (int(hole) - 1))) == pytest.approx(place_of(marked))
            button = "done"
            if not fitted:
                mass_g, hole, button = f"{1.25 * float(mass_g):g}", str(int(hole) % 24 + 1), "ok"
                tap(page, "amend")
                keys(page, mass_g)
                tap(page, "hole")
                keys(page, hole)
                look(page, "amend")
            stand.by_hand(f"fit {plane} {hole} {mass_g}")
            fitted.append((plane, int(hole), float(mass_g)))
        situation = page.evaluate("import('./static/screen/link.js').then(({ link }) => link.view.situation)")
        assert command(page, button) == {}
        page.evaluate(
            """async (old) => {
              const { link } = await import("./static/screen/link.js");
              while (link.view.situation === old) await new Promise(requestAnimationFrame);
            }""",
            situation,
        )

    expect(verdict(page)).to_have_text("PASS")
    look(page, "pass")
    (record,) = stand.said("part")
    assert (record["serial"], record["order"], stand.rig.truth()["within_tolerance"]) == ("FAN-17", "Z9", True)
    placed = [(one["plane"], one["hole"], one["mass_g"]) for one in record["actions"] if one["kind"] == "place"]
    assert placed == fitted
    assert {(one["by"], one["via"]) for one in logged(stand)} == {("screen at 127.0.0.1", "screen")}

    tap(page, "unit-g", "unit-mm")
    for plane, card in zip(record["unbalance"], page.locator("figure").all(), strict=True):
        amount, unit = card.locator(".amount").inner_text().split()
        assert (float(amount), unit) == (pytest.approx(plane["residual_g_mm"] / 720.078, rel=0.01), "oz·in")
        assert card.locator(".angle").inner_text() == f"{round(plane['residual_deg']) % 360}°"
        assert abs(place_of(card.locator(".spot"))) < float(card.locator(".tolerance").get_attribute("r"))
    look(page, "ounces")

    tap(page, "certificate")
    paper = page.frame_locator("iframe").locator("body")
    expect(paper).to_contain_text("Balancing certificate")
    expect(paper).to_contain_text("FAN-17")
    look(page, "certificate")
    tap(page, "close")
    assert command(page, "nextPart") == {}
    expect(verdict(page)).to_have_text("READY")
    expect(page.locator("[data-id=start]")).to_be_disabled()


def test_a_new_type_is_made_from_the_sketch_and_drilled(make_working_stand, make_screen, open_page):
    stand = make_working_stand("drill-cell")
    page = open_page(make_screen(stand).address, *PI)
    tap(page, "recipe", "new-type", "name")
    keys(page, "M2")
    tap(page, "ok")
    for number in ["70", "160", "70", "75", "75", "12", "90000", "3000", "2.5"]:
        keys(page, number)
        tap(page, "onwards")
    look(page, "new-type")
    assert command(page, "save")["refusal"] == "refused"
    expect(page.locator("#notice")).to_contain_text("top_rpm")
    look(page, "refused")
    assert stand.setup.type_files() == []

    tap(page, "notice", "top_rpm")
    keys(page, "1200")
    assert command(page, "save") == {}
    expect(page.locator("#work [data-id=recipe] span")).to_have_text("M2")
    (file,) = stand.setup.type_files()
    sizes = {"a_mm": 70, "b_mm": 160, "c_mm": 70, "r1_mm": 75, "r2_mm": 75}
    assert sizes.items() <= tomllib.loads(file.read_text())["dimensions"].items()

    tap(page, "serial", "key-1", "ok")
    assert command(page, "start") == {}
    expect(verdict(page)).to_have_text(re.compile("PASS|FAIL|ABORTED"))
    assert verdict(page).inner_text() == "PASS"
    look(page, "drilled")
    assert (stand.said("part")[0]["recipe"], stand.rig.truth()["within_tolerance"]) == ("M2", True)


def test_a_login_a_scanner_a_double_tap_a_hold_and_stop(make_working_stand, make_screen, open_page, locks):
    stand = make_working_stand("bench-fan")
    page = open_page(make_screen(stand, **locks).address, *PHONE)
    page.get_by_label("User").fill("Night shift ")
    page.get_by_label("Password").fill("pass wörd")
    page.get_by_role("button", name="Log in").tap()
    expect(verdict(page)).to_have_text("READY")
    page.keyboard.type(f"{MARKUP}\n")
    expect(page.locator("[data-id=serial] span")).to_have_text(MARKUP)
    assert (logged(stand), command(page, "start")) == ([], {})

    expect(verdict(page)).to_have_text("YOUR TURN")
    stand.may_run.clear()
    assert [command(page, "guardClosed"), command(page, "hold")] == [{}, {}]
    stand.may_run.set()
    expect(verdict(page)).to_have_text("HELD")
    look(page, "held")
    assert command(page, "resume") == {}

    # The page's clock stands still, so the second tap comes at once however slow this computer is.
    go = page.locator("#next .go")
    expect(go).to_have_text("Start rotor")
    expect(go).to_be_enabled()
    page.evaluate("() => { const now = performance.now(); performance.now = () => now; }")
    assert command(page, "guardClosed") == {}
    expect(go).to_have_text("Done")
    go.tap(force=True)
    page.keyboard.type("another serial\n")
    page.evaluate("delete performance.now")

    tap(page, "amend")
    assert command(page, "stop") == {}
    expect(verdict(page)).to_have_text("ABORTED")
    expect(page.locator("#dialog")).to_be_hidden()
    look(page, "aborted")
    assert sorted(one["op"] for one in logged(stand)) == ["abort", "answer", "answer", "hold", "resume", "start"]
    assert {one["by"] for one in logged(stand)} == {"night shift at 127.0.0.1"}
    assert (stand.said("part")[0]["operator"], page.locator("b").count()) == ("night shift", 0)


def test_stop_now_and_a_lost_connection_cover_all_but_stop(make_working_stand, make_screen, open_page):
    stand = make_working_stand("bench-fan")
    screen = make_screen(stand)
    page = open_page(screen.address, *PI)
    tap(page, "serial")
    why = "The vibration is 31 mm/s, above the trip level of 25"
    stand.events.publish("prompt", id="a", kind="stop-now", text="", why=why, answers=False, is_open=True)
    expect(page.locator("#next")).to_have_text(f"STOP THE MOTOR NOW!{why}")
    expect(page.locator("#dialog")).to_be_hidden()
    look(page, "stop-now")

    stand.is_heard = False
    expect(page.locator("#cover")).to_contain_text("No signal from the stand")
    assert page.locator("#verdict").inner_text().split() == ["?", "NO", "SIGNAL", "–", "rpm"]
    look(page, "lost")
    stand.is_heard = True
    expect(page.locator("#cover")).to_be_hidden()

    screen.close()
    expect(page.locator("#cover")).to_contain_text("No connection to the screen's server")
    tap(page, "stop")
    expect(page.locator("#notice")).to_contain_text("STOP was not confirmed")


def test_unless_the_stand_allows_commands_it_is_a_display(make_working_stand, make_screen, open_page):
    stand = make_working_stand("four-disk", more_toml="")
    page = open_page(make_screen(stand).address, *PI)
    expect(page.locator("#stop")).to_have_text("Display only")
    planes = [plane.model_dump() for plane in stand.bench.recipe.plane]
    stand.events.publish("state", state="execute", serial="shaft", setup={"planes": planes})
    site = {"plane": planes[1]["name"], "hole": 3, "angle_deg": 45, "radius_mm": 50, "mass_g": 2}
    stand.events.publish("prompt", id="a", kind="fit", text="", answers=True, is_open=True, **site)
    expect(verdict(page)).to_have_text("YOUR TURN")
    expect(page.locator("figure")).to_have_count(len(planes))
    look(page, "display")
    assert page.locator("button").all_inner_texts() == ["g", "mm"]
