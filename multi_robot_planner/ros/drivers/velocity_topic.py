"""A topic of velocities, as `Twist` or `TwistStamped`: whichever the robot's driver takes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Header

from ..base import BaseNode, Inbox, lossy

WATCHDOG = "watchdog"  # the node's name
_KINDS = {f"geometry_msgs/msg/{kind.__name__}": kind for kind in (Twist, TwistStamped)}
_ONLOOKERS = WATCHDOG, "rosbag2", "_ros2cli"  # how the names of nodes begin that drive no robot
_UNNAMED = "_NODE_NAME_UNKNOWN_"  # for a moment after it is discovered


class VelocityTopic:
    """Call `review` now and then. If it `listens`, it also yields what anybody has published."""

    def __init__(
        self, node: BaseNode, topic: str, form: tuple[bool, str], listens: bool = False
    ) -> None:
        """`form` says whether commands are stamped until a driver is found, and in which frame."""
        self._node, self.name, self._listens = node, node.resolve_topic_name(topic), listens
        self._frame_id = form[1]
        self._open(TwistStamped if form[0] else Twist)

    def _open(self, kind: Any) -> None:
        self.kind, self._publisher = kind, self._node.quiet_publisher(kind, self.name, 1)
        self._inbox = Inbox(self._node, kind, self.name, lossy()) if self._listens else None

    def __iter__(self) -> Iterator[Any]:
        return (getattr(message, "twist", message) for message in self._inbox or ())

    def publish(self, twist: Any) -> None:
        if self.kind is TwistStamped:
            head = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._frame_id)
            twist = TwistStamped(header=head, twist=twist)
        self._publisher.publish(twist)

    def review(self) -> int:
        """Returns how many drivers take the commands."""
        drivers = _named(self._node.get_subscriptions_info_by_topic(self.name))
        drivers = [each for each in drivers if not each.node_name.startswith(_ONLOOKERS)]
        kinds = [_KINDS[each.topic_type] for each in drivers if each.topic_type in _KINDS]
        if kinds and self.kind not in kinds:
            self._node.destroy_publisher(self._publisher)  # a topic has one type in a process
            if self._inbox is not None:
                self._inbox.close()
            self._open(kinds[0])
        return kinds.count(self.kind)

    def publishers(self) -> set[str]:
        """The names of their nodes."""
        found = _named(self._node.get_publishers_info_by_topic(self.name))
        return {each.node_name for each in found}


def _named(endpoints: Iterable[Any]) -> list[Any]:
    return [each for each in endpoints if each.node_name != _UNNAMED]


def command_form(node: BaseNode) -> tuple[bool, str]:
    return (
        node.setting("stamped_command", False, "TwistStamped, until a driver is found"),
        node.setting("command_frame_id", "base_link", "for a stamped command"),
    )
