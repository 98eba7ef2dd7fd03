"""What a ROS recording says of a fleet's flight."""

from __future__ import annotations

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..control.intent import REFERENCE
from ..model.names import ros_name
from ..model.plan import CERTIFIED, Plan
from ..model.problem import Problem
from ..model.trajectory import from_curves
from ..runtime.errors import InputError, listed
from ..sim.recorded import RecordedRun, SentPlan, Track
from .rosbag import PACKAGE, Bag, open_bag

_STATUS, _TRAJECTORY = f"{PACKAGE}/msg/Status", f"{PACKAGE}/msg/Trajectory"
_POSE_TYPES = "nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped"
_POSE_TOPICS, _WORLD_FRAMES = ("odom", "odometry", "pose"), ("", "map", "world")
_EPOCH_TOPIC = "fleet/obstacle_epoch"
_CLOCKS_APART, _CLOCK_JUMP = 0.1, 1.0  # s, beyond which stamps are not believed
_AT_ITS_START = 0.3  # m, and rad
_RECORDED, _STAMP, _POSE, _REFERENCE, _PLAN_ID = 0, 1, slice(2, 6), slice(6, 9), 9
_UNGUIDED = (math.nan,) * 3 + (0,)


def read_recording(path: Path, problem: Problem, plan: Plan | None = None) -> RecordedRun:
    """`plan` is what a robot flew for which none was recorded."""
    with open_bag(path) as bag:
        try:
            return _Flight(bag, problem).run(plan)
        except InputError as error:
            raise error if str(path) in str(error) else InputError(f"{path}: {error}") from None
        except AttributeError as error:
            raise InputError(f"{path} has messages of another version: {error}") from None


