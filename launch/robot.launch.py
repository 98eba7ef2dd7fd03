"""What runs on board one real robot."""

from multi_robot_planner.model.names import ros_name
from multi_robot_planner.ros import launching
from multi_robot_planner.ros.layout import NodeSpec

ARGUMENTS = {
    "scenario": (None, "the scenario file; the planner must have the same"),
    "robot": (None, "this robot's name in the scenario"),
    "config": (None, "mavros, turtlebot3, johnny_mocap, or a parameter file"),
    "params": ("", "a file of parameters that override the config's"),
    "decentralized": ("false", "also run this robot's planning agent"),
}


def actions(values):
    name, parameters = (
        ros_name(values["robot"]),
        {"scenario": str(launching.file(values["scenario"]))},
    )
    extra = (launching.file(values["params"]),) if values["params"] else ()
    specs = [
        NodeSpec("controller", name, parameters, (launching.robot_config(values["config"]), *extra))
    ]
    if launching.flag(values, "decentralized"):
        specs.append(NodeSpec("agent", name, parameters, extra))
    return launching.nodes(specs)


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
