"""Flights in a real Gazebo server, judged by its true poses. `make test-gazebo` runs them."""

import live as ros  # first, since it skips this file where there is no ROS 2

# isort: split
import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fleets import DEMO, drones
from nav_msgs.msg import Odometry
from oracle import ROOT, least_gaps
from recorder import Recorder

from multi_robot_planner import Box, Scenario, msg, preset
from multi_robot_planner.formats.gazebo import bridge_yaml, world_sdf
from multi_robot_planner.formats.recording import read_recording
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.examples import fleet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.ros import topics
from multi_robot_planner.ros.base import LATCHED
from multi_robot_planner.ros.layout import gazebo_fleet
from testbed import families

HERE = Path(__file__).parent
RUNS = int(os.environ.get("RUNS", "1"))
CRAZYFLIE = preset("crazyflie")
# The goal leaves 0.051 m beside the body.
WALL = drones(((0, 0, 1), (4, 0, 1)), body=CRAZYFLIE, obstacles=[Box((4.301, 0, 1), (0.2, 2, 2))])


@pytest.fixture(scope="module")
def bridge(tmp_path_factory):
    """The command that starts one, but for its config file."""
    if not (gz := shutil.which("gz")):
        pytest.fail("Gazebo's `gz` is not on the PATH; see docs/gazebo.md")
    relay = tmp_path_factory.mktemp("bridge") / "relay"
    libraries = Path(gz).resolve().parents[1] / "lib"
    flags = subprocess.check_output(
        ["pkg-config", "--cflags", "--libs", "gz-transport13"],
        env=os.environ | {"PKG_CONFIG_PATH": str(libraries / "pkgconfig")},
        text=True,
    )
    compiler = ["c++", HERE / "relay.cc", "-o", relay, f"-Wl,-rpath,{libraries}"]
    subprocess.run([*compiler, *shlex.split(flags)], check=True)
    return [sys.executable, HERE / "bridge.py", relay]


@contextmanager
def started(command, log):
    with log.open("w") as out:
        process = subprocess.Popen(command, stdout=out, stderr=out, start_new_session=True)
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def gazebo(scenario, folder, bridge, autostart=True):
    """The nodes of gazebo.launch.py. `flown()` gives what has been recorded so far."""
    problem, path = Problem(scenario), folder / "scenario.yaml"
    path.write_text(scenario_yaml(scenario))
    (world := folder / "world.sdf").write_text(world_sdf(problem, "harmonic"))
    (config := folder / "bridge.yaml").write_text(bridge_yaml(problem, "harmonic"))
    specs = gazebo_fleet(path, scenario, ROOT / "config/robots", autostart)
    with ExitStack() as stack:
        processes = stack.enter_context(ros.Forks(folder, specs))
        live = stack.enter_context(ros.Live(problem, processes, "", {}))
        recorded = {topics.of(name, "odom"): (Odometry, 100) for name in problem.names}
        recorded |= {
            topics.of(n, topics.TRAJECTORY): (msg.Trajectory, LATCHED) for n in problem.names
        }
        recorder = Recorder(live.node, recorded)
        live.flown = lambda: read_recording(recorder.save(folder / "bag"), problem)
        live.wait("the planner", lambda: "Ready for" in processes.output("planner"), 300)
        stack.enter_context(started([*bridge, config], folder / "bridge.log"))
        stack.enter_context(started(["gz", "sim", "-s", "-r", world], folder / "gz.log"))
        live.wait_until_ready()
        yield live


def assert_within_margins(run, margin):
    print(run.summary(), *run.remarks(), sep="\n")
    assert min(least_gaps(run.problem.scenario, run.poses[..., :3].swapaxes(0, 1), False)) > 0
    assert run.tracking.keys() == set(run.problem.names)
    assert max(each.largest for each in run.tracking.values()) <= margin


@pytest.mark.parametrize("_", range(RUNS))
def test_the_demo_stays_within_its_margins_and_lands_without_bouncing(tmp_path, bridge, _):
    with gazebo(DEMO, tmp_path, bridge) as live:
        live.wait("the drones to arrive", live.has_arrived, 400)
        live.command("land")
        live.land()
        live.sleep(2.0)
        run = live.flown()
    assert_within_margins(run, run.problem.margin.min())
    for heights in run.poses[..., 2].T:
        top = np.flatnonzero(heights > 1.0)[-1]
        assert (heights[top:] - np.minimum.accumulate(heights[top:])).max() < 0.005


@pytest.mark.parametrize("_", range(RUNS))
def test_a_drone_stops_before_a_wall_without_ringing(tmp_path, bridge, _):
    with gazebo(WALL, tmp_path, bridge) as live:
        live.wait("the drone to arrive", live.has_arrived, 200)
        live.sleep(3.0)
        run = live.flown()
    assert_within_margins(run, 0.05)
    assert np.ptp(run.poses[run.times > run.times[-1] - 2.0, 0, 0]) < 0.01


def test_johnny_robots_change_places(tmp_path, bridge):
    robots = fleet(*families.ring(4, 0.5), **preset("johnny"))
    with gazebo(Scenario(robots=robots), tmp_path, bridge) as live:
        live.wait("the robots to arrive", live.has_arrived, 400)
        run = live.flown()
    assert_within_margins(run, run.problem.margin.min())


def test_two_drones_whose_goals_face_each_other_do_not_crawl(tmp_path, bridge):
    ends = [((4 * side, 0, 1), (0.205 * side, 0, 1)) for side in (-1, 1)]
    with gazebo(drones(*ends, body=CRAZYFLIE), tmp_path, bridge) as live:
        live.wait("the drones to arrive", live.has_arrived, 200)
        run = live.flown()
    assert_within_margins(run, 0.055)
    x = run.poses[:, 1, 0]
    assert np.ptp(run.times[(x < 3.95) & (x > 0.305)]) < 4.5


def test_a_drone_whose_controller_is_killed_is_stopped(tmp_path, bridge):
    far = replace(WALL, robots=[replace(WALL.robots[0], goal=(9, 0, 1))], obstacles=[])
    with gazebo(far, tmp_path, bridge) as live:
        poses = live.collect(Odometry, "cf0/odom")
        live.wait("speed", lambda: live.statuses["cf0"].state[4] > 1.5, 200)
        live.kill("cf0/controller")
        killed = poses[-1]
        live.wait("time to pass", lambda: poses[-1].header.stamp.sec > killed.header.stamp.sec + 4)
    assert poses[-1].pose.pose.position.x - killed.pose.pose.position.x < 1.7  # its run-off
    assert abs(poses[-1].twist.twist.linear.x) < 0.01
