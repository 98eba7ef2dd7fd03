"""The banded fit against dense algebra."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from multi_robot_planner.formats.banded_fit import FIXED, Rows, Rule, fit, hold

FREE = slice(FIXED, -FIXED)


def spline(seed):
    random = np.random.default_rng(seed)
    breaks = np.cumsum(random.uniform(0.2, 1, 9))
    knots = np.pad(np.repeat(breaks[:-1], 2 + seed % 4), 8, constant_values=(0, breaks[-1]))
    times = np.linspace(0, breaks[-1], 600)
    return knots, times, np.sin(times[:, None] * random.uniform(1, 3, 4))


@pytest.mark.parametrize("seed", range(4))
def test_rows_and_their_fit_are_those_of_dense_least_squares(seed):
    knots, times, wanted = spline(seed)
    dense, found = BSpline(knots, np.eye(len(knots) - 8), 7), np.ones((len(knots) - 8, 4))
    weights, expected = 1 + 999 * (np.arange(len(times)) == 70), found.copy()
    design = weights[:, None] * dense(times)
    missing = weights[:, None] * wanted - design @ expected
    expected[FREE] += np.linalg.lstsq(design[:, FREE], missing, rcond=None)[0]
    fit(found, Rows.at(knots, times, 0, weights), wanted)
    assert np.allclose(found, expected, atol=1e-5)
    assert np.allclose(Rows.at(knots, times, 2, 1.0).of(found), dense(times, 2) @ found)


@pytest.mark.parametrize("seed", range(4))
def test_a_rule_is_held_and_the_ends_stay(seed):
    knots, times, wanted = spline(seed)
    wanted *= np.sin(np.pi * times / times[-1])[:, None] ** 4
    rows, found = Rows.at(knots, times, 0, 1.0), np.zeros((len(knots) - 8, 4))
    fit(found, rows, wanted)
    reach, ones = 0.8 * np.linalg.norm(wanted, axis=1).max(), np.ones(len(times))
    rule = Rule(rows._replace(weights=3 * ones), 0 * wanted, 0 * wanted, reach * ones, ones / 1e3)
    hold(found, rows, [rule], 400)
    assert 0.95 * reach < np.linalg.norm(rows.of(found), axis=1).max() <= reach + 1e-3
    assert not np.delete(found, FREE, 0).any()
