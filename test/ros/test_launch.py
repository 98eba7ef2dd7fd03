"""The launch files, under the real launch system."""

import pytest

launch_pytest = pytest.importorskip(
    "launch_pytest", reason="ROS 2's launch packages are not on PyPI; source an installation"
)

import live as ros
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from oracle import ROOT

from launch import LaunchContext, LaunchDescription
from multi_robot_planner import load_scenario
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.ros.processes import Processes

DEMO, ROVERS = (ROOT / "config" / "scenarios" / name for name in ("demo.yaml", "rovers.yaml"))


def included(name, **arguments):
    source = PythonLaunchDescriptionSource(str(ROOT / "launch" / f"{name}.launch.py"))
    return IncludeLaunchDescription(
        source, launch_arguments=[(key, str(value)) for key, value in arguments.items()]
    )


def started(*actions):
    return LaunchDescription([*actions, launch_pytest.actions.ReadyToTest()])


def watching(path, folder):
    return ros.Live(Problem(load_scenario(path)), Processes(folder), "", {})


@launch_pytest.fixture
def simulation():
    return started(included("sim", scenario=DEMO, rviz="false"))


@launch_pytest.fixture
def agents():
    return started(included("decentralized", scenario=ROVERS))


@launch_pytest.fixture
def deployment():
    return started(
        included("planner", scenario=ROVERS),
        included("robot", scenario=ROVERS, robot="tb2", config="turtlebot3"),
    )


@pytest.mark.launch(fixture=simulation)
def test_sim_flies_the_scenario(tmp_path):
    with watching(DEMO, tmp_path) as live:
        live.arrive()
        assert all(status.has_flown for status in live.statuses.values())


@pytest.mark.launch(fixture=agents)
def test_decentralized_flies_the_scenario_with_no_planner(tmp_path):
    with watching(ROVERS, tmp_path) as live:
        live.arrive()
        assert "planner" not in live.node.get_node_names()


@pytest.mark.launch(fixture=deployment)
def test_a_real_fleet_waits_for_its_robots(tmp_path):
    with watching(ROVERS, tmp_path) as live:
        live.wait(
            "the nodes", lambda: live.statuses and live.node.count_publishers("fleet/markers"), 120
        )
        live.wait_until_ready(robots=0)
        assert live.statuses["tb2"].fault == "no odometry"
        assert "tb1 (never heard), tb2 (no odometry)" in live.plan().message


def test_gazebo_writes_its_world_and_bridge(tmp_path):
    if "ros_gz_sim" not in pytest.importorskip("ament_index_python").get_packages_with_prefixes():
        pytest.skip("ros_gz_sim is not installed")
    context = LaunchContext()
    context.launch_configurations.update(folder=str(tmp_path), gui="false")
    source = PythonLaunchDescriptionSource(str(ROOT / "launch" / "gazebo.launch.py"))
    *_, actions = [
        entity.visit(context) for entity in source.get_launch_description(context).entities
    ]
    assert len(actions) == 2 + 8 + 3
    assert (tmp_path / "world.sdf").read_text().count("<model ") == 2 + 8
    assert "/cf8/cmd_vel" in (tmp_path / "bridge.yaml").read_text()
