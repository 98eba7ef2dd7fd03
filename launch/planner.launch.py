"""The ground station of a real fleet. Nothing moves until it is asked to."""

from multi_robot_planner.ros import launching
from multi_robot_planner.ros.layout import NodeSpec

ARGUMENTS = {
    **launching.REAL_FLEET,
    "params": ("", "a file of further parameters"),
    "lidar": ("false", "merge each robot's own point cloud into fleet/points"),
    "rviz": ("false", "open RViz"),
}


def actions(values):
    files = (launching.file(values["params"]),) if values["params"] else ()
    shared = launching.fleet_parameters(values)
    names = ["planner", *["lidar"] * launching.flag(values, "lidar")]
    nodes = [NodeSpec(name, "", shared, files) for name in names]
    return launching.nodes(nodes) + launching.rviz(values, launching.flag(values, "use_sim_time"))


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
