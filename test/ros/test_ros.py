"""The nodes at work."""

import live as ros  # first, since it skips this file where there is no ROS 2

# isort: split
import os
from dataclasses import replace

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from oracle import ROOT, glide, rover, swap
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Empty, Float64
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from multi_robot_planner import (
    Bounds,
    Cylinder,
    InputError,
    Robot,
    Scenario,
    Sphere,
    load_scenario,
    msg,
    plan,
    srv,
)
from multi_robot_planner.fleet.protocol import Order, Precedence, RightOfWay
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.examples import example, fleet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.ros import convert, topics
from multi_robot_planner.ros.base import LATCHED, lossy
from multi_robot_planner.ros.fleet_messages import rules_message, to_rules
from multi_robot_planner.ros.layout import NodeSpec
from multi_robot_planner.ros.processes import Processes
from multi_robot_planner.ros.robot_io import TransformInbox
from multi_robot_planner.sim.run import read_run
from testbed import families
from testbed.families import DRONE

DRONES = Scenario(
    robots=fleet(*families.ring(3, 2.5, 1.2), **families.DRONE),
    obstacles=[Sphere((0, 0, 1.2), 0.4)],
    bounds=Bounds((-4, -4, 0.3), (4, 4, 2.5)),
)


def test_a_plan_is_published_flown_and_shown(tmp_path):
    with ros.live(DRONES, tmp_path) as live:
        stages = []
        result = live.plan(feedback=lambda message: stages.append(message.feedback.stage))
        assert result.success
        assert "certified" in result.message
        assert any("take up the plan" in stage for stage in stages)
        ways = [live.collect(msg.Trajectory, f"r{i}/trajectory", LATCHED) for i in range(3)]
        path, sampled = (
            live.collect(Path, "r1/path", LATCHED),
            live.collect(MultiDOFJointTrajectory, "r1/multi_dof_trajectory", LATCHED),
        )
        scene, robots = (
            live.collect(MarkerArray, topics.MARKERS, LATCHED),
            live.collect(MarkerArray, topics.ROBOT_MARKERS),
        )
        diagnostics = live.collect(DiagnosticArray, "/diagnostics")
        frames = TransformInbox(live.node, ["r1/body"], 10)
        live.arrive()
        assert np.allclose(
            convert.xyz([*frames][-1].pose.pose.position), DRONES.robots[1].goal, atol=0.3
        )
        live.wait("every topic", lambda: all([*ways, path, sampled, scene, robots, diagnostics]))
        assert all(
            way[0].header.stamp == result.start_time and way[0].plan_id == result.plan_id
            for way in ways
        )
        for end in (
            path[0].poses[-1].pose.position,
            sampled[0].points[-1].transforms[0].translation,
        ):
            assert np.allclose(convert.xyz(end), DRONES.robots[1].goal)
        labels = [marker.scale for marker in robots[-1].markers if marker.ns == "labels"]
        assert all(0 < size.x < size.z for size in labels)  # the width of a space
        assert {marker.ns for marker in scene[-1].markers + robots[-1].markers} >= {
            "obstacles",
            "bounds",
            "paths",
            "robots",
            "labels",
        }
        assert {status.name for status in diagnostics[-1].status} == {
            "fleet: planner",
            "fleet: r0",
            "fleet: r1",
            "fleet: r2",
        }
        assert live.call(srv.CheckPlan, topics.CHECK_PLAN, plan=plan(DRONES).to_json()).certified
        assert "not valid JSON" in live.call(srv.CheckPlan, topics.CHECK_PLAN, plan="{").message


