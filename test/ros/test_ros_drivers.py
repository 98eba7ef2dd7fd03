"""Real controllers, against stand-ins for MAVROS and for Crazyswarm2's server."""

import live as ros  # first, since it skips this file where there is no ROS 2

# isort: split
import signal
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import policy
import pytest
from fleets import drones
from oracle import ROOT, crazyflie, glide, plan_of, turtlebot

from multi_robot_planner import Scenario, Waypoint, plan, preset
from multi_robot_planner.formats.loading import load_fleet
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.model.trajectory import joined
from multi_robot_planner.ros.base import LATCHED
from multi_robot_planner.ros.caller import Caller
from multi_robot_planner.ros.layout import NodeSpec
from testbed.autopilot_fleet import MODELS

stand_ins = pytest.importorskip("stand_ins", reason="its messages are missing; use make test")

CRAZYFLIES = """
fileversion: 3
robots:
  cf1: {enabled: true, initial_position: [0.0, 0.0, 0.0]}
  cf2: {enabled: false, initial_position: [1.0, 0.0, 0.0]}
"""


@contextmanager
def deployed(folder, text, config, planner=True, **parameters):
    (path := folder / "fleet.yaml").write_text(text)
    shared, config_file = (
        {"scenario": str(path), **ros.PATIENT, **parameters},
        ROOT / f"config/robots/{config}.yaml",
    )
    specs = [NodeSpec("controller", "cf1", shared, (config_file,))]
    specs += [NodeSpec("planner", "", shared)] * planner
    with (
        ros.Forks(folder, specs, config) as processes,
        ros.Live(Problem(load_fleet(path)), processes, config, {}) as live,
    ):
        yield live
    assert not any("Traceback" in processes.output(spec.label) for spec in specs)


def reaches(live, state):
    live.wait(state, lambda: "cf1" in live.statuses and live.statuses["cf1"].flight_state == state)


@pytest.mark.parametrize("model", MODELS.values(), ids=list(MODELS))
def test_an_autopilot_takes_off_flies_and_lands_within_the_security_policy(tmp_path, model):
    text = scenario_yaml(
        Scenario(robots=[crazyflie("cf1", (2, 3, 0), (3, 2, 1), goal_yaw=1.0, margin=0.15)])
    )
    with deployed(tmp_path, text, "mavros", use_sim_time=True) as live:
        mavros = stand_ins.Mavros(live.node, "cf1", drone := model((2, 3, 0)))
        live.wait_until_ready(robots=0)
        live.wait("a report", lambda: "disarmed" in getattr(live.statuses.get("cf1"), "fault", ""))
        live.wait("the planner", lambda: live.statuses["cf1"].echo_age < 1)
        drone.arm()
        drone.hand_over()
        reaches(live, "landed")
        live.command("takeoff")
        live.command("start")
        live.arrive()
        assert (*drone.position, drone.yaw) == pytest.approx((3, 2, 1, 1), abs=0.1)
        live.command("land")
        live.wait("the landing", lambda: drone.landed)
        assert (drone.lift_offs, mavros.masks) == (1, {0, 0b101_1100_0111})
        assert not policy.blocked(live, "controller", "/cf1")
        assert not policy.blocked(live, "planner", "/ground")


def test_an_autopilot_is_refused_until_its_failsafe_is_set_and_placed_by_its_own_origin(tmp_path):
    text = scenario_yaml(Scenario(robots=[crazyflie("cf1", (0, 11.1, 0), (3, 2, 1), margin=0.15)]))
    options = {"use_sim_time": True, "geodetic_origin": [47.0, 8.0, 400.0]}
    with deployed(tmp_path, text, "mavros", planner=False, **options) as live:

        def reports(words):
            live.wait(words, lambda: words in getattr(live.statuses.get("cf1"), "fault", ""))

        stand_ins.Mavros(live.node, "cf1", drone := MODELS["PX4"]((0, 11.1, 0)))
        drone.parameters["COM_OBL_RC_ACT"] = 0
        reports("has not given its origin")
        origin = pytest.importorskip("geographic_msgs.msg").GeoPointStamped()
        origin.position.latitude, origin.position.longitude = 47.0001, 8.0
        origin.position.altitude = 400.0
        topic = "cf1/mavros/global_position/gp_origin"
        live.node.create_publisher(type(origin), topic, LATCHED).publish(origin)
        reports("set COM_OBL_RC_ACT to 5")
        assert live.statuses["cf1"].state[:3] == pytest.approx((0, 11.12, 0), abs=0.02)
        drone.parameters["COM_OBL_RC_ACT"] = 5
        reports("disarmed")


