"""The page in headless Chromium."""

import cmath
import math

import pytest
from playwright.sync_api import expect

from heavyspot import StandClient
from support.real_time import ServedRig, process
from support.rig import example_setup

MARKUP = "<b>=1+1</b>"


def drawn(locator):
    """Each circle's place, with zero degrees up and angles clockwise, and its radius."""
    circles = locator.evaluate_all("all => all.map(({ cx, cy, r }) => [cx, cy, r].map((one) => one.baseVal.value))")
    return [(complex(-y, x), radius) for x, y, radius in circles]


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_it_follows_the_live_rig_and_goes_stale_with_the_stand_and_then_the_monitor(open_page):
    with ServedRig("fan-line") as rig, rig.service("--quiet") as service:
        publish = service.stdout.readline().split()[2].rstrip(";")
        with process("heavyspot", "monitor", publish, "--port", 0) as monitor, StandClient(publish) as stand:
            page = open_page(monitor.stdout.readline().split()[-1])
            badge, speed = page.locator("#status .badge"), page.locator("#status .reading p").first
            expect(badge).to_have_text("idle")

            stand.start(MARKUP, timeout_s=60)
            expect(page.locator("#status .activity")).to_contain_text("execute · step")
            expect(page.locator("#status .serial")).to_have_text(MARKUP)
            expect(page.locator("#polar circle.live")).to_have_count(2)
            page.wait_for_function(
                "(shown) => Math.abs(parseInt(shown.textContent) - 1800) < 20", arg=speed.element_handle()
            )

            stand.abort(timeout_s=60)
            expect(page.locator("#parts .serial")).to_have_text(MARKUP)
            expect(badge).to_have_text("alarm")
            expect(page.locator("#alarms li.bad")).to_contain_text(["aborted on request"])
            expect(page.locator("#alarms")).to_contain_text(MARKUP)
            assert page.locator("b").count() == 0
            stand.acknowledge(timeout_s=60)
            expect(badge).to_have_text("idle")
            expect(page.locator("#alarms li.bad")).to_have_count(0)

            service.kill()
            expect(page.locator("#status .banner")).to_contain_text("Silent for")
            assert (badge.text_content(), speed.text_content()) == ("no signal", "–rpm")
            expect(page.locator("#polar .dials")).to_have_css("filter", "grayscale(1)")

            expect(page.locator("#offline")).to_be_hidden()
            monitor.terminate()
            expect(page.locator("#offline")).to_contain_text("Nothing on this page is current")
            assert (monitor.wait(), monitor.stderr.read()) == (0, "")


def test_a_late_visitor_sees_the_masses_where_the_rig_has_them(make_stand, make_monitor, open_page):
    stand = make_stand()
    records = [stand.bench.balance_next() for _ in range(3)]
    page = open_page(make_monitor(stand.control).address)
    expect(page.locator("#parts .serial")).to_have_text(["demo-3", "demo-2", "demo-1"])
    expect(page.locator("#status .badge")).to_have_text("pass")
    expect(page.locator("#production")).to_contain_text("3 passed, 0 failed, 0 aborted")
    expect(page.locator("#production .chart .mark")).to_have_count(3)

    for plane, face in zip(stand.setup.recipe(None).plane, page.locator("#rotor figure").all(), strict=True):
        applied = [one for one in records[-1]["truth"]["applied"] if one["z_mm"] == plane.z_mm]
        true_g_mm = sum(cmath.rect(one["g_mm"], math.radians(one["angle_deg"])) for one in applied)
        grams = [title.split()[:2] for title in face.locator(".mass title").all_text_contents()]
        shown_g = sum(
            float(size) / (1000 if unit == "mg" else 1) * place / abs(place)
            for (size, unit), (place, _) in zip(grams, drawn(face.locator(".mass")), strict=True)
        )
        assert shown_g * plane.radius_mm == pytest.approx(true_g_mm, rel=0.06)

    for probe, plot in enumerate(page.locator("#polar figure").all()):
        ((_, circle),), (first, *_, last) = drawn(plot.locator(".tolerance")), drawn(plot.locator(".mark"))
        assert abs(last[0]) < circle < abs(first[0])
        phase_deg = records[-1]["readings"][0]["probes"][probe][1]
        assert first[0] / abs(first[0]) == pytest.approx(cmath.rect(1, math.radians(phase_deg)), abs=0.03)
    expect(page.locator("#polar .legend")).to_contain_text("tolerance as vibration")

    (_, whole_circle), *_ = drawn(page.locator("#polar circle.tolerance"))
    page.get_by_role("button", name="Zoom").click()
    assert drawn(page.locator("#polar circle.tolerance"))[0][1] > 2 * whole_circle
    expect(page.locator("#bode")).to_be_hidden()
    for plane, face in zip(records[-1]["unbalance"], page.locator("#unbalance figure").all(), strict=True):
        ((_, circle),), ((spot, _),) = drawn(face.locator(".tolerance")), drawn(face.locator(".spot"))
        assert spot / abs(spot) == pytest.approx(cmath.rect(1, math.radians(plane["residual_deg"])), abs=0.01)
        assert abs(spot) < circle
        assert float(face.locator("strong").inner_text().split()[0]) == pytest.approx(plane["residual_g_mm"], 0.01)


