"""Leading references round the obstacles that they cross, where a push cannot find the way."""

from __future__ import annotations

import numpy as np

from ....backends.interface import FIXED
from ....model.problem import Problem
from ....runtime.arrays import Array
from ....runtime.errors import NoPlanError
from ...core.budget import Budget
from ...motion.lift import cruising_space
from ...spacetime.roadmap.diagnosis import explain_no_way
from ...spacetime.roadmap.search import LEVELS
from ...spacetime.routing.polyline import length_of, simplified, taut
from ...spacetime.routing.roadmaps import Roadmaps
from ...spacetime.sight import Sight, are_clear

_BERTH = 1.3  # safe radii, so that a corner can be rounded
_PACE = 0.85  # of its speed, along a detour
_WIDER = 1.3  # the factor on the time that a detour takes the place of, until that is enough


def detoured(
    problem: Problem, references: Array, robots: Array, clocks: tuple[Array, Array], budget: Budget
) -> tuple[Array, Array] | None:
    """Other references and ends, or None. `clocks` are each robot's end, and its way in a span."""
    world, (ends, strides) = problem.world, clocks
    if not (len(world.shapes) and len(robots)):
        return None
    places, ends, boxes = references + problem.start, ends.copy(), cruising_space(problem)
    roadmaps, has_changed = Roadmaps(problem, budget), False
    for i in robots.tolist():
        radius, line = float(problem.safe_radius[i]), places[:, i].copy()
        sight = Sight(
            world.shapes, world.tree, radius, np.array([problem.start[i], problem.goal[i]])
        )
        is_free = world.nearest(line, 2 * _BERTH * radius).distance >= _BERTH * radius
        is_free[:FIXED] = is_free[ends[i] :] = True
        crossings = np.flatnonzero(~are_clear(sight, line[:-1], line[1:], True)).tolist()
        if crossings and not len(roadmaps.alone(i, sight.ends)):
            raise NoPlanError(explain_no_way(problem, i, budget, LEVELS[-1][0]))
        done = FIXED - 1
        for blocked in crossings:
            if blocked >= done and blocked < ends[i]:
                way = _Detour(roadmaps, i, sight, boxes[i].reshape(2, 3), _PACE * strides[i])
                done = way.replace(line, is_free, blocked, ends[i])
                ends[i], has_changed = max(ends[i], done), True
        places[:, i] = line
    return (places - problem.start, ends) if has_changed else None


class _Detour:
    def __init__(
        self, roadmaps: Roadmaps, robot: int, sight: Sight, box: Array, stride: float
    ) -> None:
        self._roadmaps, self._robot, self._sight = roadmaps, robot, sight
        self._box, self._stride = box, stride

    def replace(self, line: Array, is_free: Array, blocked: int, end: int) -> int:
        """As short a part of the line as leaves time for the way round. Returns where that ends."""
        free, reach = np.flatnonzero(is_free[: end + 1])[FIXED - 1 :], 0.0
        while True:
            first = free[max(int(free.searchsorted(blocked - reach, "right")) - 1, 0)]
            last = free[min(int(free.searchsorted(blocked + 1 + reach)), len(free) - 1)]
            vertices = self._between(line[[first, last]])
            needed = length_of(vertices) / self._stride if len(vertices) else np.inf
            if needed <= last - first or (first, last) == (free[0], free[-1]):
                break
            reach = max(_WIDER * (last - first) / 2, _WIDER * reach, 1.0)
        if len(vertices):
            last = min(max(last, first + int(needed) + 1), len(line) - FIXED)
            ways = np.append(0.0, np.linalg.norm(np.diff(vertices, axis=0), axis=1).cumsum())
            along = np.linspace(0.0, ways[-1], last - first + 1)
            line[first : last + 1] = np.transpose([np.interp(along, ways, x) for x in vertices.T])
        return int(last)

    def _between(self, ends: Array) -> Array:
        if not len(samples := self._roadmaps.alone(self._robot, ends)):
            return samples
        sight = self._sight._replace(ends=ends)
        roomy = sight._replace(clearance=_BERTH * sight.clearance)
        return taut(
            roomy, simplified(sight, np.vstack([ends[0], samples, ends[1]]), self._box, np.inf)
        )
