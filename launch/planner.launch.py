"""The ground station of a real fleet. Nothing moves until it is asked to."""

from multi_robot_planner.ros import launching
from multi_robot_planner.ros.layout import NodeSpec

ARGUMENTS = {
    "scenario": (None, "the scenario file; every robot must have the same"),
    "params": ("", "a file of further parameters"),
    "rviz": ("false", "open RViz"),
}


def actions(values):
    files = (launching.file(values["params"]),) if values["params"] else ()
    planner = NodeSpec("planner", "", {"scenario": str(launching.file(values["scenario"]))}, files)
    return launching.nodes([planner]) + launching.rviz(values, use_sim_time=False)


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
