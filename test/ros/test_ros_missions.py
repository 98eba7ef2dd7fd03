"""Missions over real nodes."""

import live as ros  # first, since it skips this file where there is no ROS 2

# isort: split
import numpy as np
import pytest
from oracle import crazyflie

from multi_robot_planner import Scenario, Waypoint
from multi_robot_planner.sim.run import read_run
from testbed import choreographies
from testbed import mission_families as missions

pytestmark = pytest.mark.long_flight


def fly_with_a_pause(scenario, folder, paused_at):
    with ros.live(scenario, folder) as live:
        live.command("start")
        live.wait(paused_at, lambda: live.mission_left == paused_at)
        live.command("pause")
        live.sleep(2)
        live.assert_stays(2)
        live.command("resume")
        live.wait("the mission to end", live.has_arrived, 120)
    assert read_run(live.problem, folder / "run.csv").violations == ()


def test_a_show(tmp_path):
    fly_with_a_pause(missions.indoor_show(0, 4), tmp_path, "formation 2 of 3")


def test_a_patrol(tmp_path):
    via = [(2, 0, 1), Waypoint((2, 2, 1), hold=1.0), (0, 2, 1)]
    robots = [crazyflie(f"cf{k}", (-k, 0, 0), (-k, 0, 0), via=via[:: (-1) ** k]) for k in range(2)]
    fly_with_a_pause(Scenario(robots=robots), tmp_path, "waypoints: 4")


def test_references_that_collide(tmp_path):
    scenario = choreographies.through_the_middle(2)
    with ros.live(scenario, tmp_path) as live:
        live.command("start")
        live.wait("the references", lambda: live.mission_left == "references: 2")
        live.wait("their end", live.has_arrived, 120)
    run = read_run(live.problem, tmp_path / "run.csv")
    assert run.violations == ()
    assert np.linalg.norm(run.poses[..., :3] - run.problem.start, axis=2).max(0).min() > 5.7
