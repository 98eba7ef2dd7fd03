"""`via`: planning it, proving it, and refusing what cannot be done."""

import re
from dataclasses import replace

import numpy as np
import pytest
from oracle import (
    assert_flown,
    assert_sound,
    crazyflie,
    glide,
    passing_times,
    plan_of,
    rover,
    turtlebot,
    with_settings,
)

from multi_robot_planner import (
    Bounds,
    Box,
    Cylinder,
    InfeasibleError,
    InputError,
    NoPlanError,
    Robot,
    Scenario,
    Sphere,
    Trajectory,
    Waypoint,
    check,
    plan,
    simulate,
)
from multi_robot_planner.backends.choice import choose_backend
from multi_robot_planner.model.examples import example
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.model.trajectory import joined, standing
from multi_robot_planner.planners.api import ENGINE, plan_variant
from multi_robot_planner.planners.core.budget import Budget
from multi_robot_planner.planners.core.strategy import Options
from testbed import families
from testbed import mission_families as missions

ZIGZAG = [(1, 1, 1), (2, -1, 1.5), (3, 1, 1)]


def alone(robot, **changes):
    return Scenario(robots=[robot], **changes)


def sound(scenario, **options):
    result = plan(scenario, **options)
    assert_sound(scenario, result)
    return result


def speeds_at_waypoints(robot, result):
    way = result[robot.name]
    return np.linalg.norm(way(passing_times(robot, way), 1)[:, :3], axis=1)


def faults(via, way):
    robot = Robot(name="a", start=way(0)[:3], goal=way(1e9)[:3], radius=0.1, max_speed=99, via=via)
    return [(each.kind, each.other) for each in check(alone(robot), plan_of(a=way)).violations]


THERE_AND_BACK = joined(
    [glide((0, 0), (4, 0), 4), standing((4, 0, 0, 0), 2), glide((4, 0), (0, 0), 4)]
)


@pytest.mark.parametrize(
    ("via", "found"),
    [
        ([(1, 0, 0), (3, 0, 0), (2, 0, 0), (0, 0, 0)], None),
        ([(3, 0, 0), (1, 0, 0), (2, 0, 0)], ("waypoint", "via[2]")),
        ([(1, 0.0009, 0)], None),
        ([(1, 0.0011, 0)], ("waypoint", "via[0]")),
        ([Waypoint((1, 0.3, 0), within=0.3)], None),
        ([Waypoint((1, 0.3, 0), within=0.298)], ("waypoint", "via[0]")),
        ([Waypoint((2, 0, 0), time=2), Waypoint((2, 0, 0), time=8)], None),
        ([Waypoint((2, 0, 0), time=2.001)], ("waypoint", "via[0]")),
        ([(4, 0, 0), Waypoint((2, 0, 0), time=2)], ("waypoint_order", "via[1]")),
        ([Waypoint((4, 0, 0), hold=2)], None),
        ([Waypoint((4, 0, 0), hold=2.1)], ("hold", "via[0]")),
        ([Waypoint((4, 0, 0), hold=1.1)] * 2, ("hold", "via[1]")),
        ([Waypoint((4, 0, 0), within=2, hold=6)], None),
        ([Waypoint((4, 0, 0), time=4.5, hold=1.5)], None),
        ([Waypoint((4, 0, 0), time=4.5, hold=1.6)], ("waypoint", "via[0]")),
        ([Waypoint((0, 0, 0), time=0), Waypoint((0, 0, 0), time=50, hold=50)], None),
    ],
)
def test_the_proof_of_waypoints(via, found):
    assert faults(via, THERE_AND_BACK) == ([found] if found else [])


