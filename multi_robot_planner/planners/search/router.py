"""Paths for single robots: lattices by kind of robot, distance fields, and the timed search."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ...model.problem import TOUCH, Problem
from ..budget import Budget
from . import intervals
from .lattice import FOUND, PAUSED, Lattice, make_lattice, set_ends, spread
from .region import search_region
from .reservations import ReservationTable

_FIELD_MEMORY = 300e6  # bytes of distance fields kept for replanning


class Router:
    """Robots of about one radius at one height share a lattice, `fineness` radii between nodes."""

    def __init__(self, problem: Problem, budget: Budget, fineness: float, buffer: float) -> None:
        self._problem, self._budget = problem, budget
        self.region = search_region(problem, buffer * problem.robot_radius.min())
        self._own_radius = problem.inflated(buffer).obstacle_radius - TOUCH / 4
        radius = problem.obstacle_radius * (1 + buffer) - TOUCH / 4
        sizes = np.floor(np.log(radius) / (0.02 + 3 * buffer))
        heights = np.where(problem.planar, problem.start[:, 2], np.inf)
        kinds: dict[tuple[float, float], list[int]] = {}
        for robot, kind in enumerate(zip(sizes.tolist(), heights.tolist(), strict=True)):
            kinds.setdefault(kind, []).append(robot)
        self.lattices: dict[int, Lattice] = {}
        for (_, height), robots in kinds.items():
            region, largest = self.region.copy(), float(radius[robots].max())
            if np.isfinite(height):
                region[:, 2] = height
            spacing = fineness * largest * (1.0 if np.isfinite(height) else 1.4)
            # In a wide world, the first lattices leave out detail that is rarely needed.
            spacing = max(spacing, fineness * float(np.ptp(region, axis=0).max()) / 600)
            self.lattices.update(
                dict.fromkeys(robots, make_lattice(problem.world, region, spacing, largest))
            )
        self.spacing = np.array(
            [self.lattices[i].frame[1].max() + 1e-9 for i in range(len(problem))]
        )
        most = max(len(lattice.nodes) for lattice in self.lattices.values())
        rows = min(16 * most, 8_000_000) + 100_000
        self._states, self._heap = np.empty((rows, 7), np.int32), np.empty((2 * rows, 2))
        self._fields: dict[int, Array] = {}

    def field(self, robot: int, start: Array, goal: Array) -> Array | None:
        """Distances to the goal round the obstacles, or None if there is no way from the start."""
        problem, lattice = self._problem, self.lattices[robot]
        set_ends(lattice, start, goal, self._own_radius[robot])
        usual = (start == problem.start[robot]).all() and (goal == problem.goal[robot]).all()
        if usual and robot in self._fields:
            return self._fields[robot]
        field = np.zeros(len(lattice.nodes) + 1, np.float32)
        field[-2] = 1e-9
        self._heap[:2] = (1, 0), (0, len(lattice.nodes) - 1)
        while (status := spread(lattice, field, self._heap, 2 * self.spacing[robot])) == PAUSED:
            self._budget.spend("finding ways round the obstacles")
        if status != FOUND:
            return None
        if usual and (len(self._fields) + 1) * field.nbytes < _FIELD_MEMORY:
            self._fields[robot] = field
        return field

    def distance(self, robot: int) -> float:
        """The length of a robot's way if it were alone; inf if it has none."""
        self._budget.spend("finding ways round the obstacles")
        field = self.field(robot, self._problem.start[robot], self._problem.goal[robot])
        return np.inf if field is None else abs(float(field[-3]))

    def route(
        self,
        robot: int,
        table: ReservationTable,
        stride: float,
        ends: tuple[Array, Array],
        now: int = 0,
    ) -> Array | None:
        """Positions at each tick from `now`, on a way that ends where the robot can stay."""
        field, lattice, index = self.field(robot, *ends), self.lattices[robot], table.index
        if field is None:
            return None
        self._states[0, 0], self._heap[0, 0] = 1, 0
        spans = np.zeros((len(lattice.nodes), 2), np.int32)
        blocked = np.zeros(max(index.paths.shape[1], 1024) + 1, bool)
        frontier = intervals.Frontier(self._states, spans, self._heap, blocked)
        while (
            status := intervals.advance(frontier, lattice, field, index, robot, stride, now)
        ) == PAUSED:
            self._budget.spend("finding turns for the robots")
        return intervals.found_path(frontier, lattice) if status == FOUND else None

    def place_near(
        self, robot: int, point: Array, reach: float, random: np.random.Generator
    ) -> Array:
        """A random free node within `reach` of a point, or the point if none is known."""
        lattice = self.lattices[robot]
        nodes = lattice.nodes[np.flatnonzero(lattice.nodes[:-2, 3] >= lattice.radii[0]), :3]
        near = nodes[np.linalg.norm(nodes - point, axis=1) < reach]
        return np.asarray(random.choice(near)) if len(near) else point
