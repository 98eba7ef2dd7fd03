"""Scenarios and plans in format 1, as commits 3ca9f45 and a349d6b wrote them, still hold."""

import json
from dataclasses import replace

import numpy as np
import pytest
from oracle import ROOT, assert_sound

from multi_robot_planner import check, load_plan, load_scenario, plan, simulate
from multi_robot_planner.formats.plan_file import scenario_of

STORED = ROOT / "test" / "formats" / "stored"
NAMES = [path.stem for path in sorted(STORED.glob("*.json"))]


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_plan_opens_whole_and_is_certified_and_flown(name):
    path = STORED / f"{name}.json"
    stored = load_plan(path)
    scenario = scenario_of(stored)  # with the figures that it was made with
    assert json.loads(stored.to_json()) == json.loads(path.read_text())
    assert scenario.names == load_scenario(path.with_suffix(".yaml")).names
    assert check(scenario, stored, open_loop=stored.separation == "certified")
    assert simulate(scenario, stored).violations == ()


@pytest.mark.parametrize("name", [*NAMES, "converted"])
def test_a_stored_scenario_is_planned(name):
    scenario = load_scenario(STORED / f"{name}.yaml")
    assert_sound(scenario, plan(scenario))


def test_a_converted_scenario_keeps_every_value():
    converted = load_scenario(STORED / "converted.yaml")
    robots = [replace(robot, lift_height=0) for robot in converted.robots]
    assert replace(converted, robots=robots) == load_scenario(STORED / "drones.json")
    assert np.array_equal(converted.robots[1].start_velocity, (-0.5, 0, 0))


def test_a_stored_plan_is_exported_and_kept(mrp):
    scenario = stored = STORED / "drones.json"
    assert mrp("export", stored, "--format", "crazyflie", "-o", "out")[0] == 0
    assert mrp("check", scenario, "out")[0] == 0
    assert mrp("plan", scenario, "--keep", stored, "-o", "again.json")[0] == 0
