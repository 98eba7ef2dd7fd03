"""Where to send a robot whose own place is taken."""

from __future__ import annotations

import numpy as np

from ....model.limits import Z
from ....model.problem import Problem
from ....model.world import World
from ....runtime.arrays import Array
from ...right_of_way.timetable import COLUMN, Place, Reservation
from ...snapshot import spiral

_ROUNDING = 1e-6
_RINGS = 24  # each a safe radius further out
_ROOMY, _TIGHT = 1.4, 1.05  # times the safe radii, for a place that is chosen
_OWN_SHARE = 0.25  # of the margins, that is enough at the place that was wanted


class FreePlaces:
    def __init__(self, problem: Problem, world: World) -> None:
        self._problem, self._world = problem, world
        self._bodies = np.empty((0, 7))  # x, y, z, radius, margin, downwash, and whether a guess

    def take(self, robot: int, held: Reservation | Place) -> None:
        """Where a robot stands, or will."""
        problem = self._problem
        place = held if isinstance(held, Place) else Place(0, 0, held.track[-1:, :3])
        downwash = COLUMN if place.is_column else problem.downwash[robot]
        body = problem.radius[robot] + place.spread, problem.margin[robot], downwash, place.is_guess
        rows = np.hstack([place.points, np.tile(body, (len(place.points), 1))])
        self._bodies = np.vstack([self._bodies, rows])

    def is_free(self, robot: int, place: Array, share: float = 0.0) -> bool:
        """With a share of the margins, or all of them beside a robot whose place is a guess."""
        shares = np.maximum(self._bodies[:, 6], share)
        return bool(self._clear_of_robots(robot, place[None], 1.0 - _ROUNDING, shares)[0])

    def suits(self, robot: int, place: Array) -> bool:
        """Whether it is clear enough of robots and obstacles for a robot to keep to it."""
        is_clear = self._clear_of_obstacles(robot, place[None], self._problem.radius[robot])[0]
        return bool(is_clear) and self.is_free(robot, place, _OWN_SHARE)

    def near(self, robot: int, wanted: Array) -> Array:
        """The place, or else the nearest free one at its height. Failing that, the place."""
        problem = self._problem
        if self.suits(robot, wanted):
            return wanted
        places = wanted + problem.safe_radius[robot] * spiral(_RINGS)
        places = places[
            ((places >= problem.bounds[0]) & (places <= problem.bounds[1]))[:, :Z].all(1)
        ]
        places = places[
            self._clear_of_obstacles(robot, places, _TIGHT * problem.safe_radius[robot])
        ]
        for factor in (_ROOMY, _TIGHT):
            if len(free := places[self._clear_of_robots(robot, places, factor, 1.0)]):
                return np.asarray(free[0])
        return wanted

    def _clear_of_robots(
        self, robot: int, places: Array, factor: float, share: Array | float
    ) -> Array:
        problem, bodies = self._problem, self._bodies
        offsets = places[:, None] - bodies[:, :3]
        offsets[..., Z] /= np.maximum(bodies[:, 5], problem.downwash[robot])
        needed = (
            bodies[:, 3] + problem.radius[robot] + share * (bodies[:, 4] + problem.margin[robot])
        )
        return np.asarray((np.linalg.norm(offsets, axis=2) >= factor * needed).all(1))

    def _clear_of_obstacles(self, robot: int, places: Array, distance: float) -> Array:
        """On the floor, a drone also needs room to come down."""
        above = places.copy()
        above[:, Z] = np.maximum(above[:, Z], self._problem.lift[robot])
        distances = [self._world.nearest(each, 2 * distance).distance for each in (places, above)]
        return np.asarray(np.minimum(*distances) >= distance)
