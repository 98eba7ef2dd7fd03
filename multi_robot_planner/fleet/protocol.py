"""What passes between the planner and the robots."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..control.intent import STEP
from ..model.trajectory import Trajectory
from ..model.tube import Tube
from ..runtime.arrays import Array
from .digests import RobotDigests
from .states import Named

TIMEOUT = 0.6  # s of silence after which a robot counts as silent
GIVE_UP = 3  # timeouts until a robot that nobody hears drops its route, and until an offer lapses
IDLE_PERIOD = 1 / 3  # timeouts between the messages of an idle robot, and those to it
LEAD = 1.0  # s from making a plan to flying it, where all must start together
HANDSHAKE = 0.4  # s that the robots need to tell each other that they hold such a plan
ANSWER_TIMEOUTS = 2  # timeouts after its start: one for the switch, and one to hear of it
LONGEST_WAIT = 60.0  # s until a plan's start; a later one is from before a clock jump
SAME_TIME = 1e-6  # s; a stamp is rounded on its way
_HALTS_KEPT = 1000
_CLOCK_JUMP = 1.0  # s between steps
_CLOCK_JITTER = 1e-3  # s by which a clock may step back without having jumped


class Fault(Named):
    """Why a robot cannot take part. A status has these words, and any detail after a colon."""

    NO_ODOMETRY = "no odometry"
    NOT_IN_CONTROL = "not in control"
    NOT_READY = "not ready"
    OFF_PATH = "off its path"
    LANDING = "landing by itself"
    STALLED = "stalled"
    SHUT_DOWN = "shut down"
    OTHER = "at fault"  # another program's controller may say anything
    # The planner finds these itself.
    NEVER_HEARD = "never heard"
    SILENT = "silent"
    DEAF = "does not hear the planner"
    NO_RIGHT_OF_WAY = "it gives no response_time, so it needs the planner's in_step"


_FAULTS = {fault.value: fault for fault in Fault}


class FlightState(Named):
    """A robot that cannot leave its plane is only ever not in control, or driving."""

    UNKNOWN = ""
    NOT_IN_CONTROL = "not in control"
    ON_GROUND = "landed"
    TAKING_OFF = "taking off"
    FLYING = "flying"
    DRIVING = "driving"


class TaskRecord(NamedTuple):
    """A robot keeps this for the planner, so that it outlives a restart; see msg/TaskRecord.msg."""

    mission: int = 0
    state: str = ""
    goal: tuple[float, ...] = (0.0, 0.0, 0.0)
    waypoints_left: int = 0
    plan_id: int = 0
    absence: str = ""
    goal_when_restored: tuple[float, ...] = (0.0, 0.0, 0.0)
    leg: int = -1
    show_runs: bool = False
    shift: int = 0


class Status(NamedTuple):
    """What a robot tells the planner and its neighbours; see msg/Status.msg."""

    robot: int
    time: float
    plan_id: int
    ready_id: int
    has_flown: bool
    finished: bool
    fault: str
    stop_reason: str
    state: Array
    destination: Array
    intent: Array
    route_id: int = 0
    declined_id: int = 0
    held_revision: int = 0
    cleared: float = 0.0
    phase: float = 0.0
    pace: float = 0.0
    reach: float = 0.0
    waits_for: int = -1
    wants_news: bool = False
    halted_at: float = 0.0
    orphaned_at: float = 0.0
    echo_age: float = 0.0
    round_trip: float = 0.0
    clock_offset: float = 0.0
    response_time: float = 0.0
    driver_timeout: float = 0.0
    wind: Array = np.zeros(3)
    lands_alone: bool = False
    flight_state: str = ""
    land_after: float = 0.0
    least_margin: float = 0.0
    max_accel: float = 0.0
    started_at: float = 0.0
    halt_stamp: float = 0.0
    charge: float = 0.0
    digests: RobotDigests = RobotDigests()
    task: TaskRecord = TaskRecord()

    @property
    def fleet_time(self) -> float:
        return self.time + self.clock_offset

    @property
    def fault_kind(self) -> Fault | None:
        return _FAULTS.get(self.fault.partition(":")[0], Fault.OTHER) if self.fault else None

    def accel_within(self, limit: float) -> float:
        return min(self.max_accel, limit) if self.max_accel > 0 else limit

    @property
    def has_plan(self) -> bool:
        """Whether it flies one, has finished it, or holds one for later, and has not stopped."""
        return bool(self.plan_id or self.ready_id)

    @property
    def is_sound(self) -> bool:
        numbers = self.time, self.clock_offset, self.cleared, self.phase, self.pace, self.round_trip
        total = sum(numbers) + self.response_time + self.driver_timeout
        total += self.state.dot(self.state) + self.intent.dot(self.intent)
        return math.isfinite(total) and self.intent.item(STEP) > 0

    @property
    def is_orphan(self) -> bool:
        return abs(self.orphaned_at - self.time) < SAME_TIME

    def is_fresh(self, now: float, timeout: float) -> bool:
        """`now` is on the planner's clock."""
        return abs(now - self.fleet_time) <= timeout


