"""What passes between the planner and the robots."""

from __future__ import annotations

from typing import NamedTuple

from ..model.arrays import Array
from ..model.trajectory import Trajectory
from ..model.tube import Tube

TIMEOUT = 0.6  # s of silence after which a robot counts as lost
LEAD = 1.0  # s from making a plan to flying it
HANDSHAKE = 0.4  # s that the robots need to tell each other that they hold a plan
ANSWER_TIMEOUTS = 2  # timeouts after a plan's start: one for the switch, and one to hear of it
_CLOCK_JUMP = 1.0  # s between steps
_CLOCK_JITTER = 1e-3  # s by which a clock may step back without having jumped

NO_ODOMETRY, STALLED, SHUT_DOWN = "no odometry", "stalled", "shut down"
HALTED = "halted"


class Status(NamedTuple):
    """What a robot tells everyone, once per control period."""

    robot: int
    time: float
    plan_id: int  # the plan that it follows or has finished; 0 once it stops
    ready_id: int  # the plan that it holds for later
    has_flown: bool
    finished: bool  # it stands, or is about to
    fault: str  # why it cannot take part; empty if it can
    stop_reason: str  # why it last stopped
    state: Array  # x, y, z, yaw, and velocity
    destination: Array
    intent: Array

    def is_fresh(self, now: float, timeout: float) -> bool:
        """A robot whose clock is far off counts as silent, since its forecast is of no use."""
        return abs(now - self.time) <= timeout

    def was_halted_in(self, start_time: float) -> bool:
        """Whether somebody halted the robot after a plan's start, and so not before it."""
        return self.stop_reason == HALTED and self.time > start_time + HANDSHAKE


class Order(NamedTuple):
    """One robot's part of a plan."""

    plan_id: int
    start_time: float
    way: Trajectory | Tube
    queues: bool = False  # whether keeping apart is left to the controllers
    absent: frozenset[int] = frozenset()  # robots that the plan treats as obstacles


def is_jump(step: float, waited: float = 0.0) -> bool:
    """Whether a clock jumped, that moved by `step` while `waited` s are known to have passed."""
    return not -_CLOCK_JITTER <= step <= waited + _CLOCK_JUMP


def plan_id_for(start_time: float) -> int:
    """Plans are named by their start, so a restarted planner cannot repeat a name."""
    return round(start_time * 1e6) + 1
