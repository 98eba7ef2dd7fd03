"""Between the package's own types and ROS messages."""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Quaternion, Transform, Twist, Vector3
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from .. import msg
from ..fleet.protocol import Order
from ..model.plan import BY_CONTROLLER, CERTIFIED
from ..model.trajectory import Trajectory, from_curves
from ..model.tube import DEGREE, Regions, Tube
from ..runtime.arrays import Array
from ..runtime.errors import InputError

_SAMPLE_PERIOD, _MOST_SAMPLES = 0.1, 2000
_FIELD_TYPES = {PointField.FLOAT32: "f4", PointField.FLOAT64: "f8"}
_SINGLE_REACH = 1e4  # m from the origin, within which single precision keeps a millimetre


def stamp(seconds: float, kind: Any = Time) -> Any:
    whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
    return kind(sec=whole, nanosec=nanoseconds)


def seconds(time: Any) -> float:
    return float(time.sec + time.nanosec * 1e-9)


def header(time: float, frame: str) -> Any:
    return Header(stamp=stamp(time), frame_id=frame)


def point(values: Any, kind: Any = Point) -> Any:
    return kind(x=float(values[0]), y=float(values[1]), z=float(values[2]))


def twist(linear: Any, yaw_rate: float) -> Any:
    return Twist(linear=point(linear, Vector3), angular=Vector3(z=float(yaw_rate)))


def quaternion(yaw: float) -> Any:
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def xyz(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z])


def pose_values(position: Any, turn: Any) -> Array:
    return np.array([position.x, position.y, position.z, turn.x, turn.y, turn.z, turn.w])


def floats(values: Array) -> array[float]:
    return array("d", np.ascontiguousarray(values, float).tobytes())


def order_message(order: Order, robot: str, names: list[str], frame: str) -> Any:
    """A Trajectory or a Tube message."""
    way, head = order.way, header(order.start_time, frame)
    if isinstance(way, Tube):
        return msg.Tube(
            header=head,
            plan_id=order.plan_id,
            committed=int(way.committed),
            max_speed=float(way.limits[0]),
            max_accel=float(way.limits[1]),
            box=way.box.ravel(),
            durations=floats(way.durations),
            spheres=floats(way.spheres),
            boundaries=floats(way.boundaries),
            region_vertices=floats(way.regions.vertices),
            region_scales=floats(way.regions.scales),
            region_children=way.regions.children.ravel().tolist(),
            open_ended=way.is_open_ended,
            has_formula=way.has_formula,
        )
    pieces = zip(way.durations.tolist(), way.control_points, strict=True)
    return msg.Trajectory(
        header=head,
        robot=robot,
        plan_id=order.plan_id,
        separation=BY_CONTROLLER if order.queues else CERTIFIED,
        absent=[names[j] for j in sorted(order.absent)],
        by_right_of_way=order.by_right_of_way,
        previous_id=order.previous_id,
        branch=float(order.branch),
        waypoints=floats(np.array(order.waypoints)),
        pieces=[
            msg.Piece(duration=duration, control_points=floats(points))
            for duration, points in pieces
        ],
    )


def to_order(message: Any, indices: Mapping[str, int]) -> Order:
    """From a Trajectory or a Tube message. Raises InputError if it is malformed."""
    start_time = seconds(message.header.stamp)
    try:
        if isinstance(message, msg.Tube):
            return Order(message.plan_id, start_time, _tube(message), queues=True)
        way = from_curves([(piece.duration, piece.control_points) for piece in message.pieces])
        absent = frozenset(indices[name] for name in message.absent)
    except (ValueError, KeyError) as error:
        raise InputError(f"a malformed plan was ignored: {error}") from None
    queues, route = message.separation == BY_CONTROLLER, (message.previous_id, message.branch)
    order = Order(message.plan_id, start_time, way, queues, absent, message.by_right_of_way, *route)
    return order._replace(waypoints=tuple(message.waypoints))


