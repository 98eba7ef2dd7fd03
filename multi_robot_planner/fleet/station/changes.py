"""How the world differs from the map: what robots have seen, and what the operator has closed."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...geometry.shapes import HALF, TALL, shape_rows
from ...model.limits import Z
from ...model.obstacles import ShapeSet
from ...model.problem import Problem
from ...model.validation import point
from ...model.world import World
from ...runtime.arrays import Array
from ...runtime.errors import InputError, unknown
from ...runtime.files import write_file
from ..digests import Digests
from ..protocol import Sighting

_VOXEL, _POINT_RADIUS = 0.1, 0.03  # m; each voxel keeps the first point that was seen in it
_CONFIRMED_AFTER = 0.7  # s for which a point is seen, until it counts
# s unseen: before that, and after it, so that a robot will go and look again in the end.
_DOUBTED_AFTER, _FORGOTTEN_AFTER = 3.0, 120.0
_REVIEW_EVERY = 0.5  # s
_GRAZING = 0.01  # m nearer, that is no approach
_MOST_AREAS, _MOST_POINTS = 1000, 200_000
_FIRST_SEEN, _LAST_SEEN = 3, 4  # the columns of a point, after x, y and z

_log = logging.getLogger(__name__)


class Changes:
    """`problem` has the map's obstacles and these. It is replaced, and never altered."""

    def __init__(self, problem: Problem, folder: Path | None) -> None:
        self._mapped = self.problem = problem
        self._points, self._sensed = np.empty((0, 5)), np.empty((0, 3))
        self._file = folder and folder / f"closed_{Digests(problem).world}.json"
        self.areas: dict[str, list[list[float]]] = {}  # the low and the high corner of each
        if self._file and self._file.exists():
            self.areas = json.loads(self._file.read_bytes())
            _log.warning("These areas are still closed: %s.", ", ".join(self.areas))
        self._reviewed = -math.inf
        self._rebuild()

    @property
    def has_sensed(self) -> bool:
        return bool(len(self._sensed))

    def close(self, name: str, corner: Iterable[float], opposite: Iterable[float]) -> None:
        """A rectangle, at every height."""
        corners = np.sort([point("corner", tuple(each))[:Z] for each in (corner, opposite)], axis=0)
        if not (name and (corners[0] < corners[1]).all()):
            raise InputError("an area needs a name, and two corners that differ in x and in y")
        if len(self.areas.keys() | {name}) > _MOST_AREAS:
            raise InputError(f"{_MOST_AREAS:,} areas are closed already")
        self._set_areas(self.areas | {name: corners.tolist()})

    def open(self, name: str) -> None:
        if name not in self.areas:
            raise InputError(unknown("closed area", name, list(self.areas)))
        self._set_areas({key: each for key, each in self.areas.items() if key != name})

    def _set_areas(self, areas: dict[str, list[list[float]]]) -> None:
        if self._file and areas:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            write_file(self._file, json.dumps(areas))
        elif self._file:
            self._file.unlink(missing_ok=True)
        self.areas = areas
        self._rebuild()

    def hear(self, sighting: Sighting, now: float) -> None:
        from ..view import View  # SciPy is slow to import

        old, new = self._points, sighting.unmapped
        old = old[~View(sighting.origin, sighting.ends).sees_past(old[:, :3])]
        both = np.vstack([old, np.column_stack([new, np.full((len(new), 2), now)])])
        cells = np.floor(both[:, :3] / _VOXEL)
        _, first, voxel = np.unique(cells, return_index=True, return_inverse=True, axis=0)
        both[first[voxel.ravel()[len(old) :]], _LAST_SEEN] = now
        self._points = both[np.sort(first)[-_MOST_POINTS:]]

    def review(self, now: float) -> bool:
        """Whether routes are due to be checked against the changes."""
        if abs(now - self._reviewed) < _REVIEW_EVERY:
            return False
        self._reviewed, points = now, self._points
        counts = points[:, _LAST_SEEN] - points[:, _FIRST_SEEN] >= _CONFIRMED_AFTER
        kept = abs(now - points[:, _LAST_SEEN]) < np.where(counts, _FORGOTTEN_AFTER, _DOUBTED_AFTER)
        self._points, sensed = points[kept], points[kept & counts, :3]
        if not np.array_equal(sensed, self._sensed):
            self._sensed = sensed
            self._rebuild()
        return self.problem is not self._mapped

    def _rebuild(self) -> None:
        sensed = shape_rows(self._sensed, ball=_POINT_RADIUS)
        sensed[:, HALF][:, Z] = TALL * self._mapped.planar.all()
        self._obstacles = [ShapeSet("something that a robot has sensed", sensed)] * self.has_sensed
        for name, (low, high) in self.areas.items():
            middle, half = np.add(low, high) / 2, np.subtract(high, low) / 2
            rows = shape_rows(np.append(middle, 0.0)[None], np.append(half, TALL))
            self._obstacles.append(ShapeSet(f"the closed area {name!r}", rows))
        self._world, self.problem = World(self._obstacles), self._with(self._obstacles)

    def _with(self, obstacles: list[ShapeSet]) -> Problem:
        mapped = self._mapped
        return mapped.among([*mapped.scenario.obstacles, *obstacles]) if obstacles else mapped

    def problem_from(self, places: dict[int, Array], with_sensed: bool) -> Problem:
        """Without what these robots stand in, so that they can leave it."""
        if not self._obstacles:
            return self._mapped
        points, radii = np.array(list(places.values())), self._mapped.radius[list(places)]
        kept = []
        for each in self._obstacles[self.has_sensed and not with_sensed :]:
            world = World([each])
            inside = world.close(points, radii + _GRAZING, 0.0)[1]
            kept.append(ShapeSet(each.label, np.delete(world.shapes, inside, axis=0)))
        return self._with([each for each in kept if len(each.rows)])

    def blocks(self, robot: int, places: Array) -> bool:
        """Whether a way comes too near one of them. It may lead out of one that it begins in."""
        radius = self._mapped.radius[robot]
        reach = radius + self._mapped.margin[robot] / 2
        place, shape, distance = self._world.close(places, np.full(len(places), reach), 0.0)
        least, at_first = np.full(len(self._world.shapes), reach), distance[place == 0]
        least[shape[place == 0]] = np.where(at_first > radius + _GRAZING, at_first, -np.inf)
        return bool((distance < least[shape] - _GRAZING).any())
