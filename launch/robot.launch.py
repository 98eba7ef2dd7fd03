"""What runs on board one real robot, or on the ground for robots that have no computer."""

from multi_robot_planner.formats.loading import load_fleet
from multi_robot_planner.model.names import ros_name
from multi_robot_planner.ros import launching
from multi_robot_planner.ros.layout import NodeSpec

ARGUMENTS = {
    **launching.REAL_FLEET,
    "robot": (None, "this robot's name in the scenario, or all"),
    "config": (None, "the name of one in config/robots, such as mavros, or a parameter file"),
    "params": ("", "a file of parameters that override the config's"),
    "decentralized": ("false", "also run this robot's planning agent"),
}


def actions(values):
    names, parameters = [values["robot"]], launching.fleet_parameters(values)
    if values["robot"] == "all":
        scenario = load_fleet(parameters["scenario"], parameters.get("goals"))
        everyone = [robot.name for robot in scenario.robots]
        names = names if "all" in everyone else everyone
    extra = (launching.file(values["params"]),) if values["params"] else ()
    files = {"controller": (launching.robot_config(values["config"]), *extra)}
    if launching.flag(values, "decentralized"):
        files["agent"] = extra
    return launching.nodes(
        NodeSpec(node, ros_name(name), parameters, files[node]) for name in names for node in files
    )


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