def test_live_operation(tmp_path):
    with ros.live(DRONES, tmp_path, real_time_factor=1.5) as live:
        first = live.plan()
        assert "overlaps obstacles[0]" in live.plan({"r0": (0, 0, 1.2)}).message
        assert "unknown robot 'r9'" in live.plan({"r9": (0, 2, 1)}).message
        assert {status.route_id for status in live.statuses.values()} == {first.plan_id}
        assert live.plan({"r0": (3, 3, 2)}).success
        live.command("pause")
        live.wait(
            "a stop", lambda: all(s.finished and s.stop_reason for s in live.statuses.values())
        )
        live.command("resume")
        live.arrive({"r0": (3, 3, 2), "r1": DRONES.robots[1].goal})
        clicks = live.node.create_publisher(PoseStamped, topics.GOAL_POSE, 1)
        live.wait("the planner", clicks.get_subscription_count)
        click = PoseStamped(header=convert.header(0.0, "map"))
        click.pose.position.x = 3.0
        clicks.publish(click)
        live.arrive({"r0": (3, 0, 2)})
        for command, height in (("land", 0.0), ("takeoff", 1.0)):
            live.command(command)
            live.wait(
                command,
                lambda z=height: all(
                    s.finished and abs(s.state[2] - z) < 0.05 for s in live.statuses.values()
                ),
            )


def test_drones_leave_a_raised_floor_and_keep_time_with_a_walker_across_restarts(tmp_path):
    robots = [Robot(name=f"cf{k}", start=(0, k, 0.5), goal=(3, k, 1.5), **DRONE) for k in range(2)]
    walker = Cylinder(radius=0.3, path=((0, 1.5, 0), (3, 1.5, 2), (60, 1.5, -1)))
    scenario = Scenario(robots=robots, obstacles=[walker], floor=0.5)
    with ros.live(scenario, tmp_path, physics="mujoco") as live:
        epochs = live.collect(Float64, topics.EPOCH, LATCHED)
        scene = live.collect(MarkerArray, topics.MARKERS, LATCHED)
        live.command("takeoff")
        live.arrive({"cf0": (0, 0, 1.5), "cf1": (0, 1, 1.5)})
        assert epochs[-1].data == np.inf
        epoch = convert.seconds(live.plan({r.name: r.goal for r in robots}).start_time)
        live.kill("planner")
        epochs.clear()
        live.processes.start(live.specs["planner"])
        live.wait("the new planner", lambda: epochs, 240)
        assert [each.data for each in epochs] == [pytest.approx(epoch, abs=1e-6)]
        shown = live.collect(MarkerArray, topics.ROBOT_MARKERS)
        live.wait("markers", lambda: len(shown) > 2)
        (body,) = (each for each in shown[-1].markers if each.ns == "moving obstacles")
        y = np.interp(live.now() - epoch, (0, 3, 60), (0, 2, -1))
        assert body.pose.position.y == pytest.approx(y, abs=0.3)
        assert {"floor", "obstacle paths"} <= {marker.ns for marker in scene[-1].markers}
        assert live.plan({"cf0": (0, 0, 1.5)}).success
        live.arrive({"cf0": (0, 0, 1.5), "cf1": (3, 1, 1.5)})
        live.command("land")
        live.arrive({"cf0": (0, 0, 0.5), "cf1": (3, 1, 0.5)})
    assert "[ERROR]" not in live.processes.output("simulator")
    run = read_run(live.problem, tmp_path / "run.csv")
    assert run.times[0] == pytest.approx(100.0 - epoch)


def test_an_agent_refuses_an_obstacle_with_a_path(tmp_path):
    walker = Cylinder(radius=0.3, path=((0, 2, -3), (6, 2, 3)))
    (tmp_path / "s.yaml").write_text(scenario_yaml(swap(obstacles=[walker])))
    spec = NodeSpec("agent", "a", {"scenario": str(tmp_path / "s.yaml")})
    with Processes(tmp_path, [spec]) as processes:
        assert processes.running[spec.label].wait(60) == 2
        assert "the path of obstacles[0]" in processes.output(spec.label)


def test_a_request_can_be_cancelled(tmp_path):
    with ros.live(swap(bounds=Bounds((-1, -0.1), (5, 0.1))), tmp_path) as live:
        stages = []
        handle = live.ask(
            feedback=lambda message: stages.append(message.feedback.stage), time_limit=100.0
        )
        live.wait("the planner to work", lambda: len(set(stages)) > 2)
        live.result_of(handle.cancel_goal_async())
        answer = live.result_of(handle.get_result_async())
        assert (answer.status, answer.result.success) == (GoalStatus.STATUS_CANCELED, False)
        assert live.plan({"a": (1, 0, 0), "b": (3, 0, 0)}).success


