"""Stops robots whose drivers keep the last command for ever, once no more commands come."""

from __future__ import annotations

import math
import os
import select
import sys
import time
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import Twist
from rclpy.clock import Clock, ClockType

from ..model.settings import DRIVER_TIMEOUT
from ..model.validation import number
from .base import BaseNode, run
from .drivers.velocity_topic import WATCHDOG, VelocityTopic, command_form

_POLL, _REVIEW_PERIOD = 0.025, 1.0  # s
_LINGER = 1.0  # s for which a zero is repeated, since one may be lost or overtaken


class WatchdogNode(BaseNode):
    """It loads no scenario and no compiled code, so that little can fail with the controller."""

    def __init__(self, **options: Any) -> None:
        super().__init__(WATCHDOG, lean=True, **options)
        timeout = self.setting("driver_timeout", DRIVER_TIMEOUT, "s for which a command may stand")
        self._timeout, form = number("driver_timeout", timeout, 2 * _POLL, 10.0), command_form(self)
        names = self.setting("command_topics", ["cmd_vel"], "one for each robot")
        self._topics = [VelocityTopic(self, name, form, listens=True) for name in names]
        self._has_owner = self.setting("ends_with_stdin", False, "a socket to its controller")
        self._moving_since: dict[VelocityTopic, float] = {}  # NaN after a zero
        self._stopped_at: dict[VelocityTopic, float] = {}
        self._heard: set[VelocityTopic] = set()
        self._orphaned_at, self._is_guarding = math.inf, False
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_POLL, self._tick, clock=steady)
        self.create_timer(_REVIEW_PERIOD, self._review, clock=steady)

    def _review(self) -> None:
        is_guarding = True
        for topic in self._topics:
            kind, drivers = topic.kind, topic.review()
            if topic.kind is not kind:  # it has been deaf, and the robot may be moving
                self._moving_since[topic] = self._steady_now()
                self._heard.discard(topic)
            is_guarding &= drivers > 0 and topic in self._heard
        # That others have discovered this node does not mean that it has discovered them.
        if self._has_owner and is_guarding != self._is_guarding:
            self._is_guarding = is_guarding
            with suppress(ConnectionError):
                os.write(sys.stdin.fileno(), bytes([is_guarding]))

    def _steady_now(self) -> float:
        """A simulator's time may run slowly. A real clock may be set, so it is not used."""
        return self.now() if self.is_simulated else time.monotonic()

    def _tick(self) -> None:
        now = self._steady_now()
        if self._has_owner and select.select([sys.stdin], [], [], 0)[0]:
            self._orphaned_at = min(self._orphaned_at, time.monotonic())
        for topic in self._topics:
            self._guard(topic, now)
        self.is_over = time.monotonic() > self._orphaned_at + _LINGER

    def _guard(self, topic: VelocityTopic, now: float) -> None:
        stopped_for = abs(now - self._stopped_at.get(topic, math.inf))
        for twist in topic:
            self._moving_since[topic] = math.nan if twist == Twist() else now
            if twist != Twist():
                self._stopped_at[topic] = stopped_for = math.inf
            if stopped_for > 2 * _LINGER:  # until then, a zero may be its own
                self._heard.add(topic)
        if abs(now - self._moving_since.get(topic, math.nan)) >= self._timeout - _POLL:
            self._stopped_at[topic], stopped_for = now, 0.0
            self.get_logger().warning(
                f"No more commands come on {topic.name}, so the robot is stopped.",
                throttle_duration_sec=_REVIEW_PERIOD,
            )
        if stopped_for < _LINGER or self._orphaned_at < math.inf:
            topic.publish(Twist())


def main() -> int:
    return run(WatchdogNode, WATCHDOG)


if __name__ == "__main__":
    raise SystemExit(main())