def test_a_brief_excursion_breaks_a_hold():
    hop = Trajectory([0.002], [[(4, 0, 0, 0)] * 2 + [(4, 0.01, 0, 0)] + [(4, 0, 0, 0)] * 2])
    rest = standing((4, 0, 0, 0), 1)
    way = joined([glide((0, 0), (4, 0), 4), rest, hop, rest, glide((4, 0), (0, 0), 4)])
    assert faults([Waypoint((4, 0, 0), hold=1.5)], way) == [("hold", "via[0]")]


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_curve_is_flown_at_full_speed(seed):
    scenario, length = missions.smooth_curve(seed)
    result, drone = sound(scenario), scenario.robots[0]
    assert result.duration < 1.2 * length / drone.max_speed
    assert speeds_at_waypoints(drone, result).min() > 0.8 * drone.max_speed


@pytest.mark.parametrize(
    "robot",
    [
        crazyflie("a", (0, 0, 0), (0, 0, 0), via=ZIGZAG),
        crazyflie("a", (0, 0, 1), (4, 0, 1), via=ZIGZAG, max_jerk=6, max_climb=0.5, goal_yaw=2),
        crazyflie("a", (0, 0, 1), (0, 0, 1), via=[(2, 0, 1)], start_velocity=(0, 1, 0)),
        crazyflie("a", (0, 0, 1), (0, 0, 1), via=[(0, 0, 3)]),
        rover("a", (0, 0), (0, 0), via=[(3, 0), (0, 0.2), (3, 0.4)], max_accel=None),
        turtlebot("a", (0, 0), (0, 0), via=[(1, 0), (1, 1), (0, 1)], start_yaw=2, goal_yaw=-1),
    ],
)
def test_corners_are_flown_through(robot):
    scenario = alone(robot)
    result = sound(scenario)
    assert speeds_at_waypoints(robot, result).min() > 0.15 * robot.max_speed
    assert_flown(scenario, simulate(scenario, result))


@pytest.mark.parametrize("kind", ["patrol", "picking", "timetable"])
def test_fleets_share_places(kind):
    scenario = with_settings(
        missions.MISSIONS[kind](1, 4 if kind == "timetable" else 6), effort=0.2
    )
    result = sound(scenario)
    assert result.method == "route"
    assert result.to_json() == plan(scenario).to_json()


def test_the_example_arrives():
    scenario = example("patrol", 4)
    assert_flown(scenario, simulate(scenario, sound(scenario)))


def test_nobody_waits_for_another_robots_waypoints():
    slow = rover("slow", (0, 5), (4, 5), via=[Waypoint((2, 5), hold=30)])
    quick = rover("quick", (0, 0), (4, 0), via=[(1, 0), (3, 0)])
    assert sound(Scenario(robots=[slow, quick]))["quick"].duration < 5


@pytest.mark.parametrize("make", [rover, turtlebot])
def test_timed_waypoints_are_flown_at_an_even_pace(make):
    via = [Waypoint((k, 0.1 * k * k), time=8.0 * k) for k in range(4)]
    robot = make("a", (0, 0), (3, 0.9), via=via, max_speed=0.22)
    result = sound(alone(robot))
    speeds = np.linalg.norm(result["a"](np.linspace(4, 20, 100), 1)[:, :2], axis=1)
    assert 0.09 < speeds.min() < speeds.max() < 0.18
    assert result.duration == pytest.approx(24)


def test_a_tolerance_shortens_the_way_and_may_hold_an_obstacle():
    robot = rover("a", (0, 0), (6, 0), via=[(3, 3)])
    wide = replace(robot, via=[Waypoint((3, 3), within=1.5)])
    assert sound(alone(wide)).duration < sound(alone(robot)).duration - 1
    assert sound(alone(wide, obstacles=[Sphere((3, 3), 0.8)]))


@pytest.mark.parametrize(("count", "step"), [(3, 0.25), (60, 0.5)])
def test_a_tolerance_keeps_timed_waypoints_easy(count, step):
    via = [Waypoint((step * k, 0), time=k + 1, within=0.35) for k in range(1, count + 1)]
    result = sound(alone(rover("a", (0, 0), (step * (count + 1), 0), via=via)))
    assert result.duration < count + 4


