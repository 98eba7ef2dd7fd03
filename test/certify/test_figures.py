"""The figures that a certificate gives."""

from pathlib import Path

import numpy as np
import pytest
from oracle import glide, least_gaps, plan_of, rover, tracks_of

from multi_robot_planner import Scenario, Sphere, check, plan
from multi_robot_planner.formats.scenario_file import scenario_yaml
from testbed import families


def test_figures_say_who_when_and_how_much():
    robots = [rover("a", (0, 0), (4, 0)), rover("b", (4, 1), (0, 1)), rover("c", (9, 9), (9, 9))]
    scenario = Scenario(robots=robots, obstacles=[Sphere((20, 20), 1), Sphere((2, -1), 0.5)])
    ways = {robot.name: glide(robot.start, robot.goal, 8.0) for robot in robots}
    figures = check(scenario, plan_of(**ways)).figures
    between, around = figures.robot_clearance, figures.obstacle_clearance
    assert ({between.robot, between.other}, around.robot) == ({"a", "b"}, "a")
    assert around.other.startswith("obstacles[1]")
    assert (between.value, around.value) == pytest.approx((0.4, 0.2), abs=2e-4)
    assert (between.time, around.time) == pytest.approx((4, 4), abs=0.05)
    peaks = {key: each.value for key, each in figures.peaks.items()}
    assert peaks == pytest.approx({"max_speed": 0.75, "max_accel": 0.375}, abs=2e-4)


@pytest.mark.parametrize(
    "scenario", [families.circle(32, 20), families.window(0), families.headings(0, 4, 4)]
)
def test_clearances_agree_with_dense_sampling(scenario):
    result = plan(scenario)
    figures = result.certificate.figures
    gaps = least_gaps(scenario, tracks_of(result, 20_000), margins=False)
    found = figures.robot_clearance.value, figures.obstacle_clearance.value
    assert np.allclose(found, gaps, rtol=0, atol=3e-4)


def test_a_lone_robot_has_no_clearances():
    figures = plan(Scenario(robots=[rover("a", (0, 0), (1, 0))])).certificate.figures
    assert (figures.robot_clearance, figures.obstacle_clearance) == (None, None)


def test_plan_and_check_print_the_same_figures(mrp):
    Path("s.yaml").write_text(scenario_yaml(families.bugtrap(0), Path()))
    planned, checked = mrp("plan", "s.yaml", "-o", "p.json")[1], mrp("check", "s.yaml", "p.json")[1]
    assert planned.endswith(checked)
    for words in ("clearance between robots", "clearance to obstacles", "peak speed", "peak acc"):
        assert words in checked