def test_drones_and_unicycles_with_odd_names_fly_in_mujoco(tmp_path):
    robots = [
        rover("drone #1", (0, 0, 0.4), (3, 0, 0.4), **families.DRONE),
        rover("7", (1.5, -1.5), (1.5, 1.5), model="unicycle", margin=0.05),
    ]
    with ros.live(Scenario(robots=robots), tmp_path, autostart=True, physics="mujoco") as live:
        live.arrive()
        assert all(status.has_flown for status in live.statuses.values())


def test_three_controllers_cross_an_unknown_forest(tmp_path):
    with ros.live(example("forest", 3), tmp_path, autostart=True) as live:
        tubes, scene = (
            live.collect(msg.Tube, topics.TUBE, LATCHED),
            live.collect(MarkerArray, topics.MARKERS, LATCHED),
        )
        live.arrive()
        assert 0 < tubes[0].committed < len(tubes[0].durations)
        assert len(tubes) > 3
        # The last scene may be of the paths by which the swarm leaves its tube.
        assert any({"tube", "spheres"} <= {marker.ns for marker in each.markers} for each in scene)
        before = live.places()[:, 2]
        live.command("land")
        live.wait("a descent", lambda: (live.places()[:, 2] < before - 0.5).all())


def test_a_swarm_finds_its_way_indoors_and_takes_a_new_goal(tmp_path):
    scenario = families.rooms(1, 2)
    with ros.live(scenario, tmp_path, autostart=True) as live:
        live.arrive()
        assert live.plan({"r0": (22, 0, 1.8)}).success
        live.arrive({"r0": (22, 0, 1.8), "r1": scenario.robots[1].goal})


def test_a_cloud_in_the_sensors_frame_reaches_the_fleets_topic(tmp_path):
    scenario = Scenario(robots=[rover("a", (0, 0, 1), (2, 0, 1))])
    with ros.live(scenario, tmp_path, real_time_factor=1.0) as live:
        shared = live.specs["planner"].parameters
        parameters = {key: shared[key] for key in ("scenario", "use_sim_time")}
        live.processes.start(NodeSpec("lidar", "", parameters | {"mount": [0.0] * 5 + [1.5708]}))
        merged = live.collect(PointCloud2, topics.POINTS, lossy())
        driver = live.node.create_publisher(PointCloud2, "a/points", 1)
        points = np.array([[3.0, 0, 0.2], [0.05, 0, 0], [np.inf, 0, 0]])
        live.node.create_timer(
            0.1, lambda: driver.publish(convert.cloud_message(points, live.now(), "a/lidar"))
        )
        live.wait("a merged cloud", lambda: merged)
        assert merged[0].header.frame_id == "map"
        assert np.allclose(convert.to_points(merged[0]), [(0, 3, 1.2)], atol=0.02)


ROVERS = load_scenario(ROOT / "config/scenarios/rovers.yaml")


def agents_with(**parameters):
    return lambda spec: (
        replace(spec, parameters=spec.parameters | parameters)
        if spec.executable == "agent"
        else spec
    )


@pytest.mark.parametrize("lost", [0.0, 0.2])
def test_four_agents_agree_and_arrive(tmp_path, lost):
    with ros.live(ROVERS, tmp_path, agents_with(drop_share=lost), decentralized=True) as live:
        live.arrive()
        assert len({status.route_id for status in live.statuses.values()}) == 1
        assert all(status.plan_id == status.route_id > 0 for status in live.statuses.values())


