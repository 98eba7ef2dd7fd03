"""Where the planner takes a robot that has dropped out to be."""

import numpy as np

from multi_robot_planner import Robot, Scenario
from multi_robot_planner.control.controller import State, Tuning
from multi_robot_planner.fleet.pilot import Pilot
from multi_robot_planner.fleet.snapshot import likely_places
from multi_robot_planner.model.problem import Problem


def test_a_robot_without_odometry_may_have_coasted_on():
    robot = Robot(name="r0", start=(0, 0), goal=(5, 0), radius=0.25, max_speed=1.0, max_accel=2.0)
    pilot = Pilot(Problem(Scenario(robots=[robot])), 0, Tuning())
    pilot.step(0.0, State(np.zeros(3), np.array([1.0, 0.0, 0.0]), 0.0))
    _, status = pilot.step(0.3, None)
    places = likely_places(status, None, "r0", 1.1)
    for coasted in np.linspace(0, 1.1, 12):
        assert np.linalg.norm(places - [coasted, 0, 0], axis=1).min() < 0.05
