"""A node for a command that looks at a running fleet for a while, and calls its services."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

import rclpy
from rclpy.exceptions import InvalidNamespaceException
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ..runtime.errors import InputError
from .middleware import fleet_profile

Self = TypeVar("Self", bound="Caller")
_POLL = 0.03  # s; under a control period, so that no status is missed


class Caller:
    def __init__(self, name: str, namespace: str = "") -> None:
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        try:
            with fleet_profile():
                self.node = rclpy.create_node(name, namespace=namespace, context=self._context)
        except InvalidNamespaceException:
            self._context.try_shutdown()
            raise InputError(f"{namespace!r} is not a valid ROS namespace") from None
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def spin_until(self, done: Callable[[], object], seconds: float) -> bool:
        """Whether it came about in time."""
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline:
                return False
            self._executor.spin_once(timeout_sec=_POLL)
            self._look()
        return True

    def answers(self, futures: dict[str, Any], seconds: float) -> dict[str, Any]:
        """Those that come in time."""
        self.spin_until(lambda: all(each.done() for each in futures.values()), seconds)
        return {key: each.result() for key, each in futures.items() if each.done()}

    def _look(self) -> None:
        """After each turn of the executor."""


def network_settings() -> str:
    return f"ROS_DOMAIN_ID is {os.environ.get('ROS_DOMAIN_ID', '0')} here"
