"""Controllers. A node has one, and a simulation steps all of its own together by the same code."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..model.problem import Problem
from ..model.trajectory import Trajectory, standing
from ..model.world import World
from ..runtime.arrays import Array
from ..runtime.threads import in_parallel, thread_count
from .forecast import Outlook
from .half_spaces import Obstacles
from .intent import COLUMNS, NOBODY
from .progress import Progress
from .reference import Curves, Reference
from .safety import SafetyFilter
from .servo import Servo, limited
from .step import Inputs, Memory, Ways, step_controllers
from .tracking import Tracking
from .tracking import Tuning as Tuning

_SPEED_SAMPLES = 20  # for the top speed of a trajectory, beside two for each piece
_ROBOTS_PER_THREAD = 50  # at least
_NO_WAY, _NO_SPHERES = standing(np.zeros(4)), np.empty((0, 4))
STILL = np.zeros(3)


class State(NamedTuple):
    """Measured, in the world frame."""

    position: Array
    velocity: Array
    yaw: float


class Command(NamedTuple):
    """A world-frame velocity, a yaw rate, and the intent to send to the neighbours."""

    velocity: Array
    yaw_rate: float
    intent: Array


class Controller:
    """Drives one robot. Call `step` once per period, or that of all its `Controllers`."""

    def __init__(self, group: Controllers, row: int, index: int, tuning: Tuning) -> None:
        problem, own = group.problem, Memory(*(table[row : row + 1] for table in group.memory))
        self._group, self.period = group, tuning.period
        self.progress = Progress(own.progress, problem, index, tuning.period)
        self.safety = SafetyFilter(own.safety, problem, index)
        self._servo = Servo(own.servo, problem, index, tuning.period)
        self._tracking = Tracking(own.tracking, problem, index, tuning)
        self._tracking.least_radius, self._axes = self.safety.radius, own.tracking["axes"][0]
        self.spheres = _NO_SPHERES
        self.respond_in(tuning.response_time)

    @property
    def response_time(self) -> float:
        return self._tracking.response_time

    def respond_in(self, response_time: float) -> None:
        """Tune to a robot's response time, unless it is about the one tuned to."""
        self._tracking.respond_in(response_time, self.progress)

    def against(self, wind: Array, velocity: Array) -> Array:
        """The command for a velocity over the ground."""
        return np.array(limited(self._servo.row, velocity - self._axes * wind))

    def follow(
        self, way: Trajectory, start_time: float, queues: bool = False, spheres: Array = _NO_SPHERES
    ) -> None:
        """Track a trajectory whose t = 0 is at `start_time`, within the spheres of any tube.

        A robot `queues` behind others if its plan does not keep them apart.
        """
        self.progress.follow(way, start_time, queues)
        self.spheres, self._tracking.is_holding, self._group.ways = spheres, False, None
        times = np.linspace(0.0, way.duration, 2 * len(way.knots) + _SPEED_SAMPLES)
        self._tracking.set_horizon(float(np.linalg.norm(way(times, 1)[:, :3], axis=1).max()))

    def abandon(self) -> None:
        """Drop the trajectory now, brake, and hold the place where the robot can come to rest."""
        self.progress.drop()
        self._tracking.is_holding = False

    def step(
        self, time: float, state: State, neighbours: Array = NOBODY, model: State | None = None
    ) -> Command:
        """The command for this period. `neighbours` has the latest intent of each, as rows.

        With a `model` that an autopilot follows, the command steers that. The pace and the safety
        filter still go by the measured state.
        """
        own, steered = (np.concatenate([*it[:2], [it.yaw]])[None] for it in (state, model or state))
        heard = neighbours, np.array([0, len(neighbours)]), np.arange(len(neighbours))
        (command,), (intent,) = self._group.step(Inputs(float(time), own, steered, *heard))
        return Command(command[:3], float(command[3]), intent)


class Controllers:
    """Of some robots, by their index. All mind the obstacles that the first one knows of."""

    def __init__(self, problem: Problem, tunings: Mapping[int, Tuning]) -> None:
        self.problem, count = problem.as_first_known(), len(tunings)
        self.memory = Memory(*(it.table(count) for it in (Tracking, Progress, SafetyFilter, Servo)))
        self.each = [Controller(self, row, *own) for row, own in enumerate(tunings.items())]
        self.ways: Ways | None = None  # until one of them is given another
        self._parts = max(min(count // _ROBOTS_PER_THREAD, thread_count()), 1)
        self._scratches = [(Reference.table(1), Outlook.table(1)) for _ in range(self._parts)]
        self._world: World | None = None

    def step(self, inputs: Inputs) -> tuple[Array, Array]:
        """Their commands [vx, vy, vz, yaw rate], and their intents."""
        count, parts, ways = len(self.each), self._parts, self.ways or self._gather_ways()
        if self._world is not (world := self.each[0].safety.world):
            self._world, self._obstacles = world, [Obstacles.of(world) for _ in range(parts)]
        results = np.empty((count, 4)), np.empty((count, COLUMNS))

        def work(part: int) -> None:
            which = part * count // parts, (part + 1) * count // parts
            obstacles, scratch = self._obstacles[part], self._scratches[part]
            step_controllers(self.memory, ways, obstacles, inputs, scratch, which, results)

        in_parallel(work, parts)
        return results

    def _gather_ways(self) -> Ways:
        curves = Curves.of([each.progress.trajectory or _NO_WAY for each in self.each])
        spheres = [each.spheres for each in self.each]
        self.ways = Ways(curves, np.cumsum([0, *map(len, spheres)]), np.concatenate(spheres))
        return self.ways


def controller_for(problem: Problem, index: int, tuning: Tuning | None = None) -> Controller:
    return Controllers(problem, {index: tuning or Tuning()}).each[0]
