"""A bad world and an operator, in real nodes. `live` checks at the end that nothing touched."""

import live as ros  # first, since it skips this file where there is no ROS 2

# isort: split
import signal
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from fleets import drones
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Empty

from multi_robot_planner import Bounds, msg
from multi_robot_planner.ros import convert, topics
from multi_robot_planner.ros.base import LATCHED, lossy

pytestmark = pytest.mark.long_flight

# Two drones cross at full speed, with no room above each other. The third has a lane of its own.
CROSSING = drones(
    ((-3, 0, 1), (3, 0, 1)),
    ((0.7, -3.7, 1), (0.7, 3, 1)),
    ((-4, 6, 1), (6, 6, 1)),
    bounds=Bounds((-5, -5, 0.8), (7, 7, 1.2)),
)
PAIR = replace(CROSSING, robots=CROSSING.robots[:2])
PADS = drones(((0, 0, 0), (2, 0, 0.7)), ((0, 1, 0), (2, 0, 1.7)), ((0, 2, 0), (3, 2, 1)))


def with_parameters(label, **parameters):
    return lambda spec: (
        replace(spec, parameters=spec.parameters | parameters) if spec.label == label else spec
    )


def figures(live, robot):
    heard = live.collect(DiagnosticArray, "/diagnostics")
    live.wait("diagnostics", lambda: heard)
    (entry,) = (each for each in heard[-1].status if each.hardware_id == robot)
    return {each.key: each.value for each in entry.values}


def halt_publisher(live):
    halts = live.node.create_publisher(Empty, topics.HALT, 10)
    live.wait("every node", lambda: halts.get_subscription_count() == len(live.problem) + 1)
    return halts


def test_a_drone_whose_controller_is_told_to_end_at_a_crossing_stops_and_is_flown_round(tmp_path):
    with ros.live(CROSSING, tmp_path) as live:
        commands, first = live.collect(Twist, "cf0/sim/cmd_vel", 100), live.plan()
        live.wait("the crossing", lambda: live.statuses["cf0"].state[0] > -0.1)
        assert live.processes.end("cf0/controller", signal.SIGTERM) == 0
        live.wait("the last command", lambda: commands[-1] == Twist(), 5)
        live.arrive(but="cf0")
        assert live.statuses["cf2"].plan_id == first.plan_id
        commands = live.collect(Twist, "cf2/sim/cmd_vel", 100)
        assert live.plan({"cf2": (-4, 6, 1)}).success
        live.wait("speed", lambda: commands and commands[-1].linear.x < -0.5)
        assert live.processes.end("cf2/controller", signal.SIGINT) == 0
        live.wait("the last command", lambda: commands[-1] == Twist(), 5)


def test_a_drone_whose_controller_is_killed_is_flown_round_and_ignores_its_old_plan(tmp_path):
    with ros.live(CROSSING, tmp_path) as live:
        first = live.plan()
        live.wait("the crossing", lambda: live.statuses["cf0"].state[0] > -0.8)
        live.kill("cf0/controller")
        live.arrive(but="cf0")
        assert live.statuses["cf2"].plan_id == first.plan_id
        live.restart("cf0")
        latched = live.collect(msg.Trajectory, "cf0/trajectory", LATCHED)
        live.wait("its old plan", lambda: latched)
        live.assert_stays(2.0)
        assert latched[-1].plan_id == first.plan_id
        assert "left out" not in live.command("resume")
        live.arrive()


def test_a_clock_that_is_off_is_measured_and_allowed_for(tmp_path):
    remaps = {"cf1/controller": ["/clock:=own_clock", "odom:=own_odom"]}

    def relay(live):
        def ahead(kind, source, target, stamp_of):
            publisher = live.node.create_publisher(kind, target, 1)

            def pass_on(message):
                stamp = stamp_of(message)
                later = convert.stamp(convert.seconds(stamp) + 0.25)
                stamp.sec, stamp.nanosec = later.sec, later.nanosec
                publisher.publish(message)

            live.node.create_subscription(kind, source, pass_on, lossy())

        ahead(Odometry, "cf1/odom", "cf1/own_odom", lambda message: message.header.stamp)
        ahead(Clock, "/clock", "cf1/own_clock", lambda message: message.clock)

    with ros.live(PAIR, tmp_path, remaps=remaps, prepare=relay, real_time_factor=1.0) as live:
        assert live.plan().success
        live.arrive()
        # Each node hears /clock in its own time, so even cf0's clock can be a tick or more off.
        offsets = [
            [float(figures(live, name)["clock_offset"]) for name in ("cf0", "cf1")]
            for _ in range(3)
        ]
        assert np.median(offsets, axis=0) == pytest.approx([0.0, 0.25], abs=0.07)


