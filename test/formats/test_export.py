"""Whatever `export` writes, `check` passes."""

import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from oracle import crazyflie, glide, plan_of, rover, together

from multi_robot_planner import Bounds, Box, Scenario, Sphere, Trajectory, check, plan
from multi_robot_planner.certify.flown import MOST_PIECES
from multi_robot_planner.formats import legs, refit
from multi_robot_planner.formats.flown_files import read_flown
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.trajectory import between, joined


def export(mrp, scenario, result, form="crazyflie", *more):
    shutil.rmtree("out", ignore_errors=True)
    Path("scenario.yaml").write_text(scenario_yaml(scenario))
    result.source = scenario
    result.save("plan.json")
    status, _, err = mrp("export", "plan.json", "--format", form, "-o", "out", *more)
    assert Path("out").exists() == (status == 0)
    return status, err


def exported(mrp, scenario, result, most=MOST_PIECES):
    status, err = export(mrp, scenario, result)
    assert status == 0, err
    status, out, _ = mrp("check", "scenario.yaml", "out")
    assert status == 0, out
    files = read_flown(Path("out"), scenario).plan()
    assert most is None or max(len(way.durations) for way in files.values()) <= most
    return files


def in_pieces(way, count):
    times = np.linspace(0, way.duration, count + 1)
    return joined([between(way, *span) for span in pairwise(times)])


def on_the_walls(seed):
    """Drones that start and end in the corners of a box which single precision cannot hold."""
    random = np.random.default_rng(seed)
    low = random.uniform(-1, 1, 3) * random.choice([3, 30])
    high = low + random.uniform([3, 3, 1], [6, 6, 3])
    lift_height = random.choice([0.0, 0.2])
    body = {"lift_height": lift_height, "max_jerk": random.choice([None, 6.0])}
    heights = random.choice([low[2], low[2] + lift_height, high[2]], (2, 2))
    robots = [
        crazyflie(f"cf{k}", (low[0], y, z[0]), (high[0], low[1] + high[1] - y, z[1]), **body)
        for k, (y, z) in enumerate(zip((low[1], high[1]), heights, strict=True))
    ]
    duration = random.choice([None, random.uniform(15, 40), 10 ** random.uniform(2, 4.5)])
    return Scenario(robots=robots, bounds=Bounds(low, high), floor=low[2], duration=duration)


@pytest.mark.parametrize("seed", range(30))
def test_export_then_check_passes(mrp, seed):
    scenario = on_the_walls(seed)
    result = plan(scenario, seed=seed)
    if seed % 3 == 0:  # so that it must be refitted
        result = plan_of(**{name: in_pieces(way, 40) for name, way in result.items()})
    files = exported(mrp, scenario, result)
    times = np.linspace(0, result.duration, 50)
    if scenario.duration is not None:
        assert np.abs(files.pieces.sample(times) - result.pieces.sample(times)).max() < 0.02


def test_drones_that_swap_on_the_lower_bound(mrp):
    z = 9.2  # single precision rounds it down by more than the certifier's tolerance
    robots = [crazyflie("a", (0, 0, z), (3, 0, z)), crazyflie("b", (3, 0, z), (0, 0, z))]
    scenario = Scenario(robots=robots, bounds=Bounds((-5, -5, z), (5, 5, z + 2)))
    assert check(scenario, exported(mrp, scenario, plan(scenario)))
    assert z <= exported(mrp, scenario, plan(together(scenario)))["a"](0.0)[2] < z + 1e-4


@pytest.mark.parametrize("pieces", [1, 2, 31, 60])
@pytest.mark.parametrize("duration", [33.3, 1234.567, 86400.1])
def test_a_long_duration_is_kept_exactly(mrp, pieces, duration):
    scenario = Scenario(robots=[rover("a", (0, 0, 1), (9, 0, 1))], duration=duration)
    way = in_pieces(glide((0, 0, 1), (9, 0, 1), duration), pieces)
    assert abs(exported(mrp, scenario, plan_of(a=way)).duration - duration) < 5e-7


def test_pads_with_no_room_for_the_margin_survive_rounding(mrp):
    pads = [(7.3 + 0.35 * k, 0, 0) for k in range(4)]
    robots = [crazyflie(f"cf{k}", pad, (pad[0] + k, 2, 1)) for k, pad in enumerate(pads)]
    scenario = Scenario(robots=robots)
    assert check(scenario, exported(mrp, scenario, plan(scenario))).figures.relaxed_margins


