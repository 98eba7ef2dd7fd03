"""A planner and the controllers, in a Gazebo world that is made from the scenario."""

import atexit
import os
import shlex
import shutil
import tempfile
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from multi_robot_planner import load_scenario
from multi_robot_planner.formats.gazebo import bridge_yaml, world_sdf
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.ros import launching
from multi_robot_planner.ros.layout import gazebo_fleet
from multi_robot_planner.runtime.files import write_files

USUAL_RELEASE = "fortress" if os.environ.get("ROS_DISTRO") == "humble" else "harmonic"
ARGUMENTS = {
    "scenario": (launching.DEMO, "the scenario file"),
    "gazebo": (USUAL_RELEASE, "fortress, or harmonic for that and later releases"),
    "gui": ("true", "open Gazebo's window"),
    "rviz": ("false", "open RViz"),
    "autostart": ("true", "take off and fly the scenario at once"),
    "folder": ("", "where to keep world.sdf and bridge.yaml; default: a temporary one"),
}


def actions(values):
    path, release = launching.file(values["scenario"]), values["gazebo"]
    scenario = load_scenario(path)
    folder = launching.file(values["folder"] or tempfile.mkdtemp(prefix="mrp-gazebo-"))
    if not values["folder"]:
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    problem, world, bridge = Problem(scenario), folder / "world.sdf", folder / "bridge.yaml"
    write_files({world: world_sdf(problem, release), bridge: bridge_yaml(problem, release)})
    # ros_gz_sim hands gz_args to a shell.
    headless = ["-s", *["--headless-rendering"] * bool(scenario.sensing_range)]
    words = ["-r", *([] if launching.flag(values, "gui") else headless), str(world)]
    source = Path(get_package_share_directory("ros_gz_sim"), "launch", "gz_sim.launch.py")
    configs = launching.SHARE / "config" / "robots"
    return [
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(source)),
            launch_arguments=[("gz_args", shlex.join(words)), ("on_exit_shutdown", "true")],
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": str(bridge)}],
        ),
        *launching.nodes(
            gazebo_fleet(path, scenario, configs, launching.flag(values, "autostart"))
        ),
        *launching.rviz(values, use_sim_time=True),
    ]


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
