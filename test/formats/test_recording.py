"""`mrp check SCENARIO BAG`, on recordings whose right answers are known."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fleets import drones
from oracle import glide, plan_of
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer

from multi_robot_planner import Box, Cylinder
from multi_robot_planner.formats import rosbag
from multi_robot_planner.formats.scenario_file import scenario_yaml

TYPES = rosbag.humble_types()
STATUS, TRAJECTORY = (f"multi_robot_planner/msg/{name}" for name in ("Status", "Trajectory"))
LANES = drones(((0, 0, 1), (4, 0, 1)), ((0, 1, 1), (4, 1, 1)), obstacles=[Box((2, -1), (1, 1))])
EPOCH, TIMES = 1.8e9, np.arange(81) * 0.05


def message(kind, **given):
    """Every field that is not given is zero or empty."""

    def usual(node, detail):
        if node is Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        if node is Nodetype.NAME:
            return message(detail)
        (inner, of), count = detail
        is_numeric = inner is Nodetype.BASE and of[0] != "string"
        return np.zeros(count * (node is Nodetype.ARRAY), of[0]) if is_numeric else []

    fields = {name: usual(*description) for name, description in TYPES.fielddefs[kind][1]}
    return TYPES.types[kind](**fields | given)


def header(time, frame="map"):
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    stamp = message("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)
    return message("std_msgs/msg/Header", stamp=stamp, frame_id=frame)


def place(robot, time, swerve=0.12):
    """cf0 swerves towards cf1 half way."""
    return np.array([time, robot + swerve * (1 - robot) * max(1 - abs(time - 2), 0), 1.0])


def statuses(robot, swerve=0.12, clock=0.0):
    for time in TIMES:
        intent, state = np.zeros(50), np.append(place(robot, time, swerve), np.zeros(4))
        intent[5:8] = place(robot, time, 0.0)
        fields = {"robot": f"cf{robot}", "state": state, "intent": intent, "plan_id": 7}
        stamp = header(EPOCH + time + clock).stamp
        yield "/fleet/status", time, message(STATUS, stamp=stamp, clock_offset=-clock, **fields)


def poses(robot, kind="odom", frame="map", clock=0.0, zero=(0, 0, 0), times=TIMES):
    for time in times:
        head = header(EPOCH + time + clock, frame)
        xyz = dict(zip("xyz", place(robot, time) - zero, strict=True))
        level = message("geometry_msgs/msg/Quaternion", w=1.0)
        at = message("geometry_msgs/msg/Point", **xyz)
        pose = message("geometry_msgs/msg/Pose", position=at, orientation=level)
        if kind == "odom":
            inner = message("geometry_msgs/msg/PoseWithCovariance", pose=pose)
            yield (
                f"/cf{robot}/odom",
                time,
                message("nav_msgs/msg/Odometry", header=head, pose=inner),
            )
        elif kind == "pose":
            stamped = message("geometry_msgs/msg/PoseStamped", header=head, pose=pose)
            yield f"/vrpn_mocap/cf{robot}/pose", time, stamped
        else:
            frame_of = message("geometry_msgs/msg/TransformStamped", header=head)
            frame_of.child_frame_id, frame_of.transform.rotation = f"cf{robot}", level
            frame_of.transform.translation = message("geometry_msgs/msg/Vector3", **xyz)
            yield "/tf", time, message("tf2_msgs/msg/TFMessage", transforms=[frame_of])


def route(robot, late=1.0, by_right_of_way=True):
    """The robot flies it so many seconds late."""
    points = np.array([0.0, robot, 1, 0, 4, robot, 1, 0])
    pieces = [message("multi_robot_planner/msg/Piece", duration=4.0, control_points=points)]
    fields = {"robot": f"cf{robot}", "plan_id": 7, "separation": "certified", "pieces": pieces}
    sent = message(
        TRAJECTORY, header=header(EPOCH - late), by_right_of_way=by_right_of_way, **fields
    )
    return [(f"/cf{robot}/trajectory", 0.0, sent)]


def record(*sources, storage=StoragePlugin.MCAP, scenario=LANES):
    Path("s.yaml").write_text(scenario_yaml(scenario))
    rows, connections = sorted((row for each in sources for row in each), key=lambda r: r[1]), {}
    with Writer(Path("bag"), version=8, storage_plugin=storage) as writer:
        for topic, time, each in rows:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, each.__msgtype__, typestore=TYPES)
            data = TYPES.serialize_cdr(each, each.__msgtype__)
            writer.write(connections[topic], round((EPOCH + time) * 1e9), data)


def judged(mrp, *words):
    status, out, err = mrp("check", *(words or ("s.yaml", "bag")), "--json")
    assert status < 2, err
    return json.loads(out)


def assert_as_flown(found, tracks=True):
    assert (found["status"], found["duration"], found["unrecorded"]) == (0, pytest.approx(4), {})
    clearances = found["robot_clearance"], found["obstacle_clearance"]
    assert clearances == pytest.approx((0.58, 0.406), abs=0.001)
    largest = {name: each["largest"] for name, each in found["tracking"].items()}
    assert largest == pytest.approx({"cf0": 0.12, "cf1": 0.0} if tracks else {}, abs=1e-6)
    assert found["margin_needed"] == (0.12 if tracks else None)


@pytest.mark.parametrize("storage", StoragePlugin)
@pytest.mark.parametrize("with_routes", [False, True])
def test_statuses_give_clearances_tracking_errors_and_the_margin(mrp, storage, with_routes):
    record(
        statuses(0), statuses(1, clock=3.0), *[route(0), route(1)] * with_routes, storage=storage
    )
    assert_as_flown(judged(mrp))
    (file,) = Path("bag").glob("bag*")
    assert_as_flown(judged(mrp, "s.yaml", file))
    Path("bag/metadata.yaml").unlink()
    status, out, _ = mrp("check", "s.yaml", "bag", "--report", "r.html", "--plot", "p.png")
    assert (status, "0.120 m at t = 2.00 s; its margin is 0.05 m, which is too" in out) == (0, True)
    page = Path("r.html").read_text()
    assert all(words in page for words in ("Recorded flight", "a margin of 0.12 m would have"))


def test_a_recording_of_humbles_that_defines_no_types_is_read(mrp):
    record(statuses(0), statuses(1), storage=StoragePlugin.SQLITE3)
    with closing(sqlite3.connect("bag/bag.db3")) as database, database:
        database.execute("DELETE FROM message_definitions")
    assert_as_flown(judged(mrp))


@pytest.mark.parametrize("kind", ["odom", "pose", "tf"])
@pytest.mark.parametrize("clock", [0.0, -1e9])
def test_poses_will_do_even_on_clocks_that_disagree(mrp, kind, clock):
    record(poses(0, kind, "world"), poses(1, kind, "vicon", clock), route(0), route(1))
    assert_as_flown(judged(mrp))


def test_without_a_recorded_plan_the_error_is_from_one_that_is_given(mrp):
    record(poses(0), poses(1))
    assert_as_flown(judged(mrp), tracks=False)
    flown = plan_of(**{f"cf{k}": glide((0, k, 1), (4, k, 1), 9) for k in range(2)})
    flown.source = LANES
    flown.save("plan.json")
    assert_as_flown(judged(mrp, "plan.json", "bag"))


def test_on_a_plan_that_keeps_to_the_clock_it_is_an_error_to_be_late(mrp):
    record(poses(0), poses(1), route(1, 0.3, by_right_of_way=False))
    assert judged(mrp)["tracking"]["cf1"]["largest"] == pytest.approx(0.3, abs=1e-5)


def test_contact_is_a_violation_and_a_gap_in_the_record_is_told(mrp):
    record(statuses(0, swerve=0.8), poses(1, times=np.delete(TIMES, np.s_[10:29])))
    found = judged(mrp)
    assert (found["status"], found["robot_clearance"]) == (1, pytest.approx(-0.1, abs=1e-3))
    assert found["unrecorded"] == pytest.approx({"cf1": 1.0}, abs=1e-5)


@pytest.mark.parametrize(("sets_off", "status"), [(1.0, 1), (3.0, 0), (np.inf, 0)])
def test_obstacles_move_from_the_time_that_was_recorded(mrp, sets_off, status):
    walker = Cylinder(radius=0.2, path=[(0, 2, 3), (1, 2, 1)])
    told = [("/fleet/obstacle_epoch", 0.0, message("std_msgs/msg/Float64", data=EPOCH + sets_off))]
    record(statuses(0), statuses(1), told, scenario=replace(LANES, obstacles=[walker]))
    assert judged(mrp)["status"] == status


@pytest.mark.parametrize(
    ("sources", "changes", "cause"),
    [
        (lambda: [statuses(0)], {}, "no status, odom, pose or transform of cf1"),
        (lambda: map(statuses, range(3)), {}, "robots that the scenario lacks: cf2"),
        (
            lambda: [poses(0), poses(1, frame="odom", zero=(0, 1, 0))],
            {},
            "/cf1/odom has cf1 in the frame odom",
        ),
        (
            lambda: map(statuses, range(2)),
            {"obstacles": [Cylinder(radius=0.2, path=[(0, 2, 3), (1, 2, 5)])]},
            "record fleet/obstacle_epoch",
        ),
    ],
)
def test_a_recording_that_cannot_be_judged_is_refused(mrp, sources, changes, cause):
    record(*sources(), scenario=replace(LANES, **changes))
    status, _, err = mrp("check", "s.yaml", "bag")
    assert (status, "bag: " in err and cause in err) == (2, True), err


@pytest.mark.parametrize("storage", StoragePlugin)
def test_a_damaged_oversized_or_misplaced_recording_is_refused(mrp, monkeypatch, storage):
    record(statuses(0), statuses(1), storage=storage)
    assert "give its scenario before it" in mrp("check", "bag")[2]
    assert "cannot read the recording none.mcap" in mrp("check", "s.yaml", "none.mcap")[2]
    with monkeypatch.context() as patch:
        patch.setattr(rosbag, "_MOST_MESSAGES", 100)
        assert "162 messages to read, and the limit is 100" in mrp("check", "s.yaml", "bag")[2]
    (file,) = Path("bag").glob("bag*")
    whole = file.read_bytes()
    for size in (0, 10, len(whole) // 2):
        file.write_bytes(whole[:size])
        status, _, err = mrp("check", "s.yaml", file)
        assert (status, "cannot read the recording" in err) == (2, True), err
