"""Paths for single robots: lattices by kind of robot, distance fields, and the timed search."""

from __future__ import annotations

import numpy as np

from ....model.limits import Z
from ....model.problem import TOUCH, Problem
from ....runtime.arrays import Array, Vec
from ...core.budget import Budget
from ...motion.lift import on_pads, stays_over_pad
from ..region import search_region
from . import intervals
from .index import Index
from .lattice import (
    CLEARANCE,
    FOUND,
    GOAL,
    NARROWEST,
    PAUSED,
    START,
    START_PAD,
    Lattice,
    make_lattice,
    set_ends,
    spread,
)

_FIELD_MEMORY = 300e6  # bytes of distance fields kept for replanning
_LEAST_SIZE_STEP, _SIZE_STEP = 0.02, 3.0  # radii this alike share a lattice: a share, plus buffers
_SPATIAL_SPACING = 1.4  # times that in a plane, since there are so many more nodes
_MOST_ACROSS = 600  # radii; in a wider world, the first lattices leave out detail
_STATES_PER_NODE, _MOST_STATES, _FEWEST_STATES = 16, 8_000_000, 100_000
_LEAST_HORIZON = 1024  # ticks
_DETOUR = 2.0  # spacings by which a way may be longer and still have exact distances
_ANY_TIME = intervals.Times()


class Roadmap:
    """Robots of about one radius at one height share a lattice, `fineness` radii between nodes.

    `problem` is the one given, inflated by the share `buffer`.
    """

    def __init__(self, problem: Problem, budget: Budget, fineness: float, buffer: float) -> None:
        self.problem, self._budget, self._fineness = problem.inflated(buffer), budget, fineness
        inset = buffer * problem.safe_radius.min()
        self.region = search_region(problem, inset)
        self._lowest = np.minimum(
            np.maximum(problem.floor, problem.lift) + inset, problem.bounds[1, Z]
        )
        self._cramped = problem.relaxed
        self._parked = stays_over_pad(problem) & on_pads(problem).all(0)
        sizes = np.floor(
            np.log(self.problem.safe_radius) / (_LEAST_SIZE_STEP + _SIZE_STEP * buffer)
        )
        heights = np.where(problem.planar, problem.start[:, Z], np.inf)
        groups: dict[tuple[float, ...], list[int]] = {}
        for robot, key in enumerate(np.column_stack([sizes, heights, self._lowest]).tolist()):
            groups.setdefault(tuple(key), []).append(robot)
        self.lattices: dict[int, Lattice] = {}
        for robots in groups.values():
            self.lattices.update(dict.fromkeys(robots, self._lattice(robots)))
        self.spacing = np.array(
            [self.lattices[i].frame[1].max() + 1e-9 for i in range(len(problem))]
        )
        climbs = self._lowest - np.minimum(problem.start[:, Z], problem.goal[:, Z])
        self.longest_edge = float(max(2 * self.spacing.max(), climbs.max()))
        most = max(len(lattice.nodes) for lattice in self.lattices.values())
        rows = min(_STATES_PER_NODE * most, _MOST_STATES) + _FEWEST_STATES
        self._states, self._heap = np.empty((rows, 7), np.int32), np.empty((2 * rows, 2))
        self._fields: dict[tuple[int, bytes], Array] = {}
        self.states_made = 0  # by the last search
        self._cut_off: set[int] = set()

    def _lattice(self, robots: list[int], owner: int = -1) -> Lattice:
        problem, region, first = self.problem, self.region.copy(), robots[0]
        radius = float(problem.safe_radius[robots].max())
        region[:, Z] = np.maximum(region[:, Z], self._lowest[first])
        if problem.planar[first]:
            region[:, Z] = problem.start[first, Z]
        spacing = radius * (1.0 if problem.planar[first] else _SPATIAL_SPACING)
        spacing = max(spacing, float(np.ptp(region, axis=0).max()) / _MOST_ACROSS)
        return make_lattice(problem, region, self._fineness * spacing, radius, owner)

    def field(
        self, robot: int, start: Array, goal: Array, exits: Array | None = None
    ) -> Array | None:
        """Distances to the goal round the obstacles, or None if there is no way from the start.

        The way goes straight between each end and its place in `exits`, or that above its pad.
        """
        problem, lattice, cut_off = self.problem, self.lattices[robot], robot in self._cut_off
        pads = np.array([start, goal])
        ends = (pads if exits is None else exits).copy()
        if not cut_off:
            ends[pads[:, Z] < problem.lift[robot] - TOUCH, Z] = self._lowest[robot]
        set_ends(lattice, robot, pads, ends, cut_off)
        if (key := (id(lattice), pads.tobytes() + ends.tobytes() + bytes(cut_off))) in self._fields:
            return self._fields[key]
        field = np.zeros(len(lattice.nodes) + 1, np.float32)
        field[GOAL - 1] = 1e-9
        self._heap[:2] = (1, 0), (0, len(lattice.nodes) + GOAL)
        while (
            status := spread(lattice, field, self._heap, _DETOUR * self.spacing[robot])
        ) == PAUSED:
            self._budget.spend("finding ways round the obstacles")
        if status != FOUND:
            return None
        if self._fields and len(self._fields) * field.nbytes > _FIELD_MEMORY:
            self._fields.popitem()  # the newest, since robots come round in turn
        self._fields[key] = field
        return field

    def distance(self, robot: int) -> float:
        """The length of a robot's way if it were alone; inf if it has none."""
        self._budget.spend("finding ways round the obstacles")
        ends, cramped = (self.problem.start[robot], self.problem.goal[robot]), self._cramped
        field = self.field(robot, *ends)
        if field is None and self._parked[robot]:  # with no room to lift off, it need not
            self._cut_off.add(robot)
            field = self.field(robot, *ends)
        elif field is None and (cramped.others[slice(*cramped.first[robot : robot + 2])] < 0).any():
            self.lattices[robot] = self._lattice([robot], robot)  # it may be in a narrow aisle
            field = self.field(robot, *ends)
        return np.inf if field is None else abs(float(field[START - 1]))

    def route(
        self,
        robot: int,
        index: Index,
        strides: Vec,
        ends: tuple[Array, Array],
        times: intervals.Times = _ANY_TIME,
        exits: Array | None = None,
    ) -> Array | None:
        """Positions at each tick."""
        field, lattice = self.field(robot, *ends, exits), self.lattices[robot]
        if field is None:
            return None
        self._states[0, 0], self._heap[0, 0] = 1, 0
        spans = np.zeros((len(lattice.nodes), 2), np.int32)
        blocked = np.zeros(max(index.tracks.places.shape[1], _LEAST_HORIZON) + 1, bool)
        frontier = intervals.Frontier(self._states, spans, self._heap, blocked)
        while (
            status := intervals.advance(frontier, lattice, field, index, robot, strides, times)
        ) == PAUSED:
            self._budget.spend("finding turns for the robots")
        self.states_made = int(self._states[0, 0])
        return intervals.found_path(frontier, lattice) if status == FOUND else None

    def place_near(
        self, robot: int, point: Array, reach: float, random: np.random.Generator
    ) -> Array:
        """A random free node within `reach` of a point, or the point if none is known."""
        lattice = self.lattices[robot]
        nodes = lattice.nodes[
            np.flatnonzero(lattice.nodes[:START_PAD, CLEARANCE] >= lattice.radii[NARROWEST]), :3
        ]
        near = nodes[np.linalg.norm(nodes - point, axis=1) < reach]
        return np.asarray(random.choice(near)) if len(near) else point
