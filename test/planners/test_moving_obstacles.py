"""Obstacles on a known path: in the proof, the planner, the safety filter and the simulators."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import (
    assert_flown,
    assert_sound,
    glide,
    kinds,
    least_gaps,
    plan_of,
    rover,
    times_of,
    tracks_of,
)

from multi_robot_planner import (
    Bounds,
    Box,
    Cylinder,
    InfeasibleError,
    InputError,
    Scenario,
    Sphere,
    check,
    load_scenario,
    plan,
    simulate,
)
from multi_robot_planner.formats.scenario_file import scenario_yaml
from testbed import families


@pytest.mark.parametrize("seed", range(36))
def test_a_moving_obstacle_grazes_exactly_where_dense_sampling_says(seed):
    random = np.random.default_rng(seed)
    result = plan_of(a=glide(random.normal(size=3), random.normal(size=3), 2.0))
    rows = random.integers(1, 6)
    places = random.normal(size=(rows, 2 + seed % 2))
    places[:, 0] += 6
    path = np.column_stack([np.cumsum(random.uniform(0.5, 1.5, rows)) - 1, places]).tolist()
    obstacle = [
        Sphere(radius=0.4, path=path),
        Box(size=(0.5, 1.0, 0.3)[: places.shape[1]], path=path),
        Cylinder(radius=0.3, height=0.8, path=path),
    ][seed % 3]
    robot = rover("a", result["a"](0.0)[:3], result["a"](2.0)[:3], max_speed=99, max_accel=99)
    scenario = Scenario(robots=[robot], obstacles=[obstacle])
    times = np.union1d(times_of(scenario, result, 40_000), np.clip(np.array(path)[:, 0], 0, None))
    gap = least_gaps(scenario, tracks_of(result, times=times), times=times)[1]
    assert check(scenario, result).figures.obstacle_clearance.value == pytest.approx(gap, abs=2e-4)
    for change, expected in ((-1e-4, set()), (1e-4, {"obstacle"})):
        wider = replace(robot, radius=robot.radius + gap + change)
        assert kinds(replace(scenario, robots=[wider]), result) == expected


def test_a_robot_that_has_arrived_must_stay_clear():
    late = Sphere(radius=0.2, path=((100, 2, -3), (100.01, 2, 3)))
    scenario = Scenario(robots=[rover("a", (0, 0), (2, 0))], obstacles=[late])
    (hit,) = check(scenario, plan_of(a=glide((0, 0), (2, 0), 4.0))).violations
    assert (hit.kind, hit.time) == ("obstacle", pytest.approx(100.005, abs=1e-3))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["walkers", "walkers_and_unicycles", "shutter"])
def test_auto_plans_among_them_and_the_plan_is_flown(kind, seed):
    scenario = families.FLIGHT[kind](seed)
    result = plan(scenario, seed=seed)
    assert_sound(scenario, result)
    assert_flown(scenario, simulate(scenario, result, physics="kinematic" if seed else "mujoco"))


@pytest.mark.parametrize("model", ["holonomic", "unicycle"])
def test_a_robot_waits_for_a_gate_and_no_longer(model):
    gate = Box(size=(0.4, 3), path=((10, 3, 0), (11, 3, 3)))
    scenario = Scenario(
        robots=[rover("a", (0, 0), (6, 0), model=model)],
        obstacles=[gate],
        bounds=Bounds((-1, -0.5), (7, 0.5)),
    )
    result = plan(scenario)
    assert_sound(scenario, result)
    assert 13 < result.duration < 19


def test_a_robot_at_its_goal_steps_aside_and_comes_back():
    cart = Box(size=(1, 1), path=((0, -8, 0), (16, 8, 0)))
    scenario = Scenario(robots=[rover("a", (0, 0), (0, 0))], obstacles=[cart])
    assert_sound(scenario, plan(scenario))


def test_the_safety_filter_avoids_what_the_plan_ignores():
    walker = Cylinder(radius=0.3, path=((0, 3, -4.1), (10, 3, 4)))
    scenario = Scenario(robots=[rover("a", (0, 0), (6, 0))], obstacles=[walker])
    blind = plan_of(a=glide((0, 0), (6, 0), 10.0))
    assert kinds(scenario, blind) == {"obstacle"}
    assert_flown(scenario, simulate(scenario, blind))


@pytest.mark.parametrize("physics", ["kinematic", "mujoco"])
def test_the_simulators_report_a_hit_that_cannot_be_dodged(physics):
    wall = Box(size=(1, 40), path=((0, -4, 0), (3, 8, 0)))
    scenario = Scenario(robots=[rover("a", (0, 0), (0, 3), max_speed=0.5)], obstacles=[wall])
    run = simulate(scenario, plan_of(a=glide((0, 0), (0, 3), 10.0)), physics=physics)
    assert any("obstacles[0]" in str(each) for each in run.violations)


def test_an_obstacle_that_parks_on_a_goal_is_named():
    parks = Sphere(radius=0.3, path=((0, 2, 5), (3, 2, 0)))
    with pytest.raises(InfeasibleError, match=r"at its goal, a overlaps obstacles\[0\]"):
        plan(Scenario(robots=[rover("a", (0, 0), (2, 0))], obstacles=[parks]))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("path: []", "list of rows"),
        ("path: [[0, 1]]", r"path\[0\] must be"),
        ("path: [[0, 1, 2], [1, 1, 2, 3]]", r"path\[1\] has 4 numbers"),
        ("path: [[1, 1, 2], [1, 2, 2]]", "must increase"),
        ("path: [[0, 1, .nan]]", "path"),
        ("path: [[0, 1, 2]], center: [1, 2]", "only one"),
    ],
)
def test_a_bad_path_names_its_line_and_cause(tmp_path, keys, cause):
    robots = "robots: [{radius: 1, start: [9, 9], goal: [8, 9]}]"
    (tmp_path / "s.yaml").write_text(f"{robots}\nobstacles: [{{type: sphere, radius: 1, {keys}}}]")
    with pytest.raises(InputError, match=f"s.yaml:2.*{cause}"):
        load_scenario(tmp_path / "s.yaml")


def test_a_path_is_written_and_read_back(tmp_path):
    scenario = families.shutter(0)
    (tmp_path / "s.yaml").write_text(scenario_yaml(scenario, tmp_path))
    assert load_scenario(tmp_path / "s.yaml") == scenario