def test_a_rover_that_faces_south_is_told_to_go_forwards(tmp_path):
    text = scenario_yaml(Scenario(robots=[turtlebot("cf1", (0, 0), (0, -3), start_yaw=-np.pi / 2)]))
    with deployed(tmp_path, text, "mavros", use_sim_time=True) as live:
        mavros = stand_ins.Mavros(live.node, "cf1", drone := MODELS["ArduCopter"]((0, 0, 0)))
        drone.yaw, drone.parameters, targets = -np.pi / 2, {"CRUISE_SPEED": 2.0}, []
        mavros.receive = targets.append
        drone.DISARMS_AFTER = (np.inf, np.inf)  # it idles while the nodes start
        drone.arm()
        drone.hand_over()
        live.wait_until_ready()
        live.wait_until_heard_well("cf1")
        live.command("start")
        live.wait("a command", lambda: targets and abs(targets[-1].velocity.x) > 0.03)
        assert (targets[-1].coordinate_frame, targets[-1].velocity.x > 0) == (8, True)
        assert live.statuses["cf1"].driver_timeout == 3.0


def assert_handed_over(events):
    """The stream had no pause that the firmware minds, and ended before the landing was asked."""
    *stream, notify, land = events
    assert {kind for kind, *_ in stream} == {"setpoint"}
    assert (notify[0], land[0], land[2].height) == ("notify_setpoints_stop", "land", 0.0)
    assert np.diff([time for _, time, _ in stream]).max() < 0.5


def test_a_crazyflie_is_streamed_to_whatever_the_planner_does_and_handed_back(tmp_path):
    with deployed(tmp_path, CRAZYFLIES, "crazyswarm2") as live:
        drone = stand_ins.Crazyflie(live.node, "cf1", (0, 0, 0))
        live.wait_until_ready()
        live.sleep(0.5)
        assert not drone.events
        live.command("takeoff")
        live.arrive({"cf1": (0, 0, 1)})
        live.command("land")
        live.wait("the hand-over", lambda: "land" in drone.requests())
        live.sleep(0.5)
        assert_handed_over(drone.events)
        drone.events.clear()
        assert live.plan({"cf1": (6, 0, 1)}).success
        live.kill("planner")
        live.wait("speed", lambda: live.speed("cf1") > 1.0 and drone.position[0] > 1.0)
        assert live.processes.end("cf1/controller", signal.SIGINT) == 0
        live.wait("the hand-over", lambda: len(drone.requests()) == 2)
        drone.events[-2:] = sorted(drone.events[-2:], reverse=True)  # both had waited for this test
        assert_handed_over(drone.events)
        assert drone.events[-3][2].twist.linear.x == pytest.approx(0, abs=0.1)


def test_a_crazyflie_is_heard_on_tf_and_is_not_in_control_once_it_tumbles(tmp_path):
    with deployed(tmp_path, CRAZYFLIES, "crazyswarm2", planner=False, pose_type="tf") as live:
        stand_ins.Crazyflie(live.node, "cf2", (1, 0, 0), on_tf=True)
        drone = stand_ins.Crazyflie(live.node, "cf1", (0, 0.2, 0), on_tf=True)
        reaches(live, "landed")
        assert live.statuses["cf1"].state[:3] == pytest.approx((0, 0.2, 0), abs=0.01)
        drone.supervisor = 32
        live.wait("the fault", lambda: live.statuses["cf1"].fault == "not in control: tumbled")
        assert live.statuses["cf1"].flight_state == "not in control"
        drone.supervisor = 0x84  # set upright again
        live.wait("the fault", lambda: live.statuses["cf1"].fault == "not in control: crashed")


def test_a_crazyflie_lands_at_its_land_height_and_ignores_a_plan_beyond_the_radio(tmp_path):
    text = scenario_yaml(
        drones(((0, 0, 0.2), (0, 0, 1)), body=preset("crazyflie")),
    ).replace("cf0", "cf1")
    with deployed(tmp_path, text, "crazyswarm2", land_height=0.2) as live:
        drone = stand_ins.Crazyflie(live.node, "cf1", (0, 0, 0.2))
        live.wait_until_ready()
        assert "did not reach every robot" in live.plan({"cf1": (33, 0, 1)}).message
        assert "no position beyond 32 m" in live.processes.output("cf1/controller")
        assert not drone.events
        live.command("takeoff")
        live.arrive({"cf1": (0, 0, 1)})
        live.command("land")
        live.wait("the hand-over", lambda: "land" in drone.requests())
        assert drone.position[2] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"driver": "mavros", "autopilot_accel": -1.0}, "autopilot_accel must be"),
        ({"driver": "crazyswarm2", "origin": [40.0, 0.0, 0.0, 0.0]}, "its start lies up to 40.0 m"),
    ],
)
def test_a_driver_that_is_set_up_wrongly_says_so_and_exits_2(tmp_path, parameters, cause):
    (path := tmp_path / "fleet.yaml").write_text(CRAZYFLIES)
    spec = NodeSpec("controller", "cf1", {"scenario": str(path), **parameters})
    with ros.Forks(tmp_path, [spec]) as processes:
        assert processes.running[spec.label].wait(240) == 2
        assert cause in processes.output(spec.label)


