"""An agent and a controller per robot, and the built-in simulator. There is no central planner."""

from multi_robot_planner import load_scenario
from multi_robot_planner.ros import launching
from multi_robot_planner.ros.layout import simulated_fleet

ARGUMENTS = {
    "scenario": (
        str(launching.SHARE / "config" / "scenarios" / "rovers.yaml"),
        "a file of unicycles",
    ),
    "rviz": ("false", "open RViz"),
    "physics": ("kinematic", "kinematic or mujoco"),
}


def actions(values):
    path, simulator = launching.file(values["scenario"]), {"physics": values["physics"]}
    fleet = simulated_fleet(
        path, load_scenario(path), simulator, autostart=True, decentralized=True
    )
    return launching.nodes(fleet) + launching.rviz(values, use_sim_time=True)


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