def test_a_long_tour_is_flown_as_quickly_as_its_halves():
    via = np.random.default_rng(0).uniform(-4, 4, (161, 2)).tolist()
    first, second, whole = (
        sound(alone(rover("a", part[0], part[-1], via=part[1:-1]))).duration
        for part in (via[:81], via[80:], via)
    )
    assert whole == pytest.approx(first + second, rel=0.02)


def test_a_drone_lands_on_the_way():
    via = [(0, 0, 0.3), Waypoint((2, 0, 0), hold=1), (2, 0, 0), (2, 2, 1), (0, 2, 0)]
    scenario = alone(crazyflie("a", (0, 0, 0), (0, 0, 0), via=via))
    assert_flown(scenario, simulate(scenario, sound(scenario)))


def test_waypoints_on_the_bounds_and_beside_a_wall():
    via = [(2, 0, 2), (4, 1, 2), (2, 1.8, 1), (2, 1.8, 1.001)]
    robot = crazyflie("a", (0, 0, 1), (0, 1, 1), via=via)
    sound(alone(robot, bounds=Bounds((0, 0, 0), (4, 3, 2)), obstacles=[Box((2, 2.5), (9, 1))]))


def test_a_robot_makes_way_at_its_goal_and_at_its_start():
    visitor = rover("visitor", (0, 0), (0, 0), via=[Waypoint((3, 0), hold=1), (3, 3)])
    sound(Scenario(robots=[rover("parked", (3, 0), (3, 0)), visitor, rover("b", (4, 3), (3, 3))]))


def test_waypoints_beyond_a_door_and_a_trap():
    scenario = families.doorway(0, count=4)
    robots = [replace(each, via=[each.goal], goal=each.start) for each in scenario.robots]
    sound(with_settings(replace(scenario, robots=robots), effort=0))


def test_a_swap_that_needs_an_alcove_falls_back_on_rounds():
    scenario = families.alcove(0)
    robots = [replace(each, via=[each.goal], goal=each.start) for each in scenario.robots]
    sound(replace(scenario, robots=robots))


def test_a_unicycle_with_max_jerk_stops_at_its_waypoints():
    via = [(1, 0), Waypoint((1, 1), time=25, hold=1)]
    assert sound(alone(turtlebot("a", (0, 0), (0, 1), via=via, max_jerk=2))).method == "route"


@pytest.mark.parametrize("arrive", ["together", "earliest"])
@pytest.mark.parametrize("limits", [{}, {"max_speed": None, "max_accel": None}])
def test_a_duration_is_kept(arrive, limits):
    robots = [
        rover("a", (0, 0), (9, 0), via=[(4, 3)], **limits),
        rover("b", (0, 5), (0, 5), **limits),
    ]
    sound(with_settings(Scenario(robots=robots, duration=4.0 if limits else 20.0), arrive=arrive))


def test_with_kept_robots_moving_obstacles_and_shared_goals():
    kept = rover("kept", (2, -2), (2, 4))
    walker = Cylinder(radius=0.3, path=[(0, 4, 6), (9, 4, -3)])
    robots = [kept, rover("a", (0, 0), None, via=[Waypoint((2, 0), hold=1), (4, 1)])]
    scenario = Scenario(robots=robots, obstacles=[walker], goals=[(-1, 0), (6, 1)])
    keep = plan(alone(kept))
    result = sound(scenario, keep=keep)
    assert np.allclose(result["kept"](np.arange(8)), keep["kept"](np.arange(8)))
    assert np.allclose(result["a"](1e9)[:2], (6, 1))


def with_advice(scenario, message):
    robots = {robot.name: robot for robot in scenario.robots}
    for time, k, name in re.findall(r"a time of (\S+) s for via\[(\d+)\] of (\w+)", message):
        via = list(robots[name].via)
        via[int(k)] = Waypoint(via[int(k)].at, hold=via[int(k)].hold, time=float(time))
        robots[name] = replace(robots[name], via=via)
    duration = re.search(r"a duration of (\S+) s", message)
    return replace(scenario, robots=list(robots.values()), duration=duration and float(duration[1]))