def test_a_missing_package_is_named(monkeypatch, mrp):
    monkeypatch.setitem(sys.modules, "crazyflie_interfaces.msg", None)
    plan(drones(((0, 0, 0), (0, 0, 1)))).save("plan.json")
    status, _, err = mrp("upload", "plan.json")
    assert (status, "needs the ROS package crazyflie_interfaces: install" in err) == (2, True)


@contextmanager
def server(scenario, on_tf=False):
    with Caller("server", "upload") as caller:
        fleet = [stand_ins.Crazyflie(caller.node, r.name, r.start, on_tf) for r in scenario.robots]
        is_over = threading.Event()
        thread = threading.Thread(target=caller.spin_until, args=(is_over.is_set, 300))
        thread.start()
        try:
            yield fleet
        finally:
            is_over.set()
            thread.join()


SWAP = drones(((0, 0, 0), (1, 0, 0)), ((1, 0, 0), (0, 0, 1)))


def test_a_plan_is_uploaded_flown_and_ended_by_one_command(mrp):
    plan(SWAP).save("plan.json")
    with server(SWAP, on_tf=True) as fleet:
        status, out, err = mrp("upload", "plan.json", "--namespace", "upload")
        assert (status, "still hovering, until you call Crazyswarm2's land: cf1" in out) == (
            0,
            True,
        ), err
        flown = ["upload_trajectory", "start_trajectory"]
        assert [drone.requests() for drone in fleet] == [[*flown, "land"], flown]
        assert np.allclose([drone.position for drone in fleet], [(1, 0, 0), (0, 0, 1)], atol=0.01)
        status, _, err = mrp("upload", "plan.json", "--namespace", "upload")
        assert (status, "cf0 is 1.00 m, cf1 is 1.41 m from its start" in err) == (2, True)
        assert fleet[1].requests() == flown


def test_a_long_plan_is_uploaded_in_legs_while_the_drone_holds_its_place(mrp):
    hops = [glide((0.02 * k, 0, 1), (0.02 * k + 0.02, 0, 1), 0.06) for k in range(40)]
    via = [Waypoint((0.02 * k, 0, 1)) for k in range(1, 40)]
    scenario = Scenario(robots=[crazyflie("cf0", (0, 0, 1), (0.8, 0, 1), max_accel=40.0, via=via)])
    Path("scenario.yaml").write_text(scenario_yaml(scenario))
    plan_of(cf0=joined(hops)).save("plan.json")
    with server(scenario) as (drone,):
        status, _, err = mrp(
            "upload", "plan.json", "--scenario", "scenario.yaml", "--namespace", "upload"
        )
    assert status == 0, err
    assert drone.requests() == ["go_to", "upload_trajectory", "start_trajectory"] * 2
    assert drone.position == pytest.approx((0.8, 0, 1), abs=0.01)


def test_if_one_drone_does_not_fly_its_upload_all_land(mrp):
    plan(SWAP).save("plan.json")
    with server(SWAP) as fleet:
        fleet[1].is_stuck = True
        status, _, err = mrp("upload", "plan.json", "--namespace", "upload")
    assert (status, "cf1 left the plan, so all were told to land" in err) == (1, True)
    assert [drone.requests()[-1] for drone in fleet] == ["land", "land"]


def test_an_upload_starts_no_motor_on_a_raised_pad_nor_beside_a_drone_that_has_crashed(mrp):
    plan(SWAP).save("plan.json")
    with server(SWAP) as fleet:
        fleet[0].pad = fleet[0].position[2] = 0.1
        fleet[1].supervisor = 0x84
        status, _, err = mrp("upload", "plan.json", "--namespace", "upload")
        assert (status, "cf1 (crashed)" in err, fleet[0].requests()) == (2, True, [])
        fleet[1].supervisor = 0b1111
        assert mrp("upload", "plan.json", "--namespace", "upload")[0] == 0
        assert "go_to" not in fleet[0].requests()
