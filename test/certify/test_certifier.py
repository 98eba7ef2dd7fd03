from dataclasses import replace

import numpy as np
import pytest
from oracle import glide, kinds, least_gaps, plan_of, sampled, tracks_of

from multi_robot_planner import (
    Bounds,
    Box,
    Cylinder,
    InputError,
    Plan,
    Robot,
    Scenario,
    Sphere,
    Trajectory,
    check,
)
from multi_robot_planner.model.trajectory import joined, standing


def scenario_for(plan, radius=0.3, obstacles=(), bounds=None, **body):
    robots = [
        Robot(
            name=name,
            start=way(0.0)[:3],
            goal=way(way.duration)[:3],
            radius=radius,
            **{"max_speed": 1e5, **body},
        )
        for name, way in plan.items()
    ]
    return Scenario(robots=robots, obstacles=obstacles, bounds=bounds)


def wander(random, offset):
    """Rest to rest, through pieces of random degree and length."""
    parts, here = [], np.append(random.normal(size=3) + offset, 0)
    for _ in range(random.integers(1, 5)):
        *between, there = here + random.normal(size=(random.integers(1, 6), 4)) * [1, 1, 1, 0]
        parts.append(Trajectory([random.uniform(0.3, 2)], [[here, here, *between, there, there]]))
        here = there
    return joined(parts)


@pytest.mark.parametrize("seed", range(60))
def test_robots_graze_exactly_where_dense_sampling_says(seed):
    random = np.random.default_rng(seed)
    offset = 5e6 * (seed % 4 == 0)
    plan = Plan.of({f"r{i}": wander(random, offset) for i in range(3)}, "test")
    base = scenario_for(plan, 1e-6, downwash=random.choice([1.0, 2.5]))
    touching = least_gaps(base, tracks_of(plan, 40_000))[0] / 2
    for change, expected in ((-1e-4, set()), (1e-4, {"robot"})):
        robots = [replace(robot, radius=touching + change) for robot in base.robots]
        assert kinds(replace(base, robots=robots), plan) == expected


@pytest.mark.parametrize("seed", range(60))
def test_obstacles_graze_exactly_where_dense_sampling_says(seed):
    random = np.random.default_rng(seed)
    plan, at = plan_of(a=wander(random, 0)), random.normal(size=2 + seed % 2) * 3
    obstacle = [Sphere(at, 0.3), Box(at, random.random(len(at))), Cylinder(at, 0.3, 0.8)][seed % 3]
    touching = least_gaps(scenario_for(plan, 1e-6, [obstacle]), tracks_of(plan, 40_000))[1]
    assert kinds(scenario_for(plan, max(touching, 0) + 1e-4, [obstacle]), plan) == {"obstacle"}
    assert touching < 1e-3 or check(scenario_for(plan, touching - 1e-4, [obstacle]), plan)


@pytest.mark.parametrize("seed", range(20))
def test_limits_and_bounds_are_tight(seed):
    way = wander(np.random.default_rng(seed), 0)
    times = np.sort(
        np.concatenate([np.linspace(0, way.duration, 40_000), way.knots[1:] - 1e-9, way.knots])
    )
    plan, places = plan_of(a=way), sampled(way, times)[:, :3]
    for order, key in ((1, "max_speed"), (2, "max_accel")):
        peak = np.linalg.norm(sampled(way, times, order)[:, :3], axis=1).max()
        assert check(scenario_for(plan, **{key: peak * 1.0001}), plan)
        assert kinds(scenario_for(plan, **{key: peak * 0.9999}), plan) == {key}
    for change, expected in ((1e-4, set()), (-1e-4, {"bounds"})):
        assert (
            kinds(
                scenario_for(plan, bounds=Bounds(places.min(0) - 1, places.max(0) + change)), plan
            )
            == expected
        )


def test_a_crossing_far_shorter_than_any_sample_is_found_with_who_when_and_how_much():
    plan = plan_of(
        a=glide((-5000, 0, 0), (5000, 0, 0), 3), b=glide((0, -5000, 0.015), (0, 5000, 0.015), 3)
    )
    (violation,) = check(scenario_for(plan, 0.01), plan).violations
    assert (violation.kind, violation.robot, violation.other) == ("robot", "a", "b")
    assert violation.time == pytest.approx(1.5, abs=1e-5)
    assert violation.amount == pytest.approx(0.005, abs=2e-4)
    assert "a and b are 0.00" in str(violation)


def test_a_robot_that_has_arrived_is_still_there():
    plan = plan_of(early=glide((0, 3), (0, 0), 1), late=glide((-9, 0), (9, 0), 40))
    assert check(scenario_for(plan), plan).violations[0].time == pytest.approx(20, abs=0.1)