def test_in_a_steady_wind_drones_hold_arrive_and_stop(tmp_path):
    slow = with_parameters("cf0/controller", response_time=0.4)
    with ros.live(PAIR, tmp_path, slow, wind=[0.12, -0.09, 0.0]) as live:
        live.sleep(1.0)  # each holds wherever it was when its odometry began
        live.assert_stays(2.0)
        assert live.plan().success
        live.sleep(1.0)
        live.command("pause")
        live.sleep(1.5)
        live.assert_stays(2.0)
        live.command("resume")
        live.arrive()
        measured = figures(live, "cf0")
        assert float(measured["wind"]) == pytest.approx(0.15, abs=0.05)
        assert float(measured["response_time"]) < 0.3


def test_a_robot_that_is_off_or_deaf_keeps_nobody_from_flying_or_landing(tmp_path):
    remaps = {"cf1/controller": [f"{each}:=unheard_{each}" for each in ("beacon", "trajectory")]}
    with ros.live(PADS, tmp_path, remaps=remaps, off=["cf2"], ready=1) as live:
        live.wait_until_heard_well("cf1")
        assert "cf1 (does not hear the planner), cf2 (never heard)" in live.command("takeoff")
        live.command("start")
        live.arrive({"cf0": PADS.robots[0].goal})
        assert "cf2 (never heard)" in live.command("land")
        live.arrive({"cf0": (2, 0, 0), "cf1": (0, 1, 0)})


def test_a_halt_holds_just_before_a_start_and_during_a_fault(tmp_path):
    with ros.live(PAIR, tmp_path) as live:
        halts, handle = halt_publisher(live), live.ask()
        halts.publish(Empty())
        live.result_of(handle.get_result_async())
        live.sleep(1.5)
        live.assert_stays(1.5)
        assert np.abs(live.places() - live.problem.start).max() < 0.5
        live.command("resume")
        live.sleep(0.5)
        live.inject("no_odometry", "cf0")
        live.wait("the fault", lambda: live.statuses["cf0"].fault)
        halts.publish(Empty())
        live.inject("clear", "cf0")
        live.sleep(2.0)
        live.assert_stays(3.0)
        assert all(status.halted_at for status in live.statuses.values())
        live.command("resume")
        live.arrive()


def test_a_drone_that_misses_the_take_off_stays_down_and_stacked_drones_land(tmp_path):
    battery = with_parameters("cf2/controller", low_voltage=3.2)
    with ros.live(PADS, tmp_path, battery) as live:
        live.inject("no_odometry", "cf2")
        live.wait("the fault", lambda: live.statuses["cf2"].fault)
        assert "left out: cf2 (no odometry)" in live.command("takeoff")
        live.inject("clear", "cf2")
        live.wait("its odometry", lambda: not live.statuses["cf2"].fault)
        assert "cf2 (it missed the take-off)" in live.command("start")
        live.arrive(but="cf2")
        assert not live.statuses["cf2"].has_flown
        live.command("restore_robot", robot="cf2")
        live.command("land_robot", robot="cf0")
        live.land(0)
        live.command("restore_robot", robot="cf0")
        cell = live.node.create_publisher(BatteryState, "cf2/battery_state", 1)
        live.node.create_timer(0.1, lambda: cell.publish(BatteryState(voltage=3.0)))
        live.arrive(but="cf2")
        live.land(2)
        assert "the battery is low" in live.statuses["cf2"].fault
        live.command("land")
        live.land()
