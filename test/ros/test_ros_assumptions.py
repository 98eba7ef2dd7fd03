"""What a live fleet checks, in real nodes, and robots as their drivers really are."""

import live as ros  # first, since it skips this file where there is no ROS 2

# isort: split
import json
import math
import os
import signal
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from fleets import drones
from geometry_msgs.msg import TransformStamped, Twist, TwistStamped, Vector3
from nav_msgs.msg import Odometry
from oracle import ROOT, turtlebot
from recorder import Recorder
from sensor_msgs.msg import BatteryState
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from multi_robot_planner import Scenario, msg
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.ros import convert, middleware, topics
from multi_robot_planner.ros.base import LATCHED, lossy
from multi_robot_planner.ros.layout import NodeSpec
from testbed import network

pytestmark = pytest.mark.long_flight

PAIR = drones(((-2, 0, 1), (2, 0, 1)), ((0, -2, 1), (0, 2, 1)))
BURGER = Scenario(robots=[turtlebot("a", (2, 3), (2, 9), start_yaw=math.pi / 2, margin=0.05)])


def assert_refused(live, cause):
    live.wait("the planner's warning", lambda: cause in live.processes.output("planner"))
    answer = live.call(Trigger, "fleet/start")
    assert (answer.success, cause in answer.message) == (False, True), answer.message
    live.assert_stays(1.0)


def with_copy(folder, label, scenario):
    (path := folder / "copy.yaml").write_text(scenario_yaml(scenario))
    return lambda spec: (
        replace(spec, parameters=spec.parameters | {"scenario": str(path)})
        if spec.label == label
        else spec
    )


def test_a_drone_that_the_planners_scenario_lacks_is_not_flown_through(tmp_path):
    lacking = with_copy(tmp_path, "planner", replace(PAIR, robots=PAIR.robots[:1]))
    with ros.live(PAIR, tmp_path, lacking, ready=1) as live:
        live.wait("both", lambda: len(live.statuses) == 2)
        assert_refused(live, "cf1 (it is heard, but is not in the planner's scenario)")


def test_a_controller_with_an_older_copy_of_the_scenario_does_not_fly(tmp_path):
    older = replace(PAIR, robots=[replace(each, radius=0.1) for each in PAIR.robots])
    with ros.live(PAIR, tmp_path, with_copy(tmp_path, "cf1/controller", older)) as live:
        assert_refused(live, "cf1 (its scenario has other robots")


def test_a_flight_of_real_nodes_is_judged_from_its_recording(tmp_path, mrp):
    with ros.live(PAIR, tmp_path) as live:
        sent = {f"{name}/trajectory": (msg.Trajectory, LATCHED) for name in PAIR.names}
        recorder = Recorder(live.node, {topics.STATUS: (msg.Status, lossy(50)), **sent})
        assert live.plan().success
        live.arrive()
    status, out, err = mrp("check", "scenario.yaml", recorder.save(Path("bag")), "--json")
    found, truth = json.loads(out), ros.read_run(live.problem, tmp_path / "run.csv")
    assert (status, set(found["tracking"]), found["margin_needed"] <= 0.05) == (
        0,
        {"cf0", "cf1"},
        True,
    )
    assert found["robot_clearance"] == pytest.approx(truth.clearances[0].min(), abs=0.03), err