def test_a_bode_plot_comes_with_a_second_speed(make_stand, make_monitor, open_page):
    stand = make_stand()
    page = open_page(make_monitor(stand.control).address)
    expect(page.locator("#status .badge")).to_have_text("idle")
    for spin, speed_rpm, amplitude in [(1, 900, 8.0), (1, 1200, 9.0), (2, 900, 1.0)]:
        probes = [{"name": "left", "amplitude": amplitude, "phase_deg": 30.0}]
        stand.events.publish("reading", serial="a", spin=spin, speed_rpm=speed_rpm, unit="um", probes=probes)
    expect(page.locator("#bode .after .mark").first).to_be_visible()
    before, after = (drawn(page.locator(f"#bode .{when} .mark"))[0][0] for when in ("before", "after"))
    assert before.real > after.real


def test_a_plant_on_a_phone_with_markup_in_every_name(make_stand, make_monitor, open_page, tmp_path):
    recipe = example_setup("laser-cell").recipe(None)
    planes = [plane.model_dump() | {"name": f"{MARKUP} {plane.name}"} for plane in recipe.plane]
    marked = example_setup("laser-cell", stand={"name": MARKUP}, recipe={"name": MARKUP, "plane": planes})
    laser, silent = make_stand("laser-cell", setup=marked), make_stand()
    monitor = make_monitor(laser.publish, silent.publish, f"ipc://{tmp_path}/nothing")
    page = open_page(monitor.address, 360, 740)
    expect(page.locator(".tile .badge")).to_have_text(["idle", "idle", "no signal"])

    silent.is_heard = False
    serial = MARKUP + "W" * 150
    assert laser.bench.balance_loaded(serial)["verdict"] == "pass"
    laser.events.publish("alarm", code=MARKUP, cause=MARKUP, remedy=MARKUP, serial=serial)
    expect(page.locator(".tile .badge")).to_have_text(["alarm", "no signal", "no signal"])
    expect(page.locator(".tile .banner")).to_contain_text([MARKUP, "Silent for", "Never heard"])
    assert (fits(page), page.locator("b").count()) == (True, 0)

    page.locator(".tile").first.click()
    expect(page.locator("#parts .serial")).to_have_text(serial)
    expect(page.locator("#rotor h3")).to_have_text([plane["name"] for plane in planes])
    expect(page.locator("#rotor .legend")).to_contain_text("metal removed")
    expect(page).to_have_title(f"{MARKUP} · Heavyspot")
    # A laser corrects without stopping, so its path lies within one spin.
    assert page.locator("#polar figure").first.locator(".mark").count() > 1
    assert (fits(page), page.locator("b").count()) == (True, 0)

    silent.is_heard = True
    page.go_back()
    expect(page.locator(".tile .badge")).to_have_text(["alarm", "idle", "no signal"])
