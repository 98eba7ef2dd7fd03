"""A drone that comes straight down by itself. No plan covers that; only its safety filter does."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...control.controller import Controller, State
from ...model.limits import DESCENT, Z
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...model.validation import number
from ..snapshot import ground
from ..states import Named

DESCENT_SPEED = 0.4  # m/s
_EASED_PEAK = 1.5  # times the mean speed, for a cubic from rest to rest
SHORTEST_DESCENT = 1.0  # s
_BLIND_SPARE = 1.5  # times as long as the descent should take, if the drone cannot see it end
_USUAL_LAND_AFTER, _USUAL_LOW_CHARGE = 10.0, 0.15  # s, and of a full battery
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
        self._is_low = self._had_link = self._is_descending = False

    def hear_battery(self, charge: float, voltage: float) -> None:
        """A reading that is not measured is NaN or, from some drivers, zero."""
        failsafe = self._failsafe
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
        self.cause, self._is_descending, self._descended = cause, False, 0.0
        self._waited = self._notice * (cause is LandingCause.ORDERED)

    def guide(self, controller: Controller, now: float, state: State) -> None:
        """With odometry."""
        self._waited += controller.period
        progress, drop = controller.progress, state.position[Z] - self.height
        if self._is_descending or not self._flies or self._waited < self._notice:
            return
        if progress.finished and drop > 0:
            poses = np.tile(np.append(state.position, state.yaw), (4, 1))
            poses[2:, Z] = self.height
            takes = max(_EASED_PEAK * drop / self._speed, SHORTEST_DESCENT)
            controller.follow(Trajectory([takes], [poses]), now)
            self._is_descending = True

    def blind_climb_rate(self, period: float, state: State) -> float:
        """Without odometry, from the last height that was known."""
        self._waited, self._is_descending = self._waited + period, False
        if not self._flies or self._waited < self._notice:
            return 0.0
        self._descended += self._speed * period
        drop = state.position[Z] - self.height
        return -float(self._speed) * (self._descended < _BLIND_SPARE * drop)
