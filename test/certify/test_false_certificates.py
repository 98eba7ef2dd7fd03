"""Plans that look safe piece by piece, or by their label, and are not."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import crazyflie, glide, kinds, plan_of
from samples import write_samples

from multi_robot_planner import Box, Cylinder, Plan, Robot, Scenario, Trajectory, check, plan
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.trajectory import between, joined


def alone(way, **body):
    """The scenario that a trajectory would solve, and its plan."""
    start, goal = way(0.0), way(way.duration)
    robot = Robot(name="a", start=start[:3], goal=goal[:3], **{"radius": 0.1, **body})
    return Scenario(robots=[robot], duration=way.duration), plan_of(a=way)


def stairs(order, count, step, axis=0):
    """A second in which one derivative only jumps: up and down, until all is at rest again."""
    signs = [[1], [1, -1], [1, -1, -1, 1]][order]
    levels = step * np.cumsum(np.repeat(signs, count // len(signs)))
    seconds, state, pieces = 1 / len(levels), np.zeros(3), []
    for level in levels:
        state[order] = level
        place, speed, accel = state
        points = [
            place,
            place + speed * seconds / 2,
            place + (speed + accel * seconds / 2) * seconds,
        ]
        pieces.append(np.outer(points, np.eye(4)[axis]))
        state[:2] = points[-1], speed + accel * seconds
    return Trajectory(np.full(len(levels), seconds), pieces)


@pytest.mark.parametrize("count", [40, 1000, 20_000])
@pytest.mark.parametrize(
    ("order", "step", "axis", "body", "kind"),
    [
        (0, 9e-5, 0, {"max_speed": 1e-3}, "pose_jumps"),
        (0, 9e-5, 3, {"max_turn_rate": 1e-3}, "pose_jumps"),
        (1, 9e-4, 0, {"max_accel": 0.01}, "velocity_jumps"),
        (2, 1.8e-3, 1, {"max_jerk": 0.01}, "acceleration_jumps"),
    ],
)
def test_small_jumps_do_not_add_up_to_a_motion(order, step, axis, body, kind, count):
    assert kind in kinds(*alone(stairs(order, count, step, axis), **body))


@pytest.mark.parametrize("seed", range(12))
def test_cutting_a_plan_into_tiny_pieces_changes_no_verdict(seed):
    random = np.random.default_rng(seed)
    body = {"max_speed": 1.0, "max_accel": 2.0, "max_turn_rate": 2.0}
    body |= [{"model": "unicycle"}, {"max_jerk": 5.0}, {}][seed % 3]
    robot = Robot(name="a", start=(0, 0), goal=random.uniform(1, 3, 2), radius=0.2, **body)
    scenario = Scenario(robots=[robot])
    way = plan(scenario)["a"]
    cuts = np.unique([*random.uniform(0.01, way.duration - 0.01, 600).round(3), 0, way.duration])
    tiny = plan_of(a=joined([between(way, a, b) for a, b in itertools.pairwise(cuts)]))
    assert check(scenario, tiny)
    peaks = check(scenario, plan_of(a=way)).figures.peaks
    for key in peaks.keys() & {"max_speed", "max_accel", "max_jerk"}:
        tighter = replace(robot, **{key: 0.98 * peaks[key].value})
        assert key in kinds(Scenario(robots=[tighter]), tiny)


def test_one_fast_instant_buys_a_unicycle_no_slide():
    dash, slide = [(0, 0, 0, 0), (1e-4, 0, 0, 0)], [(1e-4, 0, 0, 0), (0, 2, 0, 0)]
    assert "drift" in kinds(*alone(Trajectory([1e-6, 4.0], [dash, slide]), model="unicycle"))


@pytest.mark.parametrize("goal", [(0, 1), (-1, 0)], ids=["sideways", "backwards"])
def test_a_unicycle_cannot_creep_where_it_cannot_drive(goal):
    creep = glide((0, 0), goal, 200.0)
    assert kinds(*alone(creep, model="unicycle", max_speed=1.0)) == {"drift"}


@pytest.mark.parametrize(("origin", "expected"), [(5e6, set()), (0.0, {"slide"})])
def test_only_rounding_is_forgiven_a_unicycle_that_stands(origin, expected):
    assert kinds(*alone(glide((origin, 0), (origin, 1e-7)), model="unicycle")) == expected


@pytest.mark.parametrize(("slip", "expected"), [(0.005, set()), (0.02, {"slide"})])
def test_a_slow_unicycle_far_from_the_origin_may_slip_no_more_than_another(slip, expected):
    crawl = glide((5e6, 0), (5e6 + 0.05, 0.05 * slip), 500.0)
    assert kinds(*alone(crawl, model="unicycle")) == expected


def test_a_margin_is_relaxed_only_towards_what_is_too_close_and_is_named():
    robot = crazyflie("a", (0, 0, 0.15), (4, 0, 1), margin=0.3, lift_height=0)
    ground, pillar = Box((0, 0, -0.5), (20, 20, 1)), Cylinder((2, 0.651), 0.5)
    straight = plan_of(a=glide(robot.start, robot.goal, 6.0))
    assert check(Scenario(robots=[robot], obstacles=[ground]), straight)
    scenario = Scenario(robots=[robot], obstacles=[ground, pillar])
    verdict = check(scenario, straight)
    assert [each.other[:12] for each in verdict.violations] == ["obstacles[1]"]
    assert "margin relaxed: a keeps 0.000 of 0.300 m from obstacles[0]" in str(verdict)
    track = plan(scenario)["a"](np.linspace(0, 20, 2000))
    assert np.linalg.norm(track[:, :2] - pillar.center, axis=1).min() >= 0.95


def test_a_close_neighbour_at_the_start_does_not_relax_the_margin_to_others():
    ways = {
        "a": glide((0, 0, 1), (4, 0, 1), 6.0),
        "near": glide((0, 0.31, 1), (0, 0.31, 1)),
        "passed": glide((2, 0.33, 1), (2, 0.33, 1)),
    }
    robots = [crazyflie(name, way(0.0)[:3], way(9.0)[:3]) for name, way in ways.items()]
    verdict = check(Scenario(robots=robots), plan_of(**ways))
    assert [{each.robot, each.other} for each in verdict.violations] == [{"a", "passed"}]
    assert [(each.robot, each.other) for each in verdict.figures.relaxed_margins] == [("a", "near")]


def test_open_loop_finds_a_crash_that_is_labelled_by_controller(mrp):
    ends = (0, 0, 1), (2, 0, 1)
    scenario = Scenario(robots=[crazyflie("a", *ends), crazyflie("b", *ends[::-1])])
    ways = {robot.name: glide(robot.start, robot.goal, 4.0) for robot in scenario.robots}
    Path("s.yaml").write_text(scenario_yaml(scenario, Path()))
    Plan.of(ways, "test", "by_controller").save("p.json")
    assert mrp("check", "s.yaml", "p.json", "--no-open-loop")[0] == 0
    for option in ([], ["--open-loop"]):
        status, out, _ = mrp("check", "s.yaml", "p.json", *option)
        assert (status, "a and b are 0.4 m too close" in out) == (1, True)
        assert "--no-open-loop" in out


@pytest.mark.parametrize(("x", "y"), [(500_000, 5_400_000), (-1.9e7, 0), (0, -200_000), (9, 9)])
def test_all_that_lies_beyond_a_map_is_blocked(mrp, tmp_path, x, y):
    write_samples(tmp_path)
    robot = f"{{name: a, radius: 0.1, start: [{x}, {y}], goal: [{x + 3}, {y}]}}"
    Path("far.yaml").write_text(f"map: room.yaml\nrobots: [{robot}]\n")
    status, _, err = mrp("plan", "far.yaml", "-o", "p.json")
    assert (status, "room.yaml" in err) == (2, True)
    plan_of(a=glide((x, y), (x + 3, y), 9.0)).save("p.json")
    assert mrp("check", "far.yaml", "p.json")[0] == 1


def test_the_crazyflie_preset_limits_turning():
    robot = crazyflie("a", (0, 0, 1), (0.1, 0, 1), start_yaw=0, goal_yaw=3.14)
    way = plan(Scenario(robots=[robot]))["a"]
    assert np.abs(way(np.linspace(0, way.duration, 500), 1)[:, 3]).max() <= 2.0


def test_with_only_a_goal_yaw_a_plan_starts_at_zero():
    scenario = Scenario(robots=[crazyflie("a", (0, 0, 1), (2, 0, 1), goal_yaw=3.0)])
    assert plan(scenario)["a"]([0.0, 99.0])[:, 3] == pytest.approx([0, 3])
    assert kinds(scenario, plan_of(a=glide((0, 0, 1, 3), (2, 0, 1, 3), 4.0))) == {"start_yaw"}
