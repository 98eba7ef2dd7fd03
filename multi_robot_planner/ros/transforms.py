"""What a controller takes from TF. It reads the topics itself, since that needs only tf2_msgs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..fleet.onboard.localisation import FrameTree
from ..model.validation import positive
from ..runtime.arrays import Array
from ..runtime.errors import InputError
from . import convert
from .base import Inbox, interfaces_of, lossy
from .fleet_node import FleetNode

_DEPTH = 100  # messages, as in tf2
_STATIC = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def _tf_message() -> Any:
    return interfaces_of("tf2_msgs", "reading TF", ["msg"])[0].TFMessage


class TransformInbox(Inbox):
    """The transforms on /tf to some frames, as odometry without a twist."""

    def __init__(self, node: Node, frames: Iterable[str], depth: int) -> None:
        super().__init__(node, _tf_message(), "/tf", lossy(depth))
        self._frames = set(frames)

    def __iter__(self) -> Iterator[Any]:
        for message in super().__iter__():
            for each in (t for t in message.transforms if t.child_frame_id in self._frames):
                odometry = Odometry(header=each.header, child_frame_id=each.child_frame_id)
                odometry.pose.pose.position = convert.point(convert.xyz(each.transform.translation))
                odometry.pose.pose.orientation = each.transform.rotation
                yield odometry


class TfLocalisation:
    """It subscribes only once a frame needs placing, since TF is a busy topic."""

    def __init__(self, node: FleetNode) -> None:
        self._node = node
        self._topic = node.setting("tf_topic", "", "default: tf in the robot's namespace, or /tf")
        timeout = node.setting("localisation_timeout", 2.0, "s without a transform")
        self._tree = FrameTree(positive("localisation_timeout", timeout))
        self._inboxes: list[tuple[Inbox, bool]] = []  # and whether each is static

    def origin_of(self, frame: str, now: float) -> Array:
        """Raises InputError if the frame cannot be placed."""
        world = self._node.frame.lstrip("/")
        if frame in ("", world):
            return np.zeros(4)
        self._inboxes = self._inboxes or self._subscribe(frame)
        for inbox, is_static in self._inboxes:
            for each in (each for message in inbox for each in message.transforms):
                pose = convert.pose_values(each.transform.translation, each.transform.rotation)
                heard = None if is_static else now
                self._tree.hear(each.header.frame_id, each.child_frame_id, pose, heard)
        try:
            return self._tree.origin_of(frame, world, now)
        except InputError as error:
            topics = " or ".join(inbox.topic for inbox, is_static in self._inboxes if not is_static)
            raise InputError(f"{error} on {topics}; start localisation, or set origin_at") from None

    def _subscribe(self, frame: str) -> list[tuple[Inbox, bool]]:
        """On /tf, a frame without a prefix may be another robot's."""
        is_own = "/" in frame or len(self._node.problem) == 1
        topics = [self._topic] if self._topic else ["tf", *["/tf"] * is_own]
        return [
            (Inbox(self._node, _tf_message(), topic + suffix, qos), bool(suffix))
            for topic in topics
            for suffix, qos in (("", lossy(_DEPTH)), ("_static", _STATIC))
        ]