class Base:
    """A TurtleBot3's driver, in real time. It keeps the last command for ever."""

    def __init__(self, live, kind=TwistStamped, frame="odom"):
        self.live, self.frame, self.travelled, self.commands = live, frame, 0.0, []
        self._odometry = live.node.create_publisher(Odometry, "a/odom", 1)
        live.node.create_subscription(kind, "a/cmd_vel", self.commands.append, 10)
        self._then = time.time()
        live.node.create_timer(0.03, self._step)

    @property
    def speed(self):
        last = self.commands[-1] if self.commands else Twist()
        return getattr(last, "twist", last).linear.x

    def _step(self):
        now = time.time()
        self.travelled, self._then = self.travelled + self.speed * (now - self._then), now
        message = Odometry(header=convert.header(now, self.frame))
        message.pose.pose.position.x, message.twist.twist.linear.x = self.travelled, self.speed
        self._odometry.publish(message)

    def localise(self, topic):
        """As AMCL does, dated a second ahead. It puts the odometry's zero at `origin`."""
        publisher, self.origin = (
            self.live.node.create_publisher(TFMessage, topic, 10),
            [2.0, 3.0, 0.0],
        )

        def publish():
            frame = TransformStamped(header=convert.header(time.time() + 1, "map"))
            frame.child_frame_id = self.frame
            frame.transform.translation = convert.point(self.origin, Vector3)
            frame.transform.rotation = convert.quaternion(math.pi / 2)
            publisher.publish(TFMessage(transforms=[frame]))

        self.live.node.create_timer(0.2, publish)


@contextmanager
def burger(folder, config, **parameters):
    (path := folder / "s.yaml").write_text(scenario_yaml(BURGER))
    shared, file = {"scenario": str(path), "timeout": 2.0}, ROOT / f"config/robots/{config}.yaml"
    specs = [NodeSpec("controller", "a", shared | ros.PATIENT | parameters, (file,))]
    with (
        ros.Forks(folder, [*specs, NodeSpec("planner", "", shared)], config) as processes,
        ros.Live(Problem(BURGER), processes, config, {}) as live,
    ):
        yield live
    assert "Traceback" not in processes.output("a/controller")


def fault_of(live):
    return getattr(live.statuses.get("a"), "fault", "unheard")


@contextmanager
def failed_controller(live, how):
    """In the end it is killed, and its watchdog must end too."""
    controller = live.processes.running.pop("a/controller")
    try:
        controller.send_signal(how)
        yield
    finally:
        controller.send_signal(signal.SIGKILL)
        controller.wait()
    live.wait("the watchdog to end", lambda: "watchdog" not in live.node.get_node_names())


@pytest.mark.parametrize(
    ("kind", "how"),
    [(TwistStamped, signal.SIGKILL), (Twist, signal.SIGSTOP)],
    ids=["dies", "hangs"],
)
def test_a_turtlebot_whose_controller_fails_is_stopped_by_its_watchdog(tmp_path, kind, how):
    with burger(tmp_path, "turtlebot3") as live:
        base = Base(live, kind)
        live.wait_until_ready()
        assert "Ready to control a" in live.processes.output("a/controller")
        live.wait("commands", lambda: base.commands)
        live.command("start")
        live.wait("speed", lambda: base.speed > 0.1)
        assert base.speed / 0.01 == pytest.approx(round(base.speed / 0.01), abs=0.03)
        before = base.travelled
        with failed_controller(live, how):
            live.wait("a zero", lambda: base.speed == 0, 5)
            assert base.travelled - before < 0.22
            base.commands.clear()
            live.wait("the zero to be repeated", lambda: len(base.commands) > 1, 5)
            assert base.speed == 0


def test_a_watchdog_that_listened_for_the_other_type_of_command_stops_the_robot(tmp_path):
    with burger(tmp_path, "turtlebot3") as live:
        live.wait("the watchdog", lambda: "watchdog" in live.node.get_node_names())
        with failed_controller(live, signal.SIGSTOP):
            base = Base(live, Twist)
            live.wait("a zero", lambda: Twist() in base.commands, 10)


def test_a_turtlebot_is_not_ready_until_its_watchdog_has_found_the_driver(tmp_path):
    with burger(tmp_path, "turtlebot3") as live:
        live.wait("the watchdog", lambda: "watchdog" in live.node.get_node_names())
        pid = live.processes.running["a/controller"].pid
        watchdog = int(Path(f"/proc/{pid}/task/{pid}/children").read_text())
        os.kill(watchdog, signal.SIGSTOP)
        try:
            base = Base(live)
            live.wait("3 s of commands", lambda: len(base.commands) > 60)
            assert "has not found the driver" in fault_of(live)
        finally:
            os.kill(watchdog, signal.SIGCONT)
        live.wait_until_ready()


