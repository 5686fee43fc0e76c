import numpy as np
import pytest
from scipy.optimize import linprog

from heavyspot.balancing.drilling import HoleShape, fewest_holes

STEEL = 7850
ANGLES = np.arange(360.0)


def test_a_hole_in_a_face_is_a_cone_and_then_a_cylinder():
    shape = HoleShape(4, 118, 50, 8, STEEL, is_radial=False)
    point_mm = 2 / np.tan(np.radians(59))
    assert shape.mass_at_depth_g(1) == pytest.approx(np.pi / 3 * (2 / point_mm) ** 2 * STEEL / 1e6, rel=0.002)
    assert shape.mass_at_depth_g(3) == pytest.approx(4 * np.pi * (3 - 2 * point_mm / 3) * STEEL / 1e6, rel=0.001)
    assert shape.moment_g_mm(0.3) == pytest.approx(15)
    assert shape.depth_mm(0.217) == pytest.approx(3, abs=0.01)


def test_a_deep_radial_hole_loses_radius_and_the_rim_falls_away_from_it():
    shape = HoleShape(6, 180, 20, 12, STEEL, is_radial=True)
    # The integral of (R² - x² - (R - h)²) / 2 over a disc, whose mean x² is D² / 16.
    assert shape.most_g_mm == pytest.approx(9 * np.pi * (400 - 36 / 16 - 64) / 2 * STEEL / 1e6, rel=0.001)
    assert shape.half_width_deg(web_mm=2) == pytest.approx(30)


def test_an_end_mill_takes_its_metal_from_half_its_depth():
    shape = HoleShape(6, 180, 40, 10, STEEL, is_radial=False)
    assert shape.behind_face_mm(shape.mass_at_depth_g(8)) == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(("size", "holes"), [(0.4, 1), (0.99, 1), (1.2, 2), (2.5, 3), (4.5, 5)])
def test_it_takes_no_more_holes_than_their_size_demands(size, holes):
    removal = size * np.exp(1j * np.radians(357.3))
    taken = fewest_holes(removal, ANGLES, np.ones(360, bool), 9, 1.0, 12, 0.02)
    places = np.flatnonzero(taken)
    assert (len(places), taken.max() <= 1) == (holes, True)
    assert abs(taken @ np.exp(1j * np.radians(ANGLES)) - removal) <= 0.02
    assert np.diff(places, append=places[0] + 360).min() >= 9


@pytest.mark.parametrize("seed", range(20))
def test_beside_a_closed_sector_it_takes_about_the_least_metal_that_a_linear_programme_finds(seed):
    random, angles = np.random.default_rng(seed), np.arange(36) * 10.0
    removal = random.uniform(0.5, 4) * np.exp(1j * random.uniform(-0.5, 0.5))
    is_open, pulls = np.cos(np.radians(angles)) < 0.92, np.exp(1j * np.radians(angles))
    taken = fewest_holes(removal, angles, is_open, 1, 1.0, 12, 1e-6)
    least = linprog(
        np.ones(36),
        A_eq=[pulls.real, pulls.imag],
        b_eq=[removal.real, removal.imag],
        bounds=[(0, n) for n in is_open],
    )
    assert not taken[~is_open].any()
    assert taken @ pulls == pytest.approx(removal, abs=1e-5)
    assert taken.sum() <= 1.05 * least.fun


def test_what_cannot_be_reached_is_approached():
    taken = fewest_holes(10 + 0j, ANGLES, np.ones(360, bool), 10, 1.0, 3, 0.01)
    assert dict(zip(np.flatnonzero(taken), taken[taken > 0], strict=True)) == {0: 1, 10: 1, 350: 1}
    assert not fewest_holes(1 + 0j, ANGLES, np.zeros(360, bool), 10, 1.0, 3, 0.01).any()
