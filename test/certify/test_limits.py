"""Every entry of `LIMITS` is proved tightly, met by the planners, or refused by name."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_flown, assert_sound, crazyflie, glide, kinds, plan_of, sampled, turtlebot

from multi_robot_planner import (
    InfeasibleError,
    InputError,
    Robot,
    Scenario,
    Sphere,
    Trajectory,
    check,
    plan,
    simulate,
)
from multi_robot_planner.model.limits import LIMITS
from multi_robot_planner.model.trajectory import joined
from testbed import families

# What each limit bounds, written apart from the package. `rate(n)` is the n-th derivative.
QUANTITIES = {
    "max_speed": lambda rate: np.linalg.norm(rate(1)[:, :3], axis=1),
    "max_accel": lambda rate: np.linalg.norm(rate(2)[:, :3], axis=1),
    "max_jerk": lambda rate: np.linalg.norm(rate(3)[:, :3], axis=1),
    "max_turn_rate": lambda rate: np.abs(rate(1)[:, 3]),
    "max_climb": lambda rate: rate(1)[:, 2],
    "max_descent": lambda rate: -rate(1)[:, 2],
}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("key", [limit.key for limit in LIMITS])
def test_a_limit_is_proved_exactly_where_dense_sampling_says(key, seed):
    random = np.random.default_rng(seed)
    a, b, c, d = random.normal(size=(4, 4))
    way = joined(
        [
            Trajectory([random.uniform(0.5, 2)], [[p, p, p, q, r, a, a, a]])
            for p, q, r in ((a, b, c), (a, d, b))
        ]
    )
    times = np.union1d(np.linspace(0, way.duration, 20_000), [*way.knots, *(way.knots[1:] - 1e-12)])
    peak = QUANTITIES[key](lambda order: sampled(way, times, order)).max()
    for share, expected in ((1.001, set()), (0.999, {key})):
        robot = Robot(name="a", start=a[:3], goal=a[:3], radius=0.1, **{key: share * peak})
        verdict = check(Scenario(robots=[robot], duration=way.duration), plan_of(a=way))
        assert {each.kind for each in verdict.violations} == expected
        assert verdict.figures.peaks[key].value == pytest.approx(peak, rel=1e-4, abs=2e-4)


def test_with_max_jerk_acceleration_is_continuous_and_zero_at_rest():
    scenario = Scenario(robots=[crazyflie("a", (0, 0, 1), (2, 0, 1), max_jerk=1e3)])
    halves = [glide((0, 0, 1), (1, 0, 1), 3.0), glide((1, 0, 1), (2, 0, 1), 3.0)]
    expected = {"acceleration_jump", "start_acceleration", "goal_acceleration"}
    assert kinds(scenario, plan_of(a=joined(halves))) == expected


def with_random_limits(scenario, seed):
    random = np.random.default_rng(seed)
    ranges = {"max_climb": (0.2, 1), "max_descent": (0.2, 1), "max_jerk": (2, 20)}
    robots = [
        replace(robot, **{key: random.uniform(*ranges[key]) for key in ranges})
        for robot in scenario.robots
    ]
    return replace(scenario, robots=robots)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [
        families.pads,
        families.gentle_window,
        families.bugtrap,
        families.alcove,
        families.shutter,
        lambda seed: families.doorway(seed, 6),
        lambda seed: families.headings(seed, 3),
    ],
    ids=["pads", "window", "bugtrap", "alcove", "shutter", "doorway", "unicycles"],
)
def test_auto_meets_random_limits_in_the_open_and_in_clutter(make, seed):
    scenario = with_random_limits(make(seed), seed)
    result = plan(scenario, seed=seed)
    assert_sound(scenario, result)
    if seed == 0:
        assert_flown(scenario, simulate(scenario, result))


def test_a_duration_too_short_for_the_descent_is_refused():
    robot = crazyflie("a", (0, 0, 3), (0, 0, 1), max_descent=0.5)
    with pytest.raises(InfeasibleError, match=r"a needs at least 4\.\d+ s"):
        plan(Scenario(robots=[robot], duration=3))


DRONE, ROVER = crazyflie("a", (0, 0, 1), (4, 0, 1)), turtlebot("a", (0, 0), (1, 0))
WALKER = Sphere(radius=0.2, path=((0, 9, 9), (5, 9, 8)))


@pytest.mark.parametrize(
    ("method", "robot", "obstacles", "key"),
    [
        ("tube", replace(DRONE, max_jerk=5), [], "max_jerk"),
        ("tube", replace(DRONE, max_climb=1), [], "max_climb"),
        ("tube", replace(DRONE, max_descent=1), [], "max_descent"),
        ("decentralized", replace(ROVER, max_jerk=5), [], "max_jerk"),
        ("decentralized", ROVER, [WALKER], "path"),
        *((method, DRONE, [WALKER], "path") for method in ("tube", "joint", "batch")),
    ],
)
def test_a_method_refuses_by_name_what_it_cannot_plan(method, robot, obstacles, key):
    with pytest.raises(InputError, match=f"the {method} method cannot plan .*{key}"):
        plan(Scenario(robots=[robot], obstacles=obstacles), method)