def test_a_turtlebot_is_not_driven_beside_nav2_and_its_charge_is_in_percent(tmp_path):
    with burger(tmp_path, "turtlebot3", low_charge=0.2) as live:
        Base(live)
        rival = live.node.create_publisher(TwistStamped, "a/cmd_vel", 1)
        live.wait("a complaint", lambda: "client also publishes on" in fault_of(live))
        live.node.destroy_publisher(rival)
        cell, charge = live.node.create_publisher(BatteryState, "a/battery_state", 1), [90.0]
        live.node.create_timer(0.1, lambda: cell.publish(BatteryState(percentage=charge[0])))
        live.wait_until_ready()
        charge[0] = 15.0
        live.wait("a low battery", lambda: "the battery is low" in fault_of(live))


@pytest.mark.parametrize(("topic", "frame"), [("a/tf", "odom"), ("/tf", "a/odom")])
def test_odometry_is_placed_by_tf_and_a_jump_stops_the_robot(tmp_path, topic, frame):
    with burger(tmp_path, "turtlebot3_localised", watchdog=False) as live:
        base = Base(live, frame=frame)
        live.wait("a fault", lambda: f"no transform leads from map to {frame}" in fault_of(live))
        base.localise(topic)
        live.wait_until_ready()
        live.wait_until_heard_well("a")
        assert live.statuses["a"].state[:4] == pytest.approx((2, 3, 0, math.pi / 2), abs=0.01)
        live.command("start")
        live.wait("speed", lambda: base.speed > 0.1)
        first, base.origin[1] = live.statuses["a"].plan_id, 3.2
        live.wait("a report", lambda: "its position jumped by 0.20 m" in fault_of(live))
        live.wait("a stop", lambda: abs(base.speed) < 0.02, 2)
        live.wait("a new route", lambda: live.statuses["a"].plan_id > first and base.speed > 0.1)


@pytest.mark.parametrize("has_controller", [False, True])
def test_a_simulation_does_not_drive_a_real_robot_of_the_same_name(tmp_path, has_controller):
    (path := tmp_path / "s.yaml").write_text(scenario_yaml(BURGER))
    specs = ros.simulated_fleet(path, BURGER, {}, autostart=True)
    own = {"scenario": str(path), "origin_at": "start", **ros.PATIENT}
    with (
        ros.Forks(tmp_path, specs, "both") as processes,
        ros.Forks(tmp_path / "real", [NodeSpec("controller", "a", own)] * has_controller, "both"),
        ros.Live(Problem(BURGER), processes, "both", {}) as live,
    ):
        base = Base(live, Twist)
        live.wait("the real robot to be noticed", lambda: "a real robot is on" in fault_of(live))
        if has_controller:
            live.wait("its controller", lambda: "it is a real robot" in processes.output("planner"))
        live.spin_until(lambda: False, 1.5)
        assert (base.travelled, bool(base.commands)) == (0.0, has_controller)


@pytest.mark.parametrize("spelling", ["heartbeat_period", "heartbeatPeriod"])
def test_any_profile_gets_quick_repairs_unless_it_has_its_own(tmp_path, spelling):
    def periods(path):
        root = ElementTree.fromstring(middleware.completed(path, spelling, is_sought=True))
        announces = root.findtext(".//leaseAnnouncement/sec")
        return [each.text for each in root.findall(f".//{spelling}/nanosec")], announces

    shipped = ROOT / "config/jetson/fastdds.xml"
    assert periods(shipped) == (["30000000"], "2")
    own = middleware.completed(shipped, spelling, False).replace(b"30000000", b"5")
    (tmp_path / "own.xml").write_bytes(own)
    assert periods(tmp_path / "own.xml")[0] == ["5"]


def test_between_hosts_that_lose_half_their_packets_every_robot_sets_off():
    if why := network.why_not():
        pytest.skip(why)
    found = network.run_trial(2, "few_requests")
    assert (np.isfinite(found["seconds"]).tolist(), found["least_gap"] > 0) == ([True] * 3, True)