def test_agents_know_only_their_own_tasks_report_another_world_and_take_new_goals(tmp_path):
    def own_file(name, scenario):
        (path := tmp_path / f"{name}.yaml").write_text(scenario_yaml(scenario))
        return {"scenario": str(path)}

    first, second, *rest = ROVERS.robots
    guessed = [first, replace(second, goal=first.goal, max_speed=0.01), *rest]
    files = {
        "tb1/agent": own_file("guessed", replace(ROVERS, robots=guessed)),
        "tb3/agent": own_file("other", replace(ROVERS, obstacles=[Sphere((30, 30), 0.1)])),
    }

    def change(spec):
        return replace(spec, parameters=spec.parameters | files.get(spec.label, {}))

    with ros.live(ROVERS, tmp_path, change, decentralized=True, real_time_factor=3.0) as live:
        goals = live.node.create_publisher(PoseStamped, "tb1/goal_pose", 1)
        live.wait("a report", lambda: "is used by tb3" in live.processes.output("tb2/agent"))
        assert not any(status.has_flown for status in live.statuses.values())
        live.processes.end("tb3/agent")
        live.processes.start(
            replace(live.specs["tb3/agent"], parameters=live.specs["tb2/agent"].parameters)
        )
        live.wait("motion", lambda: live.speed("tb2") > 0.1)
        assert "is used by" not in live.processes.output("tb1/agent").replace("is used by tb3", "")
        before, goal = live.statuses["tb2"].route_id, PoseStamped()
        goal.pose.position = convert.point(place := live.problem.start[0] + (0.0, 0.8, 0.0))
        goals.publish(goal)
        live.arrive(dict(zip(live.problem.names, [place, *live.problem.goal[1:]], strict=True)))
        assert live.statuses["tb2"].route_id > before


def test_when_an_agent_is_killed_the_others_report_it_and_nobody_moves(tmp_path):
    with ros.live(
        ROVERS, tmp_path, agents_with(drop_share=0.6, patience=4.0), decentralized=True
    ) as live:
        said = live.collect(msg.Negotiation, "tb2/negotiation", lossy(10))
        live.wait("the talk to begin", lambda: any(message.round > 8 for message in said))
        live.kill("tb2/agent")
        live.wait(
            "the reports",
            lambda: all("no word from" in live.processes.output(f"tb{i}/agent") for i in (1, 3, 4)),
        )
        assert "tb2" in live.processes.output("tb1/agent")
        assert not any(status.has_flown for status in live.statuses.values())


@pytest.mark.parametrize(
    ("config", "heard", "told", "measured", "expected"),
    [
        (
            "mavros",
            (Odometry, "a/mavros/local_position/odom"),
            (TwistStamped, "a/mavros/setpoint_velocity/cmd_vel"),
            (0, 0, 1, np.pi / 2),
            (0, 1),
        ),
        ("turtlebot3", (Odometry, "a/odom"), (TwistStamped, "a/cmd_vel"), (0, 0, 0, 0), (1, 0)),
        (
            "johnny_mocap",
            (PoseStamped, "/vrpn_mocap/a/pose"),
            (Twist, "a/cmd_vel"),
            (2, 3, 0.04, np.pi / 2),
            (1, 0),
        ),
        ("gazebo_quadrotor", (Odometry, "a/odom"), (Twist, "a/cmd_vel"), (2, 3, 1, np.pi), (0, -1)),
    ],
)
def test_each_robot_config_drives_the_right_way(tmp_path, config, heard, told, measured, expected):
    """The robot stands at (2, 3), and is sent north."""
    z, yaw = (1.0, 0.0) if measured[2] == 1 else (0.0, np.pi / 2)
    scenario = Scenario(
        robots=[
            rover("a", (2, 3, z), (2, 6, z), model="quadrotor" if z else "unicycle", start_yaw=yaw)
        ]
    )
    (tmp_path / "s.yaml").write_text(scenario_yaml(scenario))
    spec = NodeSpec(
        "controller",
        "a",
        {"scenario": str(tmp_path / "s.yaml"), "driver": "velocity", **ros.PATIENT},
        (ROOT / f"config/robots/{config}.yaml",),
    )
    with (
        ros.Forks(tmp_path, [spec], config) as processes,
        ros.Live(Problem(scenario), processes, config, {}) as live,
    ):
        publisher, commands = live.node.create_publisher(*heard, lossy()), live.collect(*told)

        def measure():
            message = heard[0]()
            message.header.stamp = live.node.get_clock().now().to_msg()
            pose = getattr(message.pose, "pose", message.pose)
            pose.position, pose.orientation = (
                convert.point(measured),
                convert.quaternion(measured[3]),
            )
            publisher.publish(message)

        def linear():
            return convert.xyz(getattr(commands[-1], "twist", commands[-1]).linear)[:2]

        live.node.create_timer(0.02, measure)
        live.wait_until_ready(planner=False)
        assert np.allclose(live.statuses["a"].state[:3], (2, 3, z))
        turned = yaw if config == "turtlebot3" else measured[3]
        order = Order(1, live.now() + 1.5, glide((2, 3, z, turned), (2, 6, z, turned), 5))
        live.node.create_publisher(msg.Trajectory, "a/trajectory", LATCHED).publish(
            convert.order_message(order, "a", ["a"], "map")
        )
        live.wait("a command", lambda: commands and np.linalg.norm(linear()) > 0.05)
        assert np.allclose(linear() / np.linalg.norm(linear()), expected, atol=0.01)
        for topic, is_latched in ((topics.HALT, True), (topics.CLEAR_HALT, False)):
            operator = live.node.create_publisher(Empty, topic, 1)
            live.wait("the controller", operator.get_subscription_count)
            operator.publish(Empty())
            live.wait(
                topic, lambda latched=is_latched: bool(live.statuses["a"].halted_at) == latched
            )