def test_touching_is_clear_and_margins_count():
    plan = plan_of(a=glide((0, 0), (5, 0)), b=glide((0, 0.6), (5, 0.6)))
    assert check(scenario_for(plan), plan)
    passing = plan_of(a=glide((0, 0), (5, 0)), b=glide((5, 0.65), (0, 0.65)))
    assert check(scenario_for(passing), passing)
    assert kinds(scenario_for(passing, margin=0.05), passing) == {"robot"}


def test_by_controller_skips_only_the_pairs_and_says_so():
    plan = Plan.of(
        {"a": glide((0, 0), (5, 0)), "b": glide((5, 0), (0, 0))}, "test", "by_controller"
    )
    assert kinds(scenario_for(plan), plan) == {"robot"}
    assert "NOT proved" in str(check(scenario_for(plan), plan, open_loop=False))
    walled = check(scenario_for(plan, obstacles=[Box((2, 0), (0.01, 9))]), plan, open_loop=False)
    assert {each.kind for each in walled.violations} == {"obstacle"}


LINE = Trajectory([1.0], [[(0, 0, 0, 0), (1, 0, 0, 0)]])


@pytest.mark.parametrize(
    ("way", "changes", "expected"),
    [
        (glide((0, 0), (1, 0.01)), {}, {"goal"}),
        (glide((0.01, 0), (1, 0)), {}, {"start"}),
        (joined([glide((0, 0), (0.5, 0)), glide((0.51, 0), (1, 0))]), {}, {"pose_jump"}),
        (joined([standing((0, 0, 0, 0)), LINE, standing((1, 0, 0, 0))]), {}, {"velocity_jump"}),
        (LINE, {}, {"start_velocity", "rest"}),
        (LINE, {"start_velocity": (1, 0)}, {"rest"}),
        (glide((0, 0), (1, 0)), {"goal_yaw": 1.0, "start_yaw": -1.0}, {"start_yaw", "goal_yaw"}),
        (
            glide((0, 0), (1, 0, 0, 2 * np.pi)),
            {"goal_yaw": 0.0, "max_turn_rate": 9},
            {"max_turn_rate"},
        ),
        (joined([glide((0, 0), (0.5, 0, 0.1)), glide((0.5, 0, 0.1), (1, 0))]), {}, {"plane"}),
        (glide((0, 0), (1, 0)), {"max_speed": None}, {"max_speed"}),
        (LINE, {"model": "unicycle"}, set()),
        (LINE, {"model": "unicycle", "max_accel": 5}, {"start_velocity", "rest"}),
        (glide((0, 0), (1, 0)), {"model": "unicycle", "max_accel": 5.9}, {"max_accel"}),
        (glide((0, 0), (1, 0)), {"model": "unicycle", "max_accel": 6.0}, set()),
        (glide((0, 0), (1, 0, 0, 0.1)), {"model": "unicycle"}, {"slide"}),
        (
            glide((0, 0, 0, np.pi), (1, 0, 0, np.pi)),
            {"model": "unicycle", "start_yaw": np.pi},
            {"min_speed"},
        ),
        (
            glide((0, 0, 0, np.pi), (1, 0, 0, np.pi)),
            {"model": "unicycle", "start_yaw": np.pi, "min_speed": -1.5},
            set(),
        ),
    ],
)
def test_each_rule_is_reported_by_kind(way, changes, expected):
    robot = Robot(name="a", start=(0, 0), goal=(1, 0), radius=0.1, **{"max_speed": 2.0, **changes})
    assert kinds(Scenario(robots=[robot]), plan_of(a=way)) == expected


def test_duration_order_and_names():
    plan = plan_of(a=glide((0, 0), (1, 0), 2), b=glide((0, 3), (1, 3), 1))
    scenario = scenario_for(plan)
    assert check(replace(scenario, duration=2.0, robots=scenario.robots[::-1]), plan)
    assert kinds(replace(scenario, duration=2.1), plan) == {"duration"}
    with pytest.raises(InputError, match="no trajectory for b"):
        check(scenario, plan_of(a=plan["a"]))
    with pytest.raises(InputError, match="scenario lacks: b"):
        check(replace(scenario, robots=scenario.robots[:1]), plan)


def test_any_sharing_of_interchangeable_goals_will_do():
    robots = [Robot(name=name, start=(0, y), radius=0.1) for name, y in (("a", 0), ("b", 1))]
    scenario = Scenario(robots=robots, goals=[(3, 0), (3, 1)], duration=9.0)
    assert check(scenario, plan_of(a=glide((0, 0), (3, 1), 2), b=glide((0, 1), (3, 0), 9)))
    assert "goal" in kinds(
        scenario, plan_of(a=glide((0, 0), (3, 0), 2), b=glide((0, 1), (3, 0), 9))
    )