def _tube(message: Any) -> Tube:
    segments, regions = len(message.durations), len(message.region_scales) // 4
    children = np.reshape(message.region_children, (regions, 2)).astype(int)
    leaves = children[:, 0] == children[:, 1]
    if (
        regions < 6
        or not (leaves | (children[:, 0] > np.arange(regions))).all()
        or children.max() > regions
    ):
        raise ValueError("its regions are not a tree")
    if not 0 <= message.committed <= segments or not min(message.max_speed, message.max_accel) > 0:
        raise ValueError("its limits or its committed part are out of range")
    tube = Tube(
        np.reshape(message.box, (2, 3)),
        np.reshape(message.boundaries, (8, segments, DEGREE + 1, 3)),
        np.array(message.durations),
        np.reshape(message.spheres, (segments, 4)),
        Regions(
            np.reshape(message.region_vertices, (regions, 4, 3)),
            np.reshape(message.region_scales, (regions, 4)),
            children,
        ),
        (message.max_speed, message.max_accel),
        message.committed,
        is_open_ended=message.open_ended,
        has_formula=message.has_formula,
    )
    tube.derive(tube.box, tube.box).trajectory(0)  # raises if its numbers are not finite
    return tube


def multi_dof(trajectory: Trajectory, start_time: float, robot: str, frame: str) -> Any:
    count = min(math.ceil(trajectory.duration / _SAMPLE_PERIOD), _MOST_SAMPLES) + 1
    times = np.linspace(0.0, trajectory.duration, count)
    points = [
        MultiDOFJointTrajectoryPoint(
            transforms=[Transform(translation=point(pose, Vector3), rotation=quaternion(pose[3]))],
            velocities=[twist(rate, rate[3])],
            accelerations=[twist(accel, accel[3])],
            time_from_start=stamp(time, Duration),
        )
        for time, pose, rate, accel in zip(
            times.tolist(), *(trajectory(times, k) for k in range(3)), strict=True
        )
    ]
    return MultiDOFJointTrajectory(
        header=header(start_time, frame), joint_names=[robot], points=points
    )


def cloud_message(points: Array, time: float, frame: str) -> Any:
    kind = (
        PointField.FLOAT32
        if np.abs(points[np.isfinite(points)]).max(initial=0) < _SINGLE_REACH
        else PointField.FLOAT64
    )
    data = points.astype("<" + _FIELD_TYPES[kind])
    return PointCloud2(
        header=header(time, frame),
        height=1,
        width=len(points),
        fields=[
            PointField(name=name, offset=k * data.itemsize, datatype=kind, count=1)
            for k, name in enumerate("xyz")
        ],
        point_step=3 * data.itemsize,
        row_step=data.nbytes,
        data=array("B", data.tobytes()),
        is_dense=False,
    )


def scan_points(scan: Any, miss: float = np.nan) -> tuple[Array, Array]:
    """A LaserScan's points, and the seconds from its stamp to each.

    A ray that met nothing has the length `miss`.
    """
    given, rays = np.array(scan.ranges, float), np.arange(len(scan.ranges))
    is_hit = (scan.range_min <= given) & (given <= scan.range_max) & (given < np.inf)
    ranges = np.where(is_hit, given, np.where(given >= scan.range_max, miss, np.nan))
    angles = scan.angle_min + rays * scan.angle_increment
    points = ranges[:, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return points, rays * float(scan.time_increment)


def to_points(cloud: Any) -> Array:
    """All points, shape (n, 3), those that are not finite included."""
    fields = {field.name: field for field in cloud.fields}
    if not cloud.height * cloud.width:
        return np.empty((0, 3))
    try:
        columns = [
            np.ndarray(
                (cloud.height, cloud.width),
                (">" if cloud.is_bigendian else "<") + _FIELD_TYPES[fields[axis].datatype],
                cloud.data,
                fields[axis].offset,
                (cloud.row_step, cloud.point_step),
            ).ravel()
            for axis in "xyz"
        ]
    except (KeyError, ValueError, TypeError):
        raise InputError(
            "a point cloud was ignored: it lacks float x, y and z, or is cut short"
        ) from None
    return np.column_stack(columns).astype(float)
