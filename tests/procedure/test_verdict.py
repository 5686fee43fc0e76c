"""The verdict's arithmetic, on coefficients and readings that are chosen so that the answer is a closed form."""

import numpy as np
import pytest

from heavyspot.procedure import limits, verdict
from heavyspot.procedure.gauge import mean_of
from heavyspot.procedure.requests import Reading, Residual
from support.rig import example_setup

WHOLE_G_MM = 239.6
"""G6.3 for the fan's 11.95 kg at 3000 rpm."""
INFLUENCE = ((0.01, 0), (0, 0.02))
ONE_PLANE = [example_setup().recipe(None).plane[0].model_dump()]


def fan(**changes):
    return example_setup(recipe=changes).recipe(None)


def reading(*vector, sigma=0.0):
    return Reading(1800, np.array(vector, complex), np.full(2, sigma))


def held(measured, influence=INFLUENCE, sigma=0.0, **recipe):
    """`sigma` is that of each component of each coefficient, and the drawn ones have just that scatter."""
    influence = np.array(influence, complex)
    each = np.eye(influence.size).reshape(-1, *influence.shape) * np.sqrt(2 * influence.size) * sigma
    found = verdict.unbalance_residuals(fan(**recipe), measured, influence, influence + np.vstack([each, -each]))
    return found and {one.where: one for one in found}


def residual(value, sigma=0.0):
    return Residual("probe", value, sigma, 10.0, "um", 1800)


@pytest.mark.parametrize(("value", "sigma", "passes"), [(6.9, 1, True), (7.1, 1, False), (3, 2.4, False)])
def test_every_residual_must_be_three_sigma_inside_its_limit(value, sigma, passes):
    assert limits.is_within([residual(1), residual(value, sigma)]) is passes


def test_usage_is_the_worst_share_of_a_limit():
    assert limits.usage([residual(2), residual(7)]) == pytest.approx(0.7)


def test_a_vibration_carries_the_noise_and_shares_of_itself():
    recipe = fan(tolerance={"vibration": 2, "sensor_sigma": 0.015})
    first, _ = verdict.vibration_residuals(recipe, reading(12j, 1, sigma=0.05))
    assert (first.value, first.sigma, first.limit) == pytest.approx((12, np.hypot(0.05, 12 * 0.025), 2))
    assert verdict.vibration_residuals(fan(), reading(12, 1)) == []


def test_bearings_take_the_planes_unbalance_by_the_lever_rule():
    # 100 and -40 g·mm, at a quarter and three quarters of the span.
    found = held(reading(1, -0.8))
    values = {"left bearing": 65, "right bearing": 5, "back plate": 100, "shroud": 40}
    assert {where: each.value for where, each in found.items()} == pytest.approx(values)
    assert [each.limit for each in found.values()] == pytest.approx([WHOLE_G_MM / 2] * 4, rel=1e-3)


def test_planes_outside_the_bearings_get_less_and_the_heavier_side_more():
    found = held(reading(1, 0), tolerance={"bearings_z_mm": [150, 250], "centre_z_mm": 190})
    assert [each.limit / WHOLE_G_MM for each in found.values()] == pytest.approx([0.6, 0.4, 0.3, 0.2], rel=1e-3)
    assert (found["left bearing"].value, found["right bearing"].value) == pytest.approx((150, 50))


def test_one_plane_has_the_whole_allowance():
    (only,) = held(reading(3, 4), [[0.03], [0.04]], plane=ONE_PLANE, tolerance={"bearings_z_mm": None}).values()
    assert (only.value, only.limit) == pytest.approx((100, WHOLE_G_MM), rel=1e-3)


def test_one_overhung_plane_is_held_at_the_bearings_too():
    geometry = {"bearings_z_mm": (0, 100), "centre_z_mm": 120}
    found = held(reading(1, 1), [[0.01], [0.01]], plane=[ONE_PLANE[0] | {"z_mm": 300}], tolerance=geometry)
    assert (found["left bearing"].value, found["right bearing"].value) == pytest.approx((200, 300))


def test_api_allows_4w_over_n():
    found = held(reading(0, 0), tolerance={"grade": None, "api": True})
    assert found["left bearing"].limit == pytest.approx(6350 * 11.95 / 2 / 3000, rel=1e-3)


def test_noise_the_next_spin_and_the_coefficients_error_all_reach_the_unbalance():
    found = held(reading(1, 0, sigma=0.05), sigma=0.0012)
    assert (found["back plate"].sigma, found["shroud"].sigma) == pytest.approx((np.hypot(13, 2), 6.5))


@pytest.mark.parametrize(("sigma", "is_judged"), [(0.0024, True), (0.0026, False)])
def test_coefficients_that_cannot_tell_the_planes_apart_give_no_verdict(sigma, is_judged):
    assert (held(reading(0, 0), sigma=sigma) is not None) is is_judged


def test_planes_with_the_same_effect_give_no_verdict():
    assert held(reading(0, 0), [[0.01, 0.01], [0.02, 0.02]]) is None


def test_a_vibration_allows_for_the_sensors_scale_and_the_next_spin():
    def passes(amplitude, **tolerance):
        recipe = fan(tolerance={"vibration": 1.0} | tolerance)
        return limits.is_within(verdict.vibration_residuals(recipe, reading(amplitude, 0)))

    assert [passes(0.87), passes(0.9), passes(0.9, sensor_sigma=0), passes(0.96, sensor_sigma=0)] == [1, 0, 1, 0]


@pytest.mark.parametrize(("last", "sigma"), [(1, 0.1 / 2), (3, np.sqrt(1 / 2) / 2)])
def test_one_reading_that_seemed_unsettled_widens_a_mean_only_if_it_differs(last, sigma):
    readings = [*[reading(1, 0, sigma=0.1)] * 3, reading(last, 0, sigma=0.4)]
    assert mean_of(readings).sigma[0] == pytest.approx(sigma)


def test_a_mean_is_no_surer_than_its_readings_scatter():
    mean = mean_of([reading(value, 0, sigma=0.1) for value in (1, 3)])
    assert (*mean.vector, *mean.sigma) == pytest.approx((2, 0, np.sqrt(1 / 2), np.sqrt(0.01 / 2)))
