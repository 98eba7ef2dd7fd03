"""Corridors are proved tightly, and the figures of deviation and cost are right."""

from itertools import pairwise

import numpy as np
import pytest
from oracle import deviations_of, glide, kinds, plan_of, sampled

from multi_robot_planner import Robot, Scenario, Trajectory, Waypoint, check
from multi_robot_planner.model.trajectory import joined


def guided(way, **keys):
    ends = {"start": way(0)[:3], "goal": way(way.duration)[:3]}
    return Scenario(robots=[Robot(name="a", radius=0.1, max_speed=99, **ends | keys)])


def assert_holds_only(width, way, **keys):
    assert kinds(guided(way, corridor=width + 1e-3, **keys), plan_of(a=way)) == set()
    assert kinds(guided(way, corridor=width - 1e-3, **keys), plan_of(a=way)) == {"corridor"}


def test_a_bulge_that_just_leaves_the_straight_line():
    a, b = (0, 0, 1, 0), (4, 0, 1, 0)
    assert_holds_only(0.375, Trajectory([5.0], [[a, a, (2, 1, 1, 0), b, b]]))


def test_a_corner_that_is_cut_just_too_much():
    a, b = (0, 0, 1, 0), (2, 2, 1, 0)
    assert_holds_only(1.0, glide(a, b, 5.0), via=[Waypoint((2, 0, 1), 1.5)])


def test_a_robot_on_the_path_of_its_reference_that_is_just_too_early():
    """A cubic glide leads a steady one by at most 1 / (6 sqrt 3) of the way."""
    way = glide((0, 0, 1), (4, 0, 1), 8.0)
    assert_holds_only(4 / 108**0.5, way, follow=[[0, 0, 0, 1], [8, 4, 0, 1]])


def test_a_reference_counts_between_close_rows_and_after_the_robot_has_stopped():
    way = glide((0, 0, 1), (0.01, 0, 1))
    rows = [[50, 0.01, 0, 1], [50.001, 0.01, 0.7, 1], [50.002, 0.01, 0, 1]]
    assert_holds_only(0.7, way, follow=rows)
    (broken,) = check(guided(way, follow=rows, corridor=0.5), plan_of(a=way)).violations
    assert (broken.time, broken.amount) == pytest.approx((50.001, 0.2), abs=1e-4)


def wandering(random):
    stops = random.normal(size=(4, 4))
    return stops[:, :3], joined(
        [
            Trajectory([random.uniform(1, 3)], [[a, a, *(a + random.normal(size=(2, 4))), b, b]])
            for a, b in pairwise(stops)
        ]
    )


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("key", ["follow", "via"])
def test_a_corridor_is_proved_exactly_where_dense_sampling_says(key, seed):
    random = np.random.default_rng(seed)
    stops, way = wandering(random)
    times = np.sort(random.uniform(0, 1.3 * way.duration, 6))
    rows = np.column_stack([times, random.normal(size=(6, 3))])
    keys = {key: rows if key == "follow" else stops[1:-1].tolist()}
    scenario = guided(way, corridor=99, **keys)
    times, distances = deviations_of(scenario.robots[0], way, 40_000)
    assert_holds_only(distances.max(), way, **keys)
    found = check(scenario, plan_of(a=way)).figures.deviations["a"]
    assert found.largest == pytest.approx(distances.max(), abs=3e-4)
    assert np.interp(found.time, times, distances) == pytest.approx(found.largest, abs=1e-3)
    rms = np.sqrt(np.mean(distances[times <= rows[-1, 0]] ** 2))
    assert found.rms == (pytest.approx(rms, rel=1e-3) if key == "follow" else None)


@pytest.mark.parametrize("seed", range(4))
def test_length_effort_and_jerk_agree_with_dense_sampling(seed):
    _, way = wandering(np.random.default_rng(seed))
    times = (np.arange(50_000) + 0.5) / 50_000 * way.duration
    speed, accel, jerk = (np.linalg.norm(sampled(way, times, k)[:, :3], axis=1) for k in (1, 2, 3))
    expected = way.duration * np.mean([speed, accel**2, jerk**2], axis=1)
    costs = check(guided(way), plan_of(a=way)).figures.costs["a"]
    assert (costs.length, costs.effort, costs.jerk) == pytest.approx(expected, rel=2e-3)
