"""Problems that have a sensible plan must get one, and the controllers must be able to fly it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from oracle import (
    assert_flown,
    assert_sound,
    crazyflie,
    tracks_of,
    turtlebot,
    with_settings,
)

from multi_robot_planner import (
    Bounds,
    Box,
    InfeasibleError,
    NoPlanError,
    PlannerSettings,
    Robot,
    Scenario,
    Sphere,
    check,
    plan,
    simulate,
)
from testbed import families

AT_ONCE = 5.0  # s of CPU time


def onward_from(scenario, result, now):
    """The manual's recipe."""
    robots = [
        replace(
            robot,
            start=way(now)[: len(robot.start)],
            start_yaw=way(now)[3],
            start_velocity=way(now, 1)[:3],
            start_acceleration=way(now, 2)[:3],
        )
        for robot, way in zip(scenario.robots, result.values(), strict=True)
    ]
    duration = scenario.duration and scenario.duration - now
    return replace(scenario.after(now), robots=robots, duration=duration)


@pytest.mark.parametrize("share", [0.07, 0.4, 0.83])
@pytest.mark.parametrize(
    "scenario",
    [
        families.headings(0, 4),
        families.headings(1, 3, max_accel=1.0, min_speed=-0.5),
        families.shared_floor(),
        families.pads(0, 4),
        families.gentle_window(0),
        families.walkers(0, 3),
    ],
    ids=["unicycles", "reversing", "mixed", "pads", "gentle", "walkers"],
)
def test_any_state_on_a_certified_plan_is_a_valid_start(scenario, share):
    result = plan(scenario)
    now = share * result.duration
    onward, rest = onward_from(scenario, result, now), result.after(now)
    assert check(onward, rest)
    again = plan(onward, warm_start=rest)
    assert again.duration <= rest.duration + 1e-5
    assert_sound(onward, again)


