"""Samples and exported files are held to the rules that a plan is."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import kinds, tracks_of

from multi_robot_planner import (
    Bounds,
    Formation,
    NoPlanError,
    Robot,
    Scenario,
    Sphere,
    Waypoint,
    check,
    export_plan,
    plan,
)
from multi_robot_planner.formats.flown_files import read_flown
from multi_robot_planner.model.examples import scattered
from testbed.families import DRONE

EXCESS = 1.2
ROVER = {"model": "unicycle", "radius": 0.2, "margin": 0.05, "max_speed": 0.6, "max_accel": 0.5}


def mission(seed):
    """Drones with every limit, by waypoints or formations, and on odd seeds beside a rover."""
    random = np.random.default_rng(seed)
    starts, goals, *stops = (scattered(3, (0, 0, 1), (6, 6, 3), 1.2, random) for _ in range(4))
    starts[:, 2] *= seed % 4 < 2
    starts[:, 0] = 0, 3, 6
    limits = {"max_climb": 0.8, "max_descent": 0.6, "max_jerk": random.choice([None, 5.0])}
    robots = [
        Robot(name=f"cf{k}", start=starts[k], goal=goals[k], goal_yaw=k, **DRONE | limits)
        for k in range(3)
    ]
    if seed % 3 == 1:
        robots = [
            replace(robot, via=[Waypoint(first, within=0.2), Waypoint(second, hold=2.0)])
            for robot, first, second in zip(robots, *stops, strict=True)
        ]
    if seed % 2:
        ends = {"start": (0, -2), "goal": (random.uniform(2, 4), -3), "goal_yaw": 2.0}
        robots.append(Robot(name="rover", max_turn_rate=1.0, **ends, **ROVER))
    return Scenario(
        robots=robots,
        obstacles=[Sphere((3, 3, 4), 0.5)],
        formations=[Formation(each, 2.0, 12.0) for each in stops] if seed % 3 == 2 else (),
        duration=45.0 if seed % 5 == 0 else None,
    )


def verdict(scenario, path):
    files = read_flown(Path(path), scenario)
    return files.certify(*files.matched(scenario))


@pytest.mark.parametrize("seed", range(12))
def test_whatever_export_writes_check_passes(tmp_path, seed):
    scenario = mission(seed)
    result = plan(scenario, seed=seed)
    for form, name in (("crazyflie", "cf"), ("csv", "samples"), ("skybrush", "show.zip")):
        export_plan(result, tmp_path / name, form)
        assert verdict(scenario, tmp_path / name), form
    for rate in (0.5, 3, 30):
        shutil.rmtree(tmp_path / "samples", ignore_errors=True)
        try:
            export_plan(result, tmp_path / "samples", "csv", rate=rate)
        except NoPlanError:
            assert rate < 30 and not (tmp_path / "samples").exists()
        else:
            assert verdict(scenario, tmp_path / "samples"), rate


def write_samples(result, folder, rate, form="%.6f", header="t,x,y,z,yaw", unit=1.0):
    times = np.arange(np.ceil(result.duration * rate) + 1) / rate
    folder.mkdir(exist_ok=True)
    for name, way in result.items():
        table = np.column_stack([times, way(times) / [unit, unit, unit, 1]])
        table = table[:, : header.count(",") + 1]
        np.savetxt(folder / f"{name}.csv", table, form, ",", header=header, comments="")
    return folder


def stricter(scenario, result):
    """Scenarios in each of which the plan breaks one rule by a fifth, and that rule."""

    def with_robot(name, **changes):
        robots = [replace(r, **changes) if r.name == name else r for r in scenario.robots]
        return replace(scenario, robots=robots)

    for robot in (scenario.robots[0], scenario.robots[-1]):
        alone = replace(scenario, robots=[robot], formations=(), duration=None)
        peaks = check(alone, result.only([robot.name])).figures.peaks
        for key, peak in peaks.items():
            if peak.value > 0.05:
                yield key, with_robot(robot.name, **{key: peak.value / EXCESS})
        yield "goal_yaw", with_robot(robot.name, goal_yaw=robot.goal_yaw + 0.2)
        yield "goal", with_robot(robot.name, goal=(robot.goal[0] + 0.05, *robot.goal[1:]))
    first, track, figures = scenario.robots[0], tracks_of(result), result.certificate.figures
    gap = figures.robot_clearance
    yield "robot", with_robot(gap.robot, radius=0.15 + (EXCESS - 1) * 0.3 + gap.value)
    yield "obstacle", replace(scenario, obstacles=[Sphere(track[0, 700] + (0, 0, 0.2), 0.04)])
    top = track[..., 2].max()
    yield "bounds", replace(scenario, bounds=Bounds((-9, -9, 0), (19, 19, top / EXCESS)))
    yield "floor", replace(scenario, floor=track[:3, :, 2].min() + 0.04)
    if not first.start[2]:
        aside = np.linalg.norm(track[0, :, :2] - first.start[:2], axis=1) > 0.01
        yield "lift_height", with_robot("cf0", lift_height=EXCESS * track[0, aside, 2].min())
    for factor in (EXCESS, 1 / EXCESS):
        if factor > 1 or not scenario.duration:  # a fleet that has time may be standing by then
            yield "duration", replace(scenario, duration=result.duration * factor)
        if shapes := scenario.formations:
            later = replace(shapes[0], duration=shapes[0].duration * factor**2)
            yield "formation", replace(scenario, formations=[later, shapes[1]])
    if first.via:
        is_there = np.linalg.norm(track[0] - first.via[1].at, axis=1) < 1e-3
        held = replace(first.via[1], hold=is_there.mean() * result.duration * EXCESS)
        yield "hold", with_robot("cf0", via=[first.via[0], held])
        nearest = np.linalg.norm(track[0] - first.via[0].at, axis=1).min()
        if nearest > 0.05:
            yield "waypoint", with_robot("cf0", via=[Waypoint(first.via[0].at, nearest / EXCESS)])


@pytest.mark.parametrize("seed", range(12))
def test_samples_of_a_plan_that_breaks_a_rule_by_a_fifth_do_not_pass(tmp_path, seed):
    scenario = mission(seed)
    result = plan(scenario, seed=seed)
    folder = write_samples(result, tmp_path, 50, "%.7f")
    assert verdict(scenario, folder)
    tried = 0
    for rule, other in stricter(scenario, result):
        if broken := {kind for kind in kinds(other, result) if kind.startswith(rule)}:
            found = {each.kind for each in verdict(other, folder).violations}
            assert any(kind.startswith(rule) for kind in found), (broken, found)
            tried += 1
    assert tried >= 10


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "style",
    [
        {"rate": 30, "form": ["%.2f", *["%.6f"] * 4]},
        {"rate": 60, "form": "%g"},
        {"rate": 100, "form": "%.3f", "header": "t,x (ft),y (ft),z (ft)", "unit": 0.3048},
        {"rate": 200, "form": "%.4f", "header": "Time,X,Y,Z"},
    ],
    ids=["rounded times", "six digits", "feet", "no yaw"],
)
def test_rounding_does_not_fail_sound_samples(tmp_path, seed, style):
    scenario = mission(seed)
    assert verdict(scenario, write_samples(plan(scenario, seed=seed), tmp_path, **style))


def test_samples_of_a_unicycle_must_be_those_of_wheels(tmp_path):
    body = ROVER | {"name": "a", "start": (0, 0), "max_turn_rate": 1.0}
    gliding = plan(Scenario(robots=[Robot(goal=(0, 2), **body | {"model": "holonomic"})]))
    for goal, header, expected in (
        ((0, 2), "t,x,y,z,yaw", "slide"),
        ((0, 2), "t,x,y,z", "max_turn_rate"),
    ):
        scenario = Scenario(robots=[Robot(goal=goal, **body)])
        found = verdict(scenario, write_samples(gliding, tmp_path, 50, header=header))
        assert {each.kind for each in found.violations} == {expected}


def test_the_velocities_in_a_file_must_be_those_of_its_places(tmp_path):
    scenario = Scenario(robots=[Robot(name="a", start=(0, 0, 1), goal=(3, 0, 1), **DRONE)])
    (path,) = export_plan(plan(scenario), tmp_path, "csv")
    path.write_text(path.read_text().replace("vx,vy", "vy,vx"))
    assert [each.kind for each in verdict(scenario, tmp_path).violations] == ["stated_velocity"]


@pytest.mark.parametrize(("off", "found"), [(0.04, []), (0.2, ["waypoint_yaw"])])
def test_a_quick_turn_elsewhere_does_not_excuse_a_missed_yaw(tmp_path, off, found):
    via = [Waypoint((1, 0, 1), yaw=1.0)]
    scenario = Scenario(
        robots=[Robot(name="a", start=(0, 0, 1), goal=(2, 0, 1), radius=0.2, via=via)]
    )
    times = np.arange(201) / 20
    x = np.interp(times, [0, 4, 6, 10], [0, 1, 1, 2])
    yaw = np.interp(times, [0, 0.05, 10], [0, 1 - off, 1 - off])
    rows = np.column_stack([times, x, 0 * x, 1 + 0 * x, yaw])
    np.savetxt(tmp_path / "a.csv", rows, "%.6f", ",", header="t,x,y,z,yaw", comments="")
    assert [each.kind for each in verdict(scenario, tmp_path).violations] == found