class Beacon(NamedTuple):
    """What the planner keeps telling a robot; see msg/Beacon.msg."""

    time: float
    echo: float
    heard_at: float
    recalled_id: int = 0
    halted: bool = False
    cleared_halt: float = 0.0
    retry_id: int = 0
    land_id: int = 0
    removed: bool = False
    halt_stamps: tuple[float, ...] = ()
    task: TaskRecord = TaskRecord()
    is_idle: bool = False
    robots_near: tuple[float, ...] = ()


class Sighting(NamedTuple):
    """One scan in the world frame, for the planner; see msg/Sighting.msg."""

    origin: Array
    ends: Array
    unmapped: Array


class Order(NamedTuple):
    """One robot's part of a plan."""

    plan_id: int
    start_time: float
    way: Trajectory | Tube
    queues: bool = False  # whether keeping apart is left to the controllers
    absent: frozenset[int] = frozenset()  # robots that the plan treats as obstacles
    by_right_of_way: bool = False  # or by the clock, in step with all the others
    previous_id: int = 0  # the route that it branches from; 0 from rest
    branch: float = 0.0  # the phase on that route
    waypoints: tuple[float, ...] = ()  # the phases at which it is done with those that it has left


class Precedence(NamedTuple):
    """The conditions on one route that another robot's route sets."""

    route: int
    other: int
    other_route: int
    conditions: Array
    since: int = 0  # the revision that a robot must be able to obey before it says it holds it
    unless_held: int = 0  # a revision; once the other holds it, these conditions lapse


class RightOfWay(NamedTuple):
    """All the conditions on one robot; see msg/RightOfWay.msg."""

    revision: int
    route_id: int
    offered_id: int
    precedences: tuple[Precedence, ...]
    witnesses: tuple[int, ...] = ()


def is_jump(step: float, waited: float = 0.0) -> bool:
    """Whether a clock jumped, that moved by `step` while `waited` s are known to have passed."""
    return not -_CLOCK_JITTER <= step <= waited + _CLOCK_JUMP


class KnownHalts:
    """Every copy of a halt has the time at which it was published, so a late one is recognised."""

    def __init__(self) -> None:
        self.stamps: deque[float] = deque(maxlen=_HALTS_KEPT)

    def is_new(self, stamp: float) -> bool:
        """It is known from now on. One with no stamp is always new."""
        if any(abs(stamp - each) < SAME_TIME for each in self.stamps):
            return False
        self.stamps.extend([stamp] * bool(stamp))
        return True


def plan_id_for(start_time: float) -> int:
    """Plans are named by their time, so a restarted planner cannot repeat a name."""
    return round(start_time * 1e6) + 1
