"""Leading a swarm through obstacles that are found on the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.arrays import Array
from ...model.errors import InputError, NoPlanError
from ...model.problem import Problem
from ...model.tube import CENTER, RADIUS, Tube
from ...model.world import World
from ..budget import Budget
from ..gate import Gate
from .planner import TubePlanner, cruising_bounds, submit

_LEAST_RANGE = 6  # safe radii; with less, the spheres would be hardly larger than a robot
_QUERY_REACH = 2  # sensing ranges, which is more than any sphere's radius plus a robot's

_STANDING_SPEED = 0.03  # of the speed limit; a swarm whose robots are all slower stands
_STOPPING = 1  # updates of standing that may be only a pause, at the end of a tube that is cut off
_PATIENCE = 25  # updates for which a swarm may stand without arriving, before it gets a new tube

_REPLAN_TIME = 2.0  # s for one tube, since the swarm may be flying meanwhile
_JOIN_ATTEMPTS = 2  # each with other random spheres
_SLOWEST_JOIN = 1.35  # time scale; a join that slows the whole tube by more is worse than stopping
_MOST_EFFORT = 2  # levels; each failed restart adds one, which doubles the samples allowed
_MOST_FAILURES = 6  # restarts in a row, after which there is taken to be no tube


class Explorer:
    """Unknown space is taken to be free, but robots only enter spheres that they have seen whole.

    Those segments are committed: no later tube changes them, and the controllers stop at their
    end. If the way on cannot be joined smoothly, as in a dead end, the swarm stops there and a new
    tube starts from rest.
    """

    def __init__(self, problem: Problem, sensing_range: float, seed: int) -> None:
        if sensing_range < _LEAST_RANGE * problem.safe_radius.max():
            raise InputError(
                "sensing_range must be at least six times the robots' radius and margin"
            )
        self._problem = problem.changed(duration=None)
        self._range, self._random = sensing_range, np.random.default_rng(seed)
        self._failures = self._standing = 0
        self._cut_off = False  # whether the tube leads nowhere beyond its committed part
        self.tube: Tube | None = None
        self.replans = 0

    def update(self, world: World, positions: Array, speeds: Array) -> Tube | None:
        """The tube to send out, if it has changed. Raises NoPlanError if there is none."""
        before = tube = self.tube
        self._problem = self._problem.changed(world=world)
        standing = tube is None or speeds.max() < _STANDING_SPEED * tube.limits[0]
        self._standing = self._standing + 1 if standing else 0
        if tube is not None and not self._cut_off and self._is_blocked(tube):
            joined = self._replan(tube) if tube.committed else None
            self._cut_off, tube = joined is None, joined or tube
        stalled = (
            tube is not None and self._standing > _PATIENCE and tube.committed < len(tube.durations)
        )
        if tube is None or stalled or (self._cut_off and self._standing > _STOPPING):
            tube = self._restart(positions) or tube
        if tube is not None and not self._cut_off:
            tube = self._commit(tube, positions)
        self.tube = tube
        return None if tube is before else tube

    def _is_blocked(self, tube: Tube) -> bool:
        spheres, radius = tube.spheres[tube.committed :], self._problem.safe_radius.max()
        distances = self._problem.world.nearest(
            spheres[:, CENTER], _QUERY_REACH * self._range
        ).distance
        return bool((distances < spheres[:, RADIUS] + radius).any())

    def _commit(self, tube: Tube, positions: Array) -> Tube:
        spheres = tube.spheres[tube.committed :]
        nearest = np.linalg.norm(spheres[:, None, CENTER] - positions, axis=2).min(
            1, initial=np.inf
        )
        seen = nearest + spheres[:, RADIUS] + self._problem.safe_radius.max() <= self._range
        # One seen segment is held back, so that a new way has room to branch off smoothly.
        more = len(seen) if seen.all() else max(int(seen.argmin()) - 1, 0)
        return replace(tube, committed=tube.committed + more) if more else tube

    def _restart(self, positions: Array) -> Tube | None:
        problem = self._problem
        start = np.clip(positions, *cruising_bounds(problem))
        start[problem.planar, 2] = problem.start[problem.planar, 2]
        moved = problem.changed(start=start)
        tube = self._proved(moved, None, min(self._failures, _MOST_EFFORT))
        self._failures = 0 if tube else self._failures + 1
        if tube is None and self._failures >= _MOST_FAILURES:
            raise NoPlanError(
                "no tube leads from the swarm to its goals through the known obstacles"
            )
        if tube is None:
            return None
        self._problem, self._cut_off, self._standing = moved, False, 0
        return replace(tube, committed=0, epoch=self.tube.epoch + 1 if self.tube else 0)

    def _replan(self, earlier: Tube) -> Tube | None:
        for _ in range(_JOIN_ATTEMPTS):
            tube = self._proved(self._problem, earlier, 0)
            if tube is not None and tube.regions.scales.max() < _SLOWEST_JOIN:
                return replace(tube, committed=earlier.committed, epoch=earlier.epoch)
        return None

    def _proved(self, problem: Problem, earlier: Tube | None, effort: int) -> Tube | None:
        self.replans += 1
        try:
            tube = TubePlanner(problem, Budget(_REPLAN_TIME), self._range).plan(
                self._random, effort, earlier
            )
        except NoPlanError:
            return None
        return tube if tube is not None and submit(Gate(problem), tube) else None