SOLVABLE = {
    "a parked rover does not make a drone brake": Scenario(
        robots=[
            crazyflie("cf", (0, 0, 1), (3, 0, 1), start_velocity=(1.6, 0, 0)),
            turtlebot("tb", (0, 10), (0, 10)),
        ],
        obstacles=[Sphere((0.7, 0.1, 1), 0.1)],
    ),
    "along the bounds": Scenario(
        robots=[turtlebot("a", (0, 0), (2, 0))], bounds=Bounds((0, 0), (2, 2))
    ),
    "from corner to corner": Scenario(
        robots=[turtlebot("a", (2, 0), (2, 2), goal_yaw=3)], bounds=Bounds((0, 0), (2, 2))
    ),
    "a slow turn from a moving start": Scenario(
        robots=[
            crazyflie(
                "cf", (0, 0, 1), (1, 0, 1), start_velocity=(1, 0, 0), goal_yaw=3, max_turn_rate=0.2
            ),
            turtlebot("tb", (0, 3), (1, 3)),
        ]
    ),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_the_solvable_is_solved(name):
    assert_sound(SOLVABLE[name], plan(SOLVABLE[name], time_limit=AT_ONCE))


WALLS = [
    Box((1 + x * 1.62, 1 + y * 1.62), (4 - 3 * abs(x), 4 - 3 * abs(y)))
    for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1))
]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("room", [{"bounds": Bounds((0, 0), (2, 2))}, {"obstacles": WALLS}])
def test_unicycles_on_the_bounds_or_against_a_wall_may_point_anywhere(room, seed):
    random = np.random.default_rng(seed)
    places = np.array([(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (0, 1.3), (0.7, 2)])
    robots = [
        turtlebot(name, start, goal, start_yaw=yaws[0], goal_yaw=yaws[1])
        for name, start, goal, yaws in zip(
            "ab",
            *random.permutation(places).reshape(2, 4, 2),
            random.uniform(-3, 3, (2, 2)),
            strict=False,
        )
    ]
    scenario = Scenario(robots=robots, **room)
    assert_sound(scenario, plan(scenario, time_limit=AT_ONCE), margins="bounds" in room)


@pytest.mark.parametrize("apart", [0.221, 0.25, 0.28])
def test_unicycles_that_stand_nose_to_nose_can_leave(apart):
    robots = [
        turtlebot("a", (0, 0), (2, 1)),
        turtlebot("b", (apart, 0), (-2, 0.5), start_yaw=np.pi),
    ]
    scenario = Scenario(robots=robots)
    assert_sound(scenario, plan(scenario, time_limit=AT_ONCE), margins=False)


@pytest.mark.parametrize("others", [[], [turtlebot("b", (2, 0), (2.2, 0))]])
def test_a_turn_on_the_spot_is_quick(others):
    scenario = Scenario(robots=[turtlebot("a", (0, 0), (0, 0), goal_yaw=3.0), *others])
    result = plan(scenario)
    assert result.duration < 2.5 + len(others)
    assert_sound(scenario, result)


@pytest.mark.parametrize("duration", [20, 120, 3000])
def test_a_long_duration_does_not_carry_a_moving_start_far_off(duration):
    robot = crazyflie("a", (0, 0, 1), (2, 0, 1), start_velocity=(0, 1, 0))
    track = tracks_of(plan(Scenario(robots=[robot], duration=duration)), 20_000)[0]
    assert np.abs(track[:, 1]).max() < 1.0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", ["holonomic", "unicycle"])
def test_a_heavy_robot_stops_before_a_wall(model, seed):
    body = {"radius": 0.3, "margin": 0.1, "max_speed": 2, "max_accel": 0.2, "model": model}
    scenario = Scenario(
        robots=[Robot(name="a", start=(0, 0), goal=(20, 0), **body)],
        obstacles=[Box((21, 0), (1, 6))],
    )
    assert_flown(scenario, simulate(scenario, seed=seed))


def fast_unicycles():
    body = {"model": "unicycle", "max_speed": 13, "max_accel": 45, "max_turn_rate": 4.5}
    robots = []
    for name, start, goal, yaw, speed, radius in (
        ("a", (1.42, 0.8), (0.61, 2.59), 3.02, 1.77, 0.355),
        ("b", (-0.13, 1.5), (1.14, 0.87), 0.755, 0.88, 0.432),
    ):
        state = {"start_yaw": yaw, "start_velocity": (speed * np.cos(yaw), speed * np.sin(yaw))}
        ends = {"start": start, "goal": goal}
        robots.append(Robot(name=name, radius=radius, margin=0.05, **ends, **state, **body))
    return Scenario(robots=robots, duration=3.61)


def test_fast_unicycles_get_a_plan_that_they_can_follow():
    assert_flown(fast_unicycles(), simulate(fast_unicycles()))


def racer(**changes):
    robot = Robot(name="a", start=(0, 0), goal=(2, 0), radius=0.05, max_speed=20, max_accel=200)
    return Scenario(robots=[robot], **changes)


def test_a_plan_is_slowed_for_the_response_time_unless_that_is_zero():
    ideal = plan(racer(planner=PlannerSettings(response_time=0)))
    assert plan(racer()).duration > 2 * ideal.duration


def test_a_quick_robot_with_no_margin_is_given_room_to_stray():
    robot = Robot(name="a", start=(0, 0), goal=(4, 0), radius=0.2, max_speed=8, max_accel=50)
    scenario = Scenario(robots=[robot], obstacles=[Sphere((1, 0.61), 0.4)], duration=1.6)
    ideal = replace(scenario, planner=PlannerSettings(response_time=0))
    gaps = [plan(each).certificate.figures.obstacle_clearance.value for each in (scenario, ideal)]
    assert gaps[0] > gaps[1] + 0.02


@pytest.mark.parametrize("speed", [0.3, 0.6])
def test_a_small_rover_in_motion_with_no_margin_brakes_as_gently_as_it_must(speed):
    robot = Robot(
        name="a",
        model="unicycle",
        start=(0, 0),
        goal=(-1, 0.5),
        start_yaw=0,
        start_velocity=(speed, 0),
        radius=0.08,
        max_speed=3,
        max_accel=4,
        max_turn_rate=8,
    )
    assert simulate(Scenario(robots=[robot])).violations == ()


@pytest.mark.parametrize(("max_accel", "kind"), [(2, InfeasibleError), (50, NoPlanError)])
def test_a_drone_that_cannot_stop_above_the_floor_is_told_so(max_accel, kind):
    robot = Robot(name="a", model="quadrotor", start=(0, 0, 0.5), goal=(2, 0, 1), radius=0.2)
    sinking = replace(robot, start_velocity=(0, 0, -3), max_speed=5, max_accel=max_accel)
    with pytest.raises(kind, match=r"a needs [\d.]+ m to stop descending, and starts 0.5 m above"):
        plan(Scenario(robots=[sinking]))
    assert plan(Scenario(robots=[replace(sinking, start_velocity=(0, 0, -1))])).certificate


def test_a_plan_that_lag_makes_unflyable_is_refused_with_a_duration_that_would_do():
    with pytest.raises(NoPlanError, match=r"response time of 0\.15 s, a would stray") as error:
        plan(racer(duration=0.3))
    longer = racer(duration=float(re.search(r"of ([\d.]+) s would do", str(error.value))[1]))
    assert simulate(longer).violations == ()
    assert plan(with_settings(racer(duration=0.3), response_time=0)).duration == pytest.approx(0.3)