def test_bounds_that_hold_no_single_precision_height_are_refused(mrp):
    robots = [rover("a", (0, 0, 4.3), (1, 0, 4.3))]
    scenario = Scenario(robots=robots, bounds=Bounds((-1, -1, 4.3), (2, 1, 4.3)))
    status, err = export(mrp, scenario, plan(scenario))
    assert (status, "single-precision" in err, "out of bounds" in err) == (3, True, True)


@pytest.mark.parametrize("max_jerk", [None, 3.0])
def test_a_refit_from_pad_to_pad_keeps_time_with_a_moving_obstacle(mrp, max_jerk):
    wall = [Box((0, y), (0.3, 4)) for y in (-2.6, 2.6)]
    shutter = Box(size=(0.2, 1.6), path=((9, 0, 0), (11, 0, 2)))
    scenario = Scenario(
        robots=[crazyflie("a", (-3, -1, 0.7), (3, 1, 0.7), max_jerk=max_jerk)],
        obstacles=[*wall, shutter],
        bounds=Bounds((-4, -3, 0.7), (4, 3, 2.3)),
        floor=0.7,
    )
    results = plan(together(scenario)), plan(scenario)
    assert len(results[0]["a"].durations) > MOST_PIECES
    for result in results:
        assert exported(mrp, scenario, result).duration == pytest.approx(result.duration, abs=1e-5)


def test_a_fleet_is_never_slowed_among_moving_obstacles(mrp, monkeypatch):
    monkeypatch.setattr(refit, "_STEPS", 0)  # a plain fit, which overshoots these steps' max_accel
    step = 0.25
    seconds = (6 * step / 2.0) ** 0.5
    steps = [glide((k * step, 0, 1), ((k + 1) * step, 0, 1), seconds) for k in range(8)]
    scenario = Scenario(robots=[rover("a", (0, 0, 1), (8 * step, 0, 1))])
    ball = Sphere(radius=0.1, path=((0, 0, 9, 1), (5, 5, 9, 1)))
    result = plan_of(a=in_pieces(joined(steps), 40))
    status, err = export(mrp, replace(scenario, obstacles=[ball]), result)
    assert (status, "while obstacles move on" in err) == (3, True)
    ball = Sphere(radius=0.1, path=((0, 0, 9, 1), (0.5, 5, 9, 1)))  # which rests by the first pause
    legs_in_time = exported(mrp, replace(scenario, obstacles=[ball]), result, most=None)
    assert legs_in_time.duration == pytest.approx(result.duration, abs=1e-5)
    monkeypatch.setattr(legs, "_STILL", 0.0)  # so that it has no rests to be split at
    status, err = export(mrp, replace(scenario, obstacles=[ball]), result)
    assert (status, "max_accel" in err, "path forbids slowing down" in err) == (3, True, True)
    assert exported(mrp, scenario, result).duration > 1.02 * result.duration


def test_samples_too_far_apart_to_keep_lift_height_are_refused(mrp):
    scenario = Scenario(robots=[crazyflie("a", (0, 0, 0), (3, 0, 0))])
    result = plan(scenario)
    assert export(mrp, scenario, result, "csv")[0] == 0
    status, err = export(mrp, scenario, result, "csv", "--rate", 0.5)
    assert (status, "lift_height" in err, "--rate" in err) == (3, True, True)


@pytest.mark.parametrize("form", ["crazyflie", "csv"])
def test_a_plan_that_breaks_a_new_rule_is_refused_by_its_name(mrp, form):
    result = plan_of(a=Trajectory([4.0], [[(0, 0, 0, 0)] * 3 + [(2, 0, 0, 0)] * 3]))
    ball = Sphere(radius=0.1, path=((0, 1, -2, 0), (4, 1, 2, 0)))
    for changes, obstacles, word in (
        ({}, [], "lift_height"),
        ({"lift_height": 0, "max_jerk": 0.5}, [], "max_jerk"),
        ({"lift_height": 0}, [ball], "that moves"),
    ):
        robot = crazyflie("a", (0, 0, 0), (2, 0, 0), **changes)
        status, err = export(mrp, Scenario(robots=[robot], obstacles=obstacles), result, form)
        assert (status, word in err) == (2, True)