@pytest.mark.parametrize(
    ("scenario", "error", "words"),
    [
        (
            alone(rover("a", (0, 0), (0, 0), via=[(3, 0), Waypoint((3, 4), time=5)])),
            InfeasibleError,
            r"from via\[0\] to via\[1\], a is due at 5 s, and cannot be there before 7.2",
        ),
        (
            alone(
                rover("a", (0, 0), (8, 0), via=[Waypoint((4, 0), time=5)]),
                obstacles=[Box((2, 0), (0.2, 6))],
            ),
            NoPlanError,
            r"a found no way in time from its start to via\[0\]",
        ),
        (
            Scenario(
                robots=[
                    rover(name, (x, 0), (x, 0), via=[Waypoint((2, 2), time=6, hold=1)])
                    for name, x in (("a", 0), ("b", 4))
                ]
            ),
            InfeasibleError,
            r"via\[0\] of a and via\[0\] of b overlap",
        ),
        (
            alone(rover("a", (0, 0), (0, 0), via=[(3, 0)]), duration=5.0),
            InfeasibleError,
            r"from via\[0\] to its goal",
        ),
    ],
)
def test_an_impossible_time_is_refused_with_one_that_would_do(scenario, error, words):
    with pytest.raises(error, match=f"{words}.* would do") as caught:
        plan(scenario)
    assert sound(with_advice(scenario, str(caught.value))).duration < 20


def test_looking_for_advice_leaves_the_callers_time_limit_alone():
    robot = crazyflie("a", (0, 0, 1), (0, 0, 1), via=[Waypoint((9, 0, 1), time=1.0)])
    budget, options = Budget(60), Options(ENGINE, "auto", choose_backend("cpu", 1), 0)
    assert plan_variant(Problem(alone(robot)), budget, options) is None
    assert budget.seconds == 60


@pytest.mark.parametrize(
    ("at", "error", "words"),
    [
        ((2, 2.1, 1), InfeasibleError, r"at via\[1\], a is .* too close to obstacles\[0\]"),
        ((2, 0, -0.1), InfeasibleError, r"at via\[1\], a is 0.1 m .*(floor|bounds)"),
        ((2, 4, 1), NoPlanError, r"on the leg of a to via\[1\]"),
    ],
)
def test_a_waypoint_out_of_reach_is_named(at, error, words):
    robot = crazyflie("a", (0, 0, 1), (0, 0, 1), via=[(1, 0, 1), at])
    with pytest.raises(error, match=words):
        plan(
            alone(robot, obstacles=[Box((2, 2), (20, 0.2))], bounds=Bounds((-1, -1, -1), (5, 5, 2)))
        )


@pytest.mark.parametrize("method", ["joint", "batch", "tube", "decentralized"])
def test_other_methods_refuse_waypoints(method):
    with pytest.raises(InputError, match="cannot plan via"):
        plan(alone(rover("a", (0, 0), (1, 0), via=[(1, 1)])), method)


@pytest.mark.parametrize(
    ("via", "words"),
    [
        ([(1, 1)], r"via\[0\] needs three"),
        ([Waypoint((1, 1, 1), time=5, hold=2), Waypoint((2, 1, 1), time=6)], "last until 7 s"),
        ([(1, 1, 1), (1, "x", 1)], r"via\[1\]: at must be a number"),
        ("points.csv", "via must be a list"),
    ],
)
def test_bad_waypoints(via, words):
    with pytest.raises(InputError, match=words):
        crazyflie("a", (0, 0, 1), (0, 0, 1), via=via)


def test_robots_that_park_side_by_side_do_not_trap_each_other():
    assert plan(with_settings(missions.picking(0), effort=0)).method == "route"