def test_an_autopilot_is_not_flown_without_its_messages(tmp_path, monkeypatch):
    """Plain velocities would fly it with no check of its mode or of whether it is armed."""
    (tmp_path / "mavros_msgs.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    (tmp_path / "s.yaml").write_text(
        scenario_yaml(Scenario(robots=[rover("a", (2, 3, 1), (2, 6, 1), model="quadrotor")]))
    )
    parameters = {"scenario": str(tmp_path / "s.yaml")}
    spec = NodeSpec("controller", "a", parameters, (ROOT / "config/robots/mavros.yaml",))
    with Processes(tmp_path, [spec]) as processes:
        assert processes.running[spec.label].wait(60) == 2
        assert "needs the ROS package mavros_msgs" in processes.output(spec.label)


def test_a_node_with_a_bad_parameter_says_so_and_exits_2(tmp_path):
    spec = NodeSpec("controller", "nobody", {"scenario": str(ROOT / "config/scenarios/demo.yaml")})
    with Processes(tmp_path, [spec]) as processes:
        assert processes.running[spec.label].wait(60) == 2
        assert "unknown robot 'nobody'" in processes.output(spec.label)


def test_a_tube_survives_its_message_and_a_broken_one_is_refused():
    scenario = families.gaps()
    result, problem = plan(scenario), Problem(scenario)
    message = deserialize_message(
        serialize_message(convert.order_message(Order(5, 2.5, result.tube), "", [], "map")),
        msg.Tube,
    )
    assert np.allclose(
        convert.to_order(message, {}).way.derive(problem.start, problem.goal).points,
        result.pieces.points,
    )
    message.boundaries.pop()
    with pytest.raises(InputError, match="malformed"):
        convert.to_order(message, {})


def test_point_clouds_keep_their_points():
    points = np.array([[1.5, 2, 3], [np.nan, 0, 0], [np.inf, 0, -4]])
    cloud = convert.cloud_message(points, 0.0, "map")
    assert np.array_equal(convert.to_points(cloud), points, equal_nan=True)
    cloud.width += 1
    with pytest.raises(InputError, match="cut short"):
        convert.to_points(cloud)


def test_conditions_survive_their_message_and_broken_ones_are_refused():
    rows = np.array([[-np.inf, 2.5, 0.0, np.inf]])
    rules = RightOfWay(2**52, 3, 4, (Precedence(4, 1, 2, rows, 4, 4),), (1,))
    message = deserialize_message(serialize_message(rules_message(rules, "ab")), msg.RightOfWay)
    assert repr(to_rules(message, {"a": 0, "b": 1})) == repr(rules)
    with pytest.raises(InputError, match="malformed"):
        to_rules(message, {"a": 0})
    for broken in ([1.0, 2.0, 0.0], [np.nan, 2.0, 0.0, 1.0]):
        message.precedences[0].conditions = broken
        with pytest.raises(InputError, match="malformed"):
            to_rules(message, {"a": 0, "b": 1})
