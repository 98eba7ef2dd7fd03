import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from oracle import ROOT, rover

from multi_robot_planner import Box, Cylinder, InputError, Scenario, Sphere
from multi_robot_planner.formats.gazebo import bridge_yaml, world_sdf
from multi_robot_planner.model.problem import Problem

ROBOTS = [
    rover("low", (0, 0, 1), (4, 0, 1), model="quadrotor"),
    rover("high", (0, 0, 2), (4, 0, 2), model="quadrotor"),
    rover("</model> & 'co'", (0, 2), (4, 2), model="unicycle", start_yaw=1.0),
    rover("puck", (0, 4), (4, 4)),
]
PROBLEM = Problem(
    Scenario(
        robots=ROBOTS,
        obstacles=[Sphere((2, 1, 1), 0.3), Box((2, 3), (1, 0.5)), Cylinder((2, -2, 1), 0.2, 2)],
    )
)


@pytest.mark.parametrize(
    ("release", "prefix", "index"),
    [("harmonic", "gz-sim-", "actuator_number"), ("fortress", "ignition-gazebo-", "motorNumber")],
)
def test_the_world_and_the_bridge_agree(release, prefix, index):
    text = world_sdf(PROBLEM, release)
    world = ElementTree.fromstring(text).find("world")
    assert "<uri>" not in text
    assert all(plugin.get("filename").startswith(prefix) for plugin in world.iter("plugin"))
    assert len(world.findall("model[@name='obstacles_']/link/collision")) == 3
    models = world.findall("model")[2:]
    assert [each.text for each in models[0].iter(index)] == ["0", "1", "2", "3"]
    assert all(model.find("plugin/dimensions").text == "3" for model in models)
    low, high, wheeled, _ = (np.array(model.find("pose").text.split(), float) for model in models)
    assert max(low[2], high[2]) < 0.05
    assert np.linalg.norm(low - high) > 0.6
    assert wheeled[5] == 1.0
    bridged = {
        entry["gz_topic_name"]: entry["direction"]
        for entry in yaml.safe_load(bridge_yaml(PROBLEM, release))
    }
    names = [model.get("name") for model in models]
    assert bridged == {
        "/clock": "GZ_TO_ROS",
        **{f"/model/{name}/odometry": "GZ_TO_ROS" for name in names},
        **{f"/{name}/cmd_vel": "ROS_TO_GZ" for name in names},
    }
    assert models[2].find("plugin/topic").text in bridged
    assert models[2].find("plugin/odom_topic").text not in bridged


@pytest.mark.parametrize("release", ["harmonic", "fortress"])
def test_sdformat_accepts_the_world(release, tmp_path):
    tool = shutil.which("gz") or shutil.which("ign")
    if tool is None:
        pytest.skip("sdformat's checker (gz sdf or ign sdf) is not installed")
    (tmp_path / "world.sdf").write_text(world_sdf(PROBLEM, release))
    assert (
        "Valid"
        in subprocess.run(
            [tool, "sdf", "-k", tmp_path / "world.sdf"], capture_output=True, text=True
        ).stdout
    )


@pytest.mark.parametrize("release", ["harmonic", "fortress"])
def test_with_a_sensing_range_every_robot_carries_a_bridged_lidar(release):
    problem = Problem(replace(PROBLEM.scenario, sensing_range=7.0))
    world = ElementTree.fromstring(world_sdf(problem, release)).find("world")
    assert world.findtext("plugin/render_engine") == "ogre2"
    sensors = list(world.iter("sensor"))
    assert [float(each.findtext("lidar/range/max")) for each in sensors] == [7.0] * 4
    rows = yaml.safe_load(bridge_yaml(problem, release))
    clouds = [row for row in rows if row["gz_type_name"].endswith(".PointCloudPacked")]
    assert [row["gz_topic_name"] for row in clouds] == [
        each.findtext("topic") + "/points" for each in sensors
    ]
    assert clouds[0]["ros_topic_name"] == "/low/points"
    assert "sensor" not in world_sdf(PROBLEM, release)


def test_what_gazebo_cannot_hold_is_refused():
    with pytest.raises(InputError, match="does not suit low"):
        world_sdf(Problem(Scenario(robots=[replace(ROBOTS[0], goal=(4, 0, -1))])), "harmonic")
    walker = Cylinder(radius=0.2, path=((0, 2, -5), (9, 2, 5)))
    with pytest.raises(InputError, match=r"the path of obstacles\[0\]"):
        world_sdf(Problem(Scenario(robots=ROBOTS, obstacles=[walker])), "harmonic")
    for floor, word in ((0.5, "0.5"), (-1, "-1"), (None, "null")):
        with pytest.raises(InputError, match=f"floor cannot be {word}"):
            world_sdf(Problem(Scenario(robots=ROBOTS, floor=floor)), "harmonic")
    assert "ground_" in world_sdf(Problem(Scenario(robots=ROBOTS, floor=0)), "harmonic")


def test_rviz_listens_to_what_the_planner_publishes():
    from multi_robot_planner.ros import topics

    manager = yaml.safe_load((ROOT / "config/fleet.rviz").read_text())["Visualization Manager"]
    heard = {
        each["Topic"]["Value"]: each["Topic"]["Durability Policy"]
        for each in manager["Displays"] + manager["Tools"]
        if "Topic" in each
    }
    assert set(heard) == {
        f"/{name}"
        for name in (topics.MARKERS, topics.ROBOT_MARKERS, topics.POINTS, topics.GOAL_POSE)
    }
    assert heard[f"/{topics.MARKERS}"] == "Transient Local"
    assert manager["Global Options"]["Fixed Frame"] == topics.FRAME
