"""Keeping a tube clear of the obstacles that are found on the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.known_space import KnownSpace
from ...model.problem import Problem
from ...model.tube import CENTER, RADIUS, Tube
from ...runtime.arrays import Array
from ..core.budget import Budget, failure_ignored
from ..methods.tube.planner import TubePlanner, proved
from .in_sight import seen_region

_STANDING_SPEED = 0.05  # of the speed limit; a swarm whose robots are all slower stands
_STOPPING = 0.3  # s of standing that may be only a pause, at the end of a tube that is cut off
_PATIENCE = 3.0  # s for which a swarm may stand in its tube

# A robot slows for the end of the committed part from so many times speed^2 / accel before it.
_BRAKING = 1.4
_NOTICE, _LONG_NOTICE = 0.8, 2.0  # s beside that, at which a segment must, or may, be committed
_CLEAR = 0.95  # of the distance to an obstacle that a sphere and a robot may have come to take up

_REPLAN_TIME = 2.0  # s for one tube, since the swarm may be flying meanwhile
_JOIN_ATTEMPTS = 2  # each with other random spheres
_MOST_FAILED_JOINS = 3  # updates, after which the tube ends with its committed part
_SLOWEST_JOIN = 1.35  # time scale; a join that slows the whole tube by more is worse than stopping


class Explorer:
    """Unknown space is taken to be free, but robots enter only spheres that have been seen whole.

    Those segments are committed: no later tube changes them, and the controllers stop at their
    end. If the way on cannot be joined smoothly, as in a dead end, the tube `is_over` there.
    """

    def __init__(self, problem: Problem, tube: Tube, seed: int) -> None:
        self._problem, self.tube = problem.changed(duration=None), tube
        self._random, self._failures = np.random.default_rng(seed), 0
        self._moved: float | None = None  # when the swarm last did
        self.is_over = self.is_jammed = False

    def update(self, now: float, known: KnownSpace, positions: Array, speeds: Array) -> Tube | None:
        """The tube to send out, if it has changed."""
        before = tube = self.tube
        self._problem = problem = self._problem.changed(world=known.world)
        if self._moved is None or speeds.max() > _STANDING_SPEED * tube.limits[0]:
            self._moved = now
        standing = abs(now - self._moved)
        distances = known.world.nearest(tube.spheres[:, CENTER], 2 * known.lidar.range).distance
        # A thin obstacle may have slipped between the rays from further off.
        is_taken = distances < tube.spheres[:, RADIUS] + problem.radius.max()
        is_blocked = _CLEAR * distances < tube.spheres[:, RADIUS] + problem.safe_radius.max()
        if is_taken[: tube.committed].any():
            self.is_over = True
            return None
        is_cut_off = bool(is_blocked[tube.committed :].any())
        if is_cut_off and self._failures < _MOST_FAILED_JOINS:
            joined = self._replan(tube, known)
            tube, is_cut_off = joined or tube, joined is None
            self._failures = self._failures + 1 if is_cut_off else 0
        if not is_cut_off:
            tube = committed(problem, tube, known, positions)
        self.is_jammed = standing > _PATIENCE
        self.is_over = self.is_jammed or (is_cut_off and standing > _STOPPING)
        self.tube = tube
        return None if tube is before else tube

    def _replan(self, earlier: Tube, known: KnownSpace) -> Tube | None:
        for _ in range(_JOIN_ATTEMPTS):
            if (tube := self._joined(earlier, known)) is not None:
                return replace(tube, committed=earlier.committed)
        return None

    def _joined(self, earlier: Tube, known: KnownSpace) -> Tube | None:
        problem, budget = self._problem, Budget(_REPLAN_TIME)
        planner = TubePlanner(problem, budget, known.lidar.range, not earlier.is_open_ended)
        if not earlier.is_open_ended and not planner.is_open(problem.goal):
            planner = TubePlanner(problem, budget, known.lidar.range, to_goals=False)
        with failure_ignored():
            tube = planner.plan(self._random, 0, earlier)
            is_quick = tube is not None and tube.regions.scales.max() < _SLOWEST_JOIN
            if tube is not None and is_quick and proved(problem, tube).best is not None:
                return tube
        return None


def committed(problem: Problem, tube: Tube, known: KnownSpace, positions: Array) -> Tube:
    """With those segments committed that have been seen, and that a robot will soon need.

    Where there is time, one is held back, so that a new way has room to branch off smoothly.
    """
    (speed, accel), first = tube.limits, tube.committed
    points = tube.derive(problem.start, problem.goal).points
    joints = points[:, 0, :3].reshape(len(positions), -1, 3)[:, first:]
    away = np.linalg.norm(joints - positions[:, None], axis=2).min(0) - _BRAKING * speed**2 / accel
    soon = int(np.append(away > _LONG_NOTICE * speed, True).argmax())
    at_once = int(np.append(away > _NOTICE * speed, True).argmax())
    if not soon:
        return tube
    spheres = tube.spheres[first:][: soon + 1]
    is_new = np.append(True, np.diff(spheres, axis=0).any(1))
    balls = spheres[is_new] + (0.0, 0.0, 0.0, problem.safe_radius.max())
    # The sphere that the committed part ends in has been seen already.
    old = int(first > 0 and np.array_equal(spheres[0], tube.spheres[first - 1]))
    seen = int((is_new.cumsum() <= old + known.seen(balls[old:], seen_region(problem))).sum())
    more = min(soon, seen) if seen == len(spheres) else max(min(at_once, seen), seen - 1)
    return replace(tube, committed=first + more) if more else tube
