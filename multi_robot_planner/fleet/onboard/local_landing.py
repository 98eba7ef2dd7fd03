"""A drone that comes down by itself. No plan covers that; only its safety filter does."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...control.controller import Controller, State
from ...model.limits import DESCENT, Z
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...model.validation import number
from ...runtime.arrays import Array
from ..snapshot import ground, spiral
from ..states import Named

DESCENT_SPEED = 0.4  # m/s
_EASED_PEAK = 1.5  # times the mean speed, for a cubic from rest to rest
SHORTEST_DESCENT = 1.0  # s
_BLIND_SPARE = 1.5  # times as long as the descent should take, if the drone cannot see it end
_USUAL_LAND_AFTER, _USUAL_LOW_CHARGE = 10.0, 0.15  # s, and of a full battery
_PAD_SPACING, _PAD_RINGS = 2.5, 4  # safe radii between the places that it tries, and rings of them
_LOW_FOR = 1.0  # s for which a battery must read low, since its voltage sags under load


class LandingCause(Named):
    LINK_LOST = "the link is lost"
    BATTERY_LOW = "the battery is low"
    ORDERED = "the operator said so"


@dataclass(frozen=True)
class Failsafe:
    """When to land unasked; zero is never. See the parameters in docs/ros.md."""

    land_after: float = 0.0
    low_charge: float = 0.0
    low_voltage: float = 0.0
    land_height: float = 0.0

    def __post_init__(self) -> None:
        for key in ("land_after", "low_voltage", "land_height"):
            number(key, getattr(self, key), 0.0)
        number("low_charge", self.low_charge, 0.0, 1.0)

    @classmethod
    def usual(cls, problem: Problem, index: int) -> Failsafe:
        """A drone cannot wait for ever. A robot on the ground can."""
        return cls() if problem.planar[index] else cls(_USUAL_LAND_AFTER, _USUAL_LOW_CHARGE)


class LocalLanding:
    """`notice` is how long a drone waits first, so that the planner can clear the way below it."""

    def __init__(self, problem: Problem, index: int, failsafe: Failsafe, notice: float) -> None:
        self._failsafe, self._notice, self._flies = failsafe, notice, not problem.planar[index]
        self.height = ground(problem) + failsafe.land_height
        self._speed = min(DESCENT_SPEED, problem.max_speed[index], problem.limits[DESCENT][index])
        self.cause = LandingCause.ORDERED  # of the last landing to begin
        self.was_flying = False  # when it did
        self._waited = self._descended = self._low_for = self._unheard_for = 0.0
        self._is_low = self._had_link = False
        self.charge = 0.0  # of a full battery; zero if it is not measured
        self._problem, self._index = problem.as_first_known(), index
        self._pad: Array | None = None  # above where it is coming down
        self._others: dict[int, Array] = {}

    def hear_battery(self, charge: float, voltage: float) -> None:
        """A reading that is not measured is NaN or, from some drivers, zero."""
        failsafe, self.charge = self._failsafe, charge if charge > 0 else 0.0
        self._is_low = 0 < charge < failsafe.low_charge or 0 < voltage < failsafe.low_voltage

    def due(self, period: float, echo_age: float) -> LandingCause | None:
        """Why the robot should land now, if it should."""
        self._low_for = (self._low_for + period) * self._is_low
        self._had_link |= echo_age < math.inf
        self._unheard_for = min(self._unheard_for + period, echo_age) * self._had_link
        if self._low_for >= _LOW_FOR:
            return LandingCause.BATTERY_LOW
        return LandingCause.LINK_LOST if 0 < self._failsafe.land_after < self._unheard_for else None

    def begin(self, cause: LandingCause) -> None:
        self.cause, self._pad, self._descended, self._others = cause, None, 0.0, {}
        self._waited = self._notice * (cause is LandingCause.ORDERED)

    def guide(
        self, controller: Controller, now: float, state: State, others: Mapping[int, Array]
    ) -> None:
        """With odometry. `others` are the places of the robots that it hears."""
        self._waited += controller.period
        self._others.update(others)  # one that has landed may be switched off
        here, progress = state.position, controller.progress
        if not self._flies or self._waited < self._notice or here[Z] <= self.height:
            return
        if self._pad is not None and not self._is_free(self._pad[None], here)[0]:
            self._pad = None
            progress.stop()
        elif self._pad is None and progress.finished:
            self._pad = self._free_pad(here)
            if self._pad is not None:
                controller.follow(self._way_to(self._pad, np.append(here, state.yaw)), now)

    def _is_free(self, pads: Array, here: Array) -> Array:
        """Of the robots below it. Those above give way to it."""
        radii, index = self._problem.safe_radius, self._index
        below = [j for j, place in self._others.items() if place[Z] < here[Z] - radii[index]]
        places = np.reshape([self._others[j][:Z] for j in below], (-1, 2))
        distances = np.linalg.norm(pads[:, None, :Z] - places, axis=2)
        return np.asarray((distances > self._problem.radius[below] + radii[index]).all(1))

    def _free_pad(self, here: Array) -> Array | None:
        """Straight below if no robot is there, as a planner expects, or else the nearest."""
        if self._is_free(here[None], here)[0]:
            return here
        problem, reach = self._problem, float(self._problem.safe_radius[self._index])
        pads = here + _PAD_SPACING * reach * spiral(_PAD_RINGS)
        pads = pads[((pads >= problem.bounds[0]) & (pads <= problem.bounds[1]))[:, :Z].all(1)]
        for pad in pads[self._is_free(pads, here)]:
            corners = here, pad, np.append(pad[:Z], self.height)
            lines = [
                np.linspace(a, b, 2 + int(2 * math.dist(a, b) / reach))
                for a, b in pairwise(corners)
            ]
            distances = problem.world.nearest(np.vstack(lines), 2 * reach).distance
            if distances.min() >= min(distances[0], reach):
                return np.asarray(pad)
        return None

    def _way_to(self, pad: Array, pose: Array) -> Trajectory:
        """Across, and then down."""
        corners = np.array([pose, (*pad, pose[3]), (*pad[:Z], self.height, pose[3])])
        lengths = np.linalg.norm(np.diff(corners, axis=0), axis=1)
        takes = np.maximum(_EASED_PEAK * lengths / self._speed, SHORTEST_DESCENT)
        first = int(not lengths[0])
        return Trajectory(takes[first:], corners[np.array([[0, 0, 1, 1], [1, 1, 2, 2]])][first:])

    def blind_climb_rate(self, period: float, state: State) -> float:
        """Without odometry, from the last height that was known."""
        self._waited, self._pad = self._waited + period, None
        if not self._flies or self._waited < self._notice:
            return 0.0
        self._descended += self._speed * period
        drop = state.position[Z] - self.height
        return -float(self._speed) * (self._descended < _BLIND_SPARE * drop)
