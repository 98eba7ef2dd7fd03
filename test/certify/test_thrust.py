"""The limits on thrust are proved tightly, and planners use what they allow."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import (
    THRUST,
    assert_flown,
    assert_sound,
    crazyflie,
    glide,
    kinds,
    plan_of,
    sampled,
    together,
)

from multi_robot_planner import (
    InputError,
    NoPlanError,
    Robot,
    Scenario,
    Trajectory,
    check,
    export_plan,
    plan,
    simulate,
)
from multi_robot_planner.formats.flown_files import read_flown
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.model.trajectory import joined
from testbed import choreographies, families

LIMITS = {"min_thrust": 5.0, "max_thrust": 15.0, "max_tilt": 0.7, "max_body_rate": 4.0}


def alone(way, **limits):
    robot = Robot(name="a", start=way(0)[:3], goal=way(way.duration)[:3], radius=0.1, **limits)
    return Scenario(robots=[robot], duration=way.duration)


@pytest.mark.parametrize(
    ("goal", "key", "peak"),
    [
        ((0, 0, 2), "min_thrust", 9.81 - 6),
        ((0, 0, 2), "max_thrust", 9.81 + 6),
        ((1, 0, 1), "max_thrust", np.hypot(9.81, 6)),
        ((0.6, 0.8, 1), "max_tilt", np.arctan(6 / 9.81)),
        ((1, 0, 0.5), "max_tilt", np.arctan(6 / (9.81 - 3))),
    ],
)
def test_a_glide_that_just_breaks_a_limit(goal, key, peak):
    """It starts at six times its length in m/s^2."""
    way, step = glide((0, 0, 1), goal), 0.003 * peak * (-1 if key == "min_thrust" else 1)
    assert kinds(alone(way, **{key: peak + step}), plan_of(a=way)) == set()
    assert kinds(alone(way, **{key: peak - step}), plan_of(a=way)) == {key}


def test_a_body_rate_counts_the_turning_of_thrust_and_not_its_growth():
    def quintic(goal):
        return Trajectory([1.0], [[(0, 0, 1, 0)] * 3 + [(*goal, 0)] * 3])

    level, upright, peak = quintic((1, 0, 1)), quintic((0, 0, 2)), 60 / 9.81
    assert kinds(alone(level, max_body_rate=1.003 * peak), plan_of(a=level)) == set()
    assert kinds(alone(level, max_body_rate=0.997 * peak), plan_of(a=level)) == {"max_body_rate"}
    assert kinds(alone(upright, max_body_rate=0.01), plan_of(a=upright)) == set()
    sudden = glide((0, 0, 1), (1, 0, 1), 9.0)
    assert "start_acceleration" in kinds(alone(sudden, max_body_rate=99), plan_of(a=sudden))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("key", THRUST)
def test_a_limit_is_proved_exactly_where_dense_sampling_says(key, seed):
    random = np.random.default_rng(seed)
    a, b, c, d = random.normal(scale=0.4, size=(4, 4))
    way = joined(
        [
            Trajectory([random.uniform(1.5, 2.5)], [[p, p, p, q, r, a, a, a]])
            for p, q, r in ((a, b, c), (a, d, b))
        ]
    )
    times = np.union1d(np.linspace(0, way.duration, 20_000), [*way.knots, *(way.knots[1:] - 1e-12)])
    values = THRUST[key](sampled(way, times, 2)[:, :3], sampled(way, times, 3)[:, :3])
    peak, sign = (values.min(), -1) if key == "min_thrust" else (values.max(), 1)
    step = 0.001 * (9.81 - peak if sign < 0 else peak) * sign
    for bound, expected in ((peak + step, set()), (peak - step, {key})):
        verdict = check(alone(way, **{key: bound}), plan_of(a=way))
        assert {each.kind for each in verdict.violations} == expected
        assert verdict.figures.peaks[key].value == pytest.approx(peak, abs=3e-4)


@pytest.mark.parametrize("seed", range(12))
def test_what_planners_derive_from_the_limits_agrees_with_sampling(seed):
    random = np.random.default_rng(seed)
    ranges = {"min_thrust": (0, 9), "max_thrust": (10.5, 25), "max_tilt": (0.1, 1.4)}
    stated = {key: random.uniform(*ranges[key]) for key in ranges if random.random() < 0.7}
    ways = random.normal(size=(200, 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    robots = [
        Robot(name=f"r{k}", start=(k, 0, 1), goal=(k, 1, 1), radius=0.1, max_accel=30, **stated)
        for k in range(len(ways))
    ]
    problem = Problem(Scenario(robots=robots))

    def is_allowed(sizes):
        allowed, accel = sizes <= 30, sizes[:, None] * ways
        for key, bound in stated.items():
            values = THRUST[key](accel, 0 * accel)
            allowed &= values >= bound if key == "min_thrust" else values <= bound
        return allowed

    most = problem.accel_along(ways)
    assert is_allowed(0.9999 * most).all()
    assert not is_allowed(1.0001 * most).any()
    assert 0.8 * most.min() <= problem.max_accel[0] <= most.min() + 1e-9
    assert most.max() <= problem.peak_accel[0] + 1e-9


def with_thrust(scenario, **changes):
    robots = [replace(robot, **LIMITS | changes) for robot in scenario.robots]
    return replace(scenario, robots=robots)


@pytest.mark.parametrize(
    "scenario",
    [
        choreographies.racers(0),
        together(choreographies.racers(1)),
        with_thrust(families.pads(0), max_body_rate=1.0),
        with_thrust(families.window(0), max_accel=None),
        with_thrust(families.mixed_drones(0), max_tilt=0.1),
        with_thrust(choreographies.zigzags(0, 6, 10), max_accel=None),
    ],
    ids=["racers", "together", "pads", "window", "little tilt", "references"],
)
def test_auto_meets_them(scenario):
    assert_sound(scenario, plan(scenario))


def test_they_are_used_where_they_allow_more_than_a_norm():
    racers = choreographies.racers(0)
    within = with_thrust(racers, **dict.fromkeys(LIMITS), max_accel=4.81, max_jerk=20)
    quick, slow = plan(racers), plan(within)
    assert quick.certificate.figures.peaks["max_accel"].value > 7
    assert sum(each.duration for each in quick.values()) < 0.93 * sum(
        each.duration for each in slow.values()
    )
    assert_flown(racers, simulate(racers, quick))


@pytest.mark.parametrize("form", ["csv", "crazyflie"])
@pytest.mark.parametrize("key", LIMITS)
def test_exported_files_are_held_to_them(key, form, tmp_path):
    scenario = choreographies.racers(0, 2)
    result = plan(scenario)
    export_plan(result, tmp_path / "out", form)
    peak = result.certificate.figures.peaks[key].value
    hover = 9.81 * ("thrust" in key)
    tight = with_thrust(scenario, **{key: hover + (peak - hover) / 3})
    for held_to, expected in ((scenario, set()), (tight, {key})):
        files = read_flown(tmp_path / "out", held_to)
        assert {each.kind for each in files.certify(*files.matched(held_to)).violations} == expected


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"max_thrust": 0.6}, "m/s\\^2, and must be above the 9.81 of hovering"),
        ({"min_thrust": 9.81}, "must be below"),
        ({"max_tilt": 30}, "degrees"),
        ({"max_tilt": 2}, "max_tilt"),
        ({"max_body_rate": 0}, "max_body_rate"),
    ],
)
def test_a_limit_that_no_drone_has_is_refused(limits, words):
    with pytest.raises(InputError, match=words):
        crazyflie("a", (0, 0, 1), (1, 0, 1), **limits)


def test_a_duration_too_short_for_the_tilt_is_refused():
    robot = crazyflie("a", (0, 0, 1), (2, 0, 1), max_tilt=0.02)
    with pytest.raises(NoPlanError, match=r"a duration of [67]\.\d s would do"):
        plan(Scenario(robots=[robot], duration=2.5))
