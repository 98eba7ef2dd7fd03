"""What all nodes share: parameters, quality of service, and an orderly exit."""

from __future__ import annotations

import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import CallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from ..runtime.errors import InputError, PlannerError, unknown
from .middleware import fleet_profile

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
HALTS = QoSProfile(depth=10)
ANOTHER_CLOCK = 86_400.0  # s from this machine's time, as a simulator's is
Value = TypeVar("Value")
_STATUS_DEPTH = 4  # messages for each robot, so that a late turn of a timer loses none
_SIGNAL_POLL = 0.1  # s between looks for a signal
_FLUSH = 0.1  # s for the middleware to send the last words, and to wind down


def lossy(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def status_qos(robots: int) -> QoSProfile:
    """For hearing so many robots."""
    return lossy(_STATUS_DEPTH * robots)


def ros_distro() -> str:
    return os.environ.get("ROS_DISTRO", "")


def interfaces_of(package: str, user: str, kinds: Sequence[str] = ("msg", "srv")) -> list[Any]:
    """The messages and services of a package that only some robots need."""
    try:
        return [import_module(f"{package}.{kind}") for kind in kinds]
    except ImportError:
        apt = f"ros-{ros_distro() or '$ROS_DISTRO'}-{package.replace('_', '-')}"
        raise InputError(
            f"{user} needs the ROS package {package}: install {apt} if your release has it, or "
            "else build it and source that workspace"
        ) from None


class _NeverRuns(CallbackGroup):
    """Keeps its members out of the executor."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        """Nothing has begun."""


class Inbox:
    """A subscription that its owner empties when it is ready.

    A turn of rclpy's executor costs far more than a message, and the planner hears everyone.
    """

    def __init__(self, node: Node, kind: Any, topic: str, qos: QoSProfile) -> None:
        self._node, self._kind, self._group, self._depth = node, kind, _NeverRuns(), qos.depth
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=self._group
        )

    @property
    def topic(self) -> str:
        return str(self._subscription.topic_name)

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def __iter__(self) -> Iterator[Any]:
        return (message for message, _ in self._taken())

    def source_times(self) -> Iterator[float]:
        """When each message was published, which is the same in all its copies."""
        return (1e-9 * info["source_timestamp"] for _, info in self._taken())

    def _taken(self) -> Iterator[tuple[Any, Any]]:
        handle = self._subscription.handle
        for _ in range(self._depth):
            with handle:
                taken = handle.take_message(self._kind, False)
            if taken is None:
                return
            yield taken


def time_of(node: Node) -> float:
    return float(node.get_clock().now().nanoseconds * 1e-9)


class BaseNode(Node):
    """What `run` spins."""

    def __init__(self, name: str, lean: bool = False, **options: Any) -> None:
        """A `lean` node offers no services for parameters and types, which all would discover."""
        if lean:
            describes = Parameter("start_type_description_service", value=False)
            options |= {"start_parameter_services": False, "parameter_overrides": [describes]}
        with fleet_profile(is_sought=name == "planner"):
            super().__init__(name, **options)
        self._idle_group, self.is_over = _NeverRuns(), False
        self.is_simulated = bool(self.get_parameter("use_sim_time").value)

    def setting(
        self,
        name: str,
        default: Value,
        meaning: str,
        choices: Sequence[str] = (),
        live: bool = False,
    ) -> Value:
        """Declare a parameter and return it. A whole number will do for a real one."""
        descriptor = ParameterDescriptor(
            description=meaning, read_only=not live, dynamic_typing=True
        )
        value = self.declare_parameter(name, default, descriptor).value
        if isinstance(default, float) and type(value) is int:
            value = float(value)
        if isinstance(default, list) and hasattr(value, "__iter__") and not isinstance(value, str):
            value = list(value)
        if type(value) is not type(default):
            raise InputError(f"the parameter {name} must be like {default!r}, not {value!r}")
        if choices and value not in choices:
            raise InputError(unknown(name, str(value), choices))
        return value

    def quiet_publisher(self, kind: Any, topic: str, qos: QoSProfile | int) -> Any:
        """Without a watch for unfit subscribers, which costs time in every turn of the executor."""
        return self.create_publisher(kind, topic, qos, callback_group=self._idle_group)

    def marked(self, message: Any) -> Any:
        """So that no real robot obeys a simulation."""
        message.is_simulated = self.is_simulated
        return message

    def now(self) -> float:
        return time_of(self)

    def farewell(self) -> None:
        """Last words, while the node can still publish."""


class _ToRosLog(logging.Handler):
    def __init__(self, name: str) -> None:
        super().__init__(logging.WARNING)
        self._logger = rclpy.logging.get_logger(name)

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())


def run(make: Callable[[], BaseNode], name: str) -> int:
    """Spin a node until SIGINT or SIGTERM. rclpy's own handlers would cut off its last words."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    rclpy.init(args=sys.argv, signal_handler_options=SignalHandlerOptions.NO)
    logging.getLogger("multi_robot_planner").addHandler(_ToRosLog(name))
    node, executor = None, SingleThreadedExecutor()
    try:
        node = make()
        gc.freeze()  # to look through all of Numba's objects would take several periods
        executor.add_node(node)
        while not (signals or node.is_over):
            executor.spin_once(timeout_sec=_SIGNAL_POLL)
    except PlannerError as error:
        rclpy.logging.get_logger(name).error(str(error))
        return 2
    finally:
        if node is not None:
            node.farewell()
            time.sleep(_FLUSH)
            node.destroy_node()
        executor.shutdown(timeout_sec=_FLUSH)  # left to the collector, it may free a handle twice
        rclpy.try_shutdown()
    return 0
