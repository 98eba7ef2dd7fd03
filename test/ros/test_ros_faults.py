"""Each fault, in real nodes. `live` checks at the end that nothing ever touched."""

import live as ros  # first, since it skips this file where there is no ROS 2

# isort: split
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from multi_robot_planner import Scenario, msg
from multi_robot_planner.model.examples import fleet
from multi_robot_planner.ros.base import LATCHED
from testbed import families

pytestmark = pytest.mark.long_flight

CROSSING = Scenario(
    robots=fleet(*families.ring(3, 2.5), radius=0.25, margin=0.05, max_speed=1.5, max_accel=3.0)
)


def close_in(live, goals=None):
    assert live.plan(goals).success
    live.wait("the robots to close in", lambda: np.linalg.norm(live.statuses["r0"].state[:2]) < 1.7)


@contextmanager
def about_to_cross(folder, **options):
    with ros.live(CROSSING, folder, **options) as live:
        close_in(live)
        yield live


def assert_stops(live, reason):
    live.wait(reason, lambda: f"Stopping: {reason}" in live.processes.output("r0/controller"))


def test_a_robot_at_fault_becomes_an_obstacle_until_it_recovers(tmp_path):
    faults = {"no_odometry": "no odometry", "nan_odometry": "no odometry"}
    with ros.live(CROSSING, tmp_path) as live:
        ends = [live.problem.goal, live.problem.start]
        for k, (fault, reason) in enumerate(
            (faults | {"stall": "stalled", "lag": "stalled"}).items()
        ):
            goals = dict(zip(live.problem.names, ends[k % 2], strict=True))
            close_in(live, goals)
            live.inject(fault, "r0")
            live.wait(reason, lambda reason=reason: live.statuses["r0"].fault == reason)
            live.arrive({name: goals[name] for name in ("r1", "r2")})
            live.inject("clear", "r0")
            live.sleep(1.5)
            if reason != "stalled":  # which lasts until `resume`
                live.wait_until_heard_well("r0")
            assert "left out" not in live.command("resume")
            live.arrive(goals)


def test_the_fleet_outlives_its_planner_and_a_new_one_takes_over(tmp_path):
    with about_to_cross(tmp_path) as live:
        flying = live.statuses["r0"].plan_id
        live.kill("planner")
        live.arrive()
        spec = live.specs["planner"]
        live.processes.start(
            type(spec)("planner", parameters=spec.parameters | {"autostart": True})
        )
        live.wait(
            "the new planner", lambda: "not started again" in live.processes.output("planner")
        )
        assert {status.plan_id for status in live.statuses.values()} == {flying}
        live.wait_until_heard_well("r0")  # a request is lost until the two have found each other
        live.sleep(2.0)
        assert live.plan({"r0": (0, 0, 0)}).success
        live.arrive({"r0": (0, 0, 0), "r1": live.problem.goal[1]})


def test_a_clock_jump_stops_the_fleet_until_it_is_replanned(tmp_path):
    with about_to_cross(tmp_path) as live:
        first = live.statuses["r0"].route_id
        live.inject("clock_jump", seconds=-20.0)
        assert_stops(live, "the clock jumped")
        live.wait("a new route", lambda: live.statuses["r0"].plan_id > first)
        second = live.statuses["r0"].route_id
        live.inject("clock_jump", seconds=20.0)
        live.wait("another", lambda: live.statuses["r0"].plan_id > second)
        live.arrive()


def test_a_robot_whose_new_route_is_lost_keeps_its_goal(tmp_path):
    """In real time, since a planner that seems slow stops the robot before it offers a route."""
    remaps = {"r0/controller": ["trajectory:=relayed"]}
    with ros.live(CROSSING, tmp_path, remaps=remaps, real_time_factor=1.0) as live:
        relay, sent = live.node.create_publisher(msg.Trajectory, "r0/relayed", LATCHED), []

        def only_the_first(message):
            if not sent:
                relay.publish(message)
            sent.append(message)

        live.node.create_subscription(msg.Trajectory, "r0/trajectory", only_the_first, LATCHED)
        live.wait("the relay", relay.get_subscription_count)
        first, second = live.plan(), live.plan({"r0": (3, 3, 0)})
        assert "did not reach every robot: r0" in second.message
        assert live.plan({"r1": (3, 3, 0)}).success
        live.arrive({"r0": live.problem.goal[0], "r1": (3, 3, 0), "r2": live.problem.goal[2]})
        assert len(sent) > 1
        assert live.statuses["r0"].plan_id == first.plan_id


def test_the_type_look_up_that_can_crash_fast_dds_is_off(tmp_path):
    with ros.live(CROSSING, tmp_path):
        names = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
    assert not [name for name in names if name.startswith("dds.tls")]
