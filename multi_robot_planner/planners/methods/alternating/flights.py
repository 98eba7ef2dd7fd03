"""Each robot's quickest flight if it were alone: its reference under `arrive: earliest`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....model.limits import SPEED, Limits, Z
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...motion.lift import TOUCHDOWN, flare_heights, on_pads, stays_over_pad
from ...motion.timing import UP, limits_along

_CLEARED = 1.05  # of lift_height; a spline sags a little below its coefficients
_BESIDE = 0.5  # of the limits, for a climb or a descent during the straight move
_SUDDEN = 1e6  # m/s^2 and m/s^3, where there is no limit


class Move(NamedTuple):
    """Straight, from rest to rest, for each robot. Its acceleration is averaged over a window."""

    way: Array
    speed: Array  # at its peak
    accel: Array
    braking: Array
    window: Array  # s

    @classmethod
    def quickest(cls, way: Array, limits: Limits, is_even: bool = False) -> Move:
        """If it `is_even`, it is half way at half its time, and leaves room for another move."""
        length = np.linalg.norm(way, axis=1) + 1e-30
        speed, accel, jerk = np.minimum(limits_along(limits, way), _SUDDEN)
        braking = limits_along(limits, -way)[1]
        # More than this could not be reached, and taken back, within the jerk.
        most = np.minimum(np.sqrt(speed * jerk), np.cbrt(length * jerk**2 / 2))
        if is_even:
            most, jerk = _BESIDE * np.minimum(most, np.minimum(accel, braking)), _BESIDE * jerk
        accel, braking = np.minimum(accel, most), np.minimum(braking, most)
        window, ramps = np.maximum(accel, braking) / jerk, (1 / accel + 1 / braking) / 2
        peak = 2 * length / (window + np.sqrt(window**2 + 4 * length * ramps))
        return cls(way, np.minimum(speed, peak), accel, braking, window)

    @property
    def _knots(self) -> tuple[Array, Array, Array]:
        """When it stops speeding up, begins to brake, and stands, before the averaging."""
        rising, falling = self.speed / self.accel, self.speed / self.braking
        stands = (np.linalg.norm(self.way, axis=1) + 1e-30) / self.speed + (rising + falling) / 2
        return rising, stands - falling, stands

    @property
    def takes(self) -> Array:
        return np.asarray(self._knots[-1] + self.window)

    @property
    def rising(self) -> Array:
        """The time in which it reaches its speed."""
        return np.asarray(self._knots[0] + self.window)

    def progress(self, times: Array) -> Array:
        """The share of its way, at times of shape (..., robots)."""
        window, (rising, falling, _) = self.window, self._knots

        def after_step(since: Array) -> Array:
            blended = np.clip(since, 0.0, window)
            return np.asarray(blended**3 / (6 * window) + (since - blended).clip(0) * since / 2)

        # Each half is worked out from its own end, so that both ends are exact.
        left, length = self.takes - times, np.linalg.norm(self.way, axis=1) + 1e-30
        is_early = times < (rising + falling + window) / 2
        since, accel = np.where(is_early, times, left), np.where(is_early, self.accel, self.braking)
        covered = accel * (after_step(since) - after_step(since - self.speed / accel)) / length
        return np.where(is_early, covered, 1 - covered)


class Flights:
    """A climb from any pad, a straight move, and a descent. They overlap above the lift height.

    A flight to the floor ends with a slow flare, which begins while the move before it brakes.
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self._pads = pads = on_pads(problem) & ~stays_over_pad(problem)
        ends = np.array([problem.start, problem.goal])
        self._flare = _flare(problem, limits, pads[1])
        if self._flare is not None:
            ends[1] -= self._flare.way
        rises = np.zeros(pads.shape)
        if pads.any():
            rises = 2 * (cleared_heights(problem) - ends[..., Z]) * pads
            rises = np.minimum(rises, problem.bounds[1, Z] - ends[..., Z]).clip(0)
        tops = ends + rises[..., None] * UP
        self._across = Move.quickest(tops[1] - tops[0], limits)
        self._vertical = [
            Move.quickest(sign * rise[:, None] * UP, limits, True)
            for sign, rise in zip((1, -1), rises, strict=True)
            if pads.any()
        ]

    def _pauses(self, overlap: float) -> Array:
        """The time before the straight move, and after it."""
        halves = [move.takes / 2 + overlap for move in self._vertical]
        return np.asarray((halves or 0.0) * self._pads)

    def takes(self, overlap: float) -> Array:
        """If each stays for `overlap` s both over its pad and high enough."""
        return np.asarray(self._across.takes + self._pauses(overlap).sum(0) + self._flaring)

    @property
    def _flaring(self) -> Array | float:
        """For how long after the other moves."""
        return 0.0 if self._flare is None else self._flare.takes - self._flare.rising

    def places(self, times: Array, overlap: float, delays: Array | float = 0.0) -> Array:
        """From each start, (times, robots, 3). A delay slows the straight move evenly."""
        across, times = self._across, times[:, None]
        since = (times - self._pauses(overlap)[0]) * across.takes / (across.takes + delays)
        places = across.progress(since)[..., None] * across.way
        left = self.takes(overlap) + delays - times
        if (flare := self._flare) is not None:
            places[..., Z] += flare.progress(flare.takes - left) * flare.way[:, Z]
        if self._vertical:
            up, down = self._vertical
            places[..., Z] += up.progress(times) * up.way[:, Z]
            places[..., Z] += down.progress(down.takes + self._flaring - left) * down.way[:, Z]
        return np.asarray(places)


def _flare(problem: Problem, limits: Limits, comes_down: Array) -> Move | None:
    """None if no robot ends near the floor. One that `comes_down` does so from its lift height."""
    goals = problem.goal[:, Z]
    depths = (flare_heights(problem) - goals).clip(0)
    if not depths.any():
        return None
    slow = limits | {SPEED: np.minimum(limits.get(SPEED, np.inf), np.full(len(goals), TOUCHDOWN))}
    usual = Move.quickest(np.tile(-UP, (len(goals), 1)), slow, True)
    depths += (depths > 0) * usual.speed * usual.rising / 2
    room = np.where(comes_down, cleared_heights(problem), problem.start[:, Z]) - goals
    return Move.quickest(-np.minimum(depths, room).clip(0)[:, None] * UP, slow, True)


def cleared_heights(problem: Problem) -> Array:
    """A little above each robot's lift height, or 0 if it has none."""
    floor, lift = np.where(np.isfinite(problem.lift), [problem.ground, problem.lift], 0.0)
    return np.asarray(np.minimum(floor + _CLEARED * (lift - floor), problem.bounds[1, Z]))