def _seconds(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


class _Flight:
    """Statuses come first, since they are in the world frame however a robot measures."""

    def __init__(self, bag: Bag, problem: Problem) -> None:
        self._bag, self._problem, self._names = bag, problem, problem.names
        self._rows: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        self._plans: dict[str, dict[int, SentPlan]] = defaultdict(dict)
        self._read_statuses()
        self._with_statuses = set(self._rows)
        self._read_poses([name for name in self._names if name not in self._rows])
        self._read_transforms([name for name in self._names if name not in self._rows])
        if missing := [name for name in self._names if name not in self._rows]:
            raise InputError(
                f"it has no status, odom, pose or transform of {listed(missing)}; record "
                "fleet/status, or leave out of the scenario what did not take part"
            )

    def _of_type(self, *kinds: str) -> list[Any]:
        return [each for each in self._bag.connections if each.msgtype in kinds]

    def _read_statuses(self) -> None:
        wanted = self._of_type(_STATUS)
        if len(fleets := {each.topic for each in wanted if each.topic.endswith("/status")}) > 1:
            raise InputError(f"it holds several fleets: {listed(sorted(fleets))}")
        for _, recorded, status in self._bag.messages(wanted):
            if not status.fault.startswith("no odometry"):
                times = recorded, _seconds(status.stamp) + status.clock_offset
                guide = *status.intent[REFERENCE : REFERENCE + 3].tolist(), status.plan_id
                self._rows[status.robot].append((*times, *status.state[:4].tolist(), *guide))
        if strangers := sorted(self._rows.keys() - set(self._names)):
            raise InputError(f"it has robots that the scenario lacks: {listed(strangers)}")

    def _read_poses(self, names: list[str]) -> None:
        """Of a robot's topics, one in the world frame is taken before any other."""
        topics = [
            c for c in self._of_type(*_POSE_TYPES) if c.topic.rpartition("/")[2] in _POSE_TOPICS
        ]
        spelt = {ros_name(name): name for name in names}
        lone = names[0] if len(names) == len(self._names) == len(topics) == 1 else None
        owners = {
            c.topic: next(filter(None, map(spelt.get, c.topic.split("/")[::-1])), lone)
            for c in topics
        }
        found: dict[tuple[str, str, str], list[tuple[float, ...]]] = defaultdict(list)
        for source, recorded, each in self._bag.messages([c for c in topics if owners[c.topic]]):
            pose = getattr(each.pose, "pose", each.pose)
            key = owners[source.topic] or "", source.topic, each.header.frame_id.lstrip("/")
            found[key].append(_row(recorded, each.header, pose.position, pose.orientation))
        self._take_best(found)

    def _read_transforms(self, names: list[str]) -> None:
        spelt = {ros_name(name): name for name in names}
        found: dict[tuple[str, str, str], list[tuple[float, ...]]] = defaultdict(list)
        topics = self._of_type("tf2_msgs/msg/TFMessage") * bool(names)
        for source, recorded, message in self._bag.messages(topics):
            for each in (t for t in message.transforms if t.child_frame_id in spelt):
                key = spelt[each.child_frame_id], source.topic, each.header.frame_id.lstrip("/")
                pose = each.transform.translation, each.transform.rotation
                found[key].append(_row(recorded, each.header, *pose))
        self._take_best(found)

    def _take_best(self, found: dict[tuple[str, str, str], list[tuple[float, ...]]]) -> None:
        """By robot, topic and frame. A frame in which a robot begins at its start is the world."""
        for key in sorted(found, key=lambda key: (key[2] not in _WORLD_FRAMES, -len(found[key]))):
            name, topic, frame = key
            if name in self._rows:
                continue
            i, first = self._names.index(name), found[key][0][_POSE]
            turn = math.remainder(first[3] - self._problem.start_yaw[i], math.tau)
            is_off = math.dist(first[:2], self._problem.start[i, :2]) > _AT_ITS_START
            if frame not in _WORLD_FRAMES and (is_off or abs(turn) > _AT_ITS_START):
                raise InputError(
                    f"{topic} has {name} in the frame {frame}, which is not the world's; "
                    "record fleet/status"
                )
            self._rows[name] = found[key]

    def _read_plans(self, by_stamps: bool) -> None:
        for _, recorded, sent in self._bag.messages(self._of_type(_TRAJECTORY)):
            pieces = [(piece.duration, piece.control_points) for piece in sent.pieces]
            keeps_time = by_stamps and sent.separation == CERTIFIED and not sent.by_right_of_way
            start_time = _seconds(sent.header.stamp) if by_stamps else recorded
            try:
                plan = SentPlan(from_curves(pieces), start_time, keeps_time, sent.previous_id)
            except ValueError:
                continue  # its robot has ignored it too
            self._plans[sent.robot].setdefault(sent.plan_id, plan)

    def _time_zero(self, first: float, last: float) -> float:
        """When the obstacles set off, if any move."""
        if not len(self._problem.world.moving.shapes):
            return first
        topics = [each for each in self._bag.connections if each.topic.endswith(_EPOCH_TOPIC)]
        told = [each.data for *_, each in self._bag.messages(topics) if not math.isnan(each.data)]
        if not told:
            raise InputError(f"it does not say when the obstacles set off; record {_EPOCH_TOPIC}")
        return float(min(told[-1], last))

    def run(self, plan: Plan | None) -> RecordedRun:
        tables = [np.array(self._rows[name], float) for name in self._names]
        tables = [each[np.isfinite(each[:, _POSE]).all(1)] for each in tables]
        if blind := [name for name, each in zip(self._names, tables, strict=True) if not len(each)]:
            raise InputError(f"no pose of {listed(blind)} is a number")
        delays = [np.median(each[:, _RECORDED] - each[:, _STAMP]) for each in tables]
        jumps = any((np.diff(each[:, _STAMP]) < -_CLOCK_JUMP).any() for each in tables)
        is_fleet_time = len(self._with_statuses) == len(tables)
        by_stamps = not jumps and bool(is_fleet_time or np.ptp(delays) <= _CLOCKS_APART)
        self._read_plans(by_stamps)
        clock = _STAMP if by_stamps else _RECORDED
        tables = [each[np.unique(each[:, clock], return_index=True)[1]] for each in tables]
        zero = self._time_zero(
            min(each[0, clock] for each in tables), max(each[-1, clock] for each in tables)
        )
        tracks = []
        for i, (name, table) in enumerate(zip(self._names, tables, strict=True)):
            times, poses, ids = table[:, clock] - zero, table[:, _POSE], table[:, _PLAN_ID]
            if self._problem.planar[i]:
                poses[:, 2] = self._problem.start[i, 2]
            plans = {
                plan_id: each._replace(start_time=each.start_time - zero)
                for plan_id, each in self._plans[name].items()
            }
            if name not in self._with_statuses:  # it is taken to fly whatever it was sent
                plans = plans or ({1: SentPlan(plan[name], -math.inf)} if plan else {})
                for plan_id, each in sorted(plans.items(), key=lambda item: item[1].start_time):
                    ids[times >= each.start_time] = plan_id
            tracks.append(Track(times, poses, ids, table[:, _REFERENCE], plans))
        return RecordedRun.of(self._problem, tracks)


def _row(recorded: float, header: Any, at: Any, q: Any) -> tuple[float, ...]:
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
    return recorded, _seconds(header.stamp) or recorded, at.x, at.y, at.z, yaw, *_UNGUIDED
