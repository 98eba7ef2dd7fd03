"""A planner, a controller per robot, and the built-in simulator."""

from multi_robot_planner import load_scenario
from multi_robot_planner.ros import launching
from multi_robot_planner.ros.layout import simulated_fleet

ARGUMENTS = {
    "scenario": (launching.DEMO, "the scenario file"),
    "rviz": ("false", "open RViz"),
    "physics": ("kinematic", "kinematic or mujoco"),
    "autostart": ("true", "fly the scenario at once"),
    "log": ("", "a CSV file to write the run to"),
}


def actions(values):
    path = launching.file(values["scenario"])
    simulator = {"physics": values["physics"]}
    if values["log"]:
        simulator["log"] = str(launching.file(values["log"]))
    fleet = simulated_fleet(
        path, load_scenario(path), simulator, launching.flag(values, "autostart")
    )
    return launching.nodes(fleet) + launching.rviz(values, use_sim_time=True)


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
