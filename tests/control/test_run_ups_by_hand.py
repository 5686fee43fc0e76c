"""A flexible rotor on a manual drive."""

import numpy as np
import pytest

from heavyspot.control.forewarning import Forewarning
from heavyspot_hil.person import PersonAtBench

BY_HAND = {"drive": {"driver": "manual"}, "placer": {"series": {"step_g": 0.02, "largest_g": 3}}}


def warned_and_reached(peak, damping, pace=0.08, delay_s=1.0):
    """A settled Jeffcott rotor is run up, with a ceiling of 0.8 and a trip level of 1."""
    times_s = np.arange(0, 1.3 / pace, 0.04)
    ratio = 0.2 + pace * times_s
    levels = 2 * damping * peak * ratio**2 / np.abs(1 - ratio**2 + 2j * damping * ratio)
    forewarning = Forewarning(harmless=0.05, power=2)
    seen = zip(times_s, 1000 * ratio, levels, strict=True)
    warned_s = next((moment[0] for moment in seen if forewarning.foreseen(*moment) > 0.8), None)
    return warned_s is not None, levels[times_s <= (warned_s or np.inf) + delay_s].max()


@pytest.mark.parametrize("damping", [0.02, 0.05, 0.1])
@pytest.mark.parametrize("peak", [1.2, 3, 10])
def test_a_person_is_warned_in_time_to_stay_under_the_trip_level(peak, damping):
    is_warned, reached = warned_and_reached(peak, damping)
    assert is_warned
    assert reached < 1


@pytest.mark.parametrize("damping", [0.005, 0.05])
def test_a_low_peak_is_passed_however_sharp_it_is(damping):
    assert not warned_and_reached(0.15, damping)[0]


@pytest.mark.slow
def test_a_rotor_too_rough_for_its_critical_speed_is_balanced_with_a_few_plain_orders(make_bench):
    speeds = {"top_rpm": 3000, "critical_rpm": [1600], "slow_roll_rpm": None}
    bench = make_bench(
        "fan-line",
        BY_HAND,
        {"speeds": speeds, "tolerance": {"grade": None, "vibration": 0.6}},
        rotor={
            "bearing": [{"z_mm": z, "kxx_n_m": 1.6e5, "kyy_n_m": 1.6e5} for z in (0, 400)],
            "modal_damping": 0.04,
        },
        rig={
            "unbalance": {"between_g_mm": [100, 150]},
            "placer": {"step_g": 0.02, "bins": 150},
            "motor": {"coast_rpm_s": 300},
            "judge": {"top_rpm": 3000, "vibration": 0.6, "permissible_g_mm": None},
        },
    )
    person, orders = PersonAtBench(bench.rig, bench.recipe), []
    obey = person.tell
    person.tell = lambda text: (orders.append(text), obey(text))
    bench.controller.attend(person)
    part = bench.balance_next()
    truth = part["truth"]
    assert max(peak["before"] for peak in truth["peaks"]) > bench.recipe.limits.trip > truth["highest_vibration"]
    assert (part["verdict"], truth["within_tolerance"], truth["unsafe_events"]) == ("pass", True, 0), part["reason"]
    assert any(order.startswith("STOP NOW") for order in orders)
    assert len(orders) <= 1 + 3 * truth["spins"]
    held_rpm = [each["speed_rpm"] for each in bench.said("reading") if is_held(each)]
    assert held_rpm
    assert all(abs(rpm / peak["speed_rpm"] - 1) > 0.08 for rpm in held_rpm for peak in truth["peaks"])


def is_held(reading):
    return reading["purpose"] != "sweep" and not (reading["estimated"] or reading["backed_off"])
