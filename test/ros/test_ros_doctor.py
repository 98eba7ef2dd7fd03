"""The check before a flight, against real controllers."""

import live as ros  # first, since it skips this file where there is no ROS 2

# isort: split
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from fleets import drones
from oracle import ROOT
from rosgraph_msgs.msg import Clock

from multi_robot_planner import Sphere
from multi_robot_planner.formats.gazebo import BRIDGED_CLOCK
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.ros import convert
from multi_robot_planner.ros.layout import NodeSpec

PADS = drones(*[((0, k, 0), (2, k, 1)) for k in range(3)])


def doctor(mrp, live, scenario):
    Path("checked.yaml").write_text(scenario_yaml(scenario))
    return mrp("doctor", "checked.yaml", "--namespace", live.node.get_namespace(), "--wait", 4)[:2]


def test_a_fleet_that_is_well_passes_and_each_fault_gets_its_remedy(tmp_path, mrp):
    with ros.live(PADS, tmp_path, real_time_factor=1.0) as live:
        status, out = doctor(mrp, live, PADS)
        assert status == 0, out
        assert re.search(
            r"cf1 +yes +landed +\d\d Hz +\d\d Hz +0\.00 m +[+-]0\.0\d\d s +arrives", out
        )
        assert "The planner is running" in out
        live.inject("no_odometry", "cf1")
        live.wait("the fault", lambda: live.statuses["cf1"].fault)
        first, second, _ = PADS.robots
        robots = [replace(first, start=(0, 5, 0)), second, replace(first, name="cf9")]
        status, out = doctor(mrp, live, replace(PADS, robots=robots, obstacles=[Sphere((9, 9), 1)]))
    assert status == 1
    for remedy in (
        "cf0: It is 5.00 m from its start, at that of cf9",
        "cf0, cf1: Its scenario has other robots, limits or another world",
        "/cf1/odom. Start its driver",
        "cf9: It is not heard",
        "cf2: It is heard, but is not in this scenario",
    ):
        assert remedy in out


OLD_LIMIT = "<maxMessageSize>1400</maxMessageSize></transport_descriptor>"


@pytest.mark.parametrize(
    ("on_robot", "on_ground", "arrives"),
    [
        ("shipped", "shipped", True),
        ("shipped", "bare", True),
        ("capped", "", True),
        ("capped", "bare", False),
    ],
)
def test_a_31_piece_plan_crosses_udp_with_the_shipped_profile(
    tmp_path, on_robot, on_ground, arrives
):
    """In a network of its own with only a loopback, since LOCALHOST would add shared memory."""
    alone = ["unshare", "--net", "--map-root-user"]
    if not shutil.which("unshare") or subprocess.run([*alone, "true"]).returncode:
        pytest.skip("this user cannot make a network namespace")
    shipped = (ROOT / "config/jetson/fastdds.xml").read_text()
    (tmp_path / "shipped").write_text(shipped)
    (tmp_path / "bare").write_text("<profiles/>")
    (tmp_path / "capped").write_text(shipped.replace("</transport_descriptor>", OLD_LIMIT))
    (tmp_path / "fleet.yaml").write_text(scenario_yaml(replace(PADS, robots=PADS.robots[:1])))
    local = ("ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY")
    done = subprocess.run(
        [*alone, sys.executable, ROOT / "test/ros/over_udp.py", on_robot, on_ground],
        cwd=tmp_path,
        env={key: value for key, value in os.environ.items() if key not in local},
        capture_output=True,
        text=True,
    )
    assert f"held: {arrives}" in done.stdout, done.stdout + done.stderr
    assert ("a full-size plan does not" in done.stdout) != arrives


def test_gazebos_clock_is_passed_on_forty_times_a_second(tmp_path):
    spec = NodeSpec("clock")
    with (
        ros.Forks(tmp_path, [spec]) as processes,
        ros.Live(Problem(PADS), processes, "", {}) as live,
    ):
        heard, steps = live.collect(Clock, "/clock", 100), iter(range(10**6))
        gazebo = live.node.create_publisher(Clock, BRIDGED_CLOCK, 1)
        live.node.create_timer(
            0.004, lambda: gazebo.publish(Clock(clock=convert.stamp(0.004 * next(steps))))
        )
        live.wait("the clock", lambda: len(heard) > 20)
    ticks = [40 * convert.seconds(message.clock) for message in heard]
    assert ticks == pytest.approx(sorted({round(tick) for tick in ticks}))
