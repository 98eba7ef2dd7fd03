"""The two optimisers, and a problem in the form that their back ends take.

The papers' updates of the polar angles and distance together project each pair out of its
spheroid, and the residual of that is a push. docs/methods.md has the rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....backends import interface as layout
from ....backends.interface import Backend, Cells, Given, Operators, Surroundings, Task
from ....backends.simd import WIDTH
from ....model.limits import Limits, Z
from ....model.problem import Problem
from ....runtime.arrays import Array
from .basis import Basis

_ROUNDING = 1e-6  # of a coordinate, that a box in single precision allows for
_ONE_CELL = 48  # so few robots are quicker to compare directly
_CELL_SIZE, _CELLS_PER_ROBOT = 1.0, 2  # times the usual box, and the most


class Method(NamedTuple):
    name: str
    remembers: bool  # whether each contact has a multiplier of its own, and the fleet one solve
    gain: float  # the share of its depth by which one step opens a lone contact
    keep: float  # the share of a multiplier that outlives an iteration
    taut: float  # the waste in a first attempt that a second run would hardly lessen


# Guhathakurta et al. 2022: every robot solves against the others' last trajectories.
BATCH = Method("batch", False, 0.48, 0.75, 0.05)
# Rastgar et al. 2021. The coupling is the complete graph's Laplacian, which acts on deviations from
# the fleet's mean and not on the mean. So the solve is one small matrix for each.
JOINT = Method("joint", True, 0.32, 0.96, 0.15)


class Setup(NamedTuple):
    """Coefficients have shape (size, robots, 3), and are measured from each robot's start."""

    reference: Array  # from which the cost measures a deviation
    low: Array  # bounds on each coefficient, or on all of a robot's
    high: Array
    buffer: Array  # per robot, in m
    longest_step: Array
    limits: Limits
    span: float  # s
    share: float  # of the limits, that it aims for
    limit_keep: float
    free_end: Array | None = None  # per robot; otherwise all share one clock
    closeness: Array | float = 0.0
    offset: Array | None = None  # of the reference from the middle of its corridor


class Optimiser:
    """Takes and gives coefficients in double precision, by the back end's own methods."""

    def __init__(
        self, problem: Problem, method: Method, basis: Basis, backend: Backend, setup: Setup
    ) -> None:
        self._setup = setup
        self._task = task = _make_task(problem, method, basis, setup)
        shifts = problem.start - task.surroundings.origin - task.bodies[:, :3]
        given = Given(setup.reference, setup.low, setup.high, setup.offset, shifts)
        self._iteration = iteration = backend.iteration(task, given)
        self.iterate, self.residuals = iteration.iterate, iteration.residuals
        self.restart, self.coefficients = iteration.restart, iteration.coefficients

    def revise(self, robots: Array) -> None:
        """Go on, after these robots' clocks, bounds or limits have been changed in the setup."""
        setup, bodies = self._setup, self._task.bodies[robots]
        assert setup.free_end is not None
        bodies[:, layout.FREE_END] = setup.free_end[robots]
        self._iteration.revise(robots, bodies, _bounds(setup)[robots])


def limit_rows(limits: Limits, span: float, share: float) -> Array:
    """As `Operators.limits`, for a share of them and spans of so many s."""
    rows = [
        (*each.exempt[:, : Z + 1].flat, each.lift * scale, each.widening / scale, each.order)
        for each in limits
        for scale in [share * span**each.order]
    ]
    return np.array(rows, float).reshape(-1, layout.LIMIT_COLUMNS)


def _bounds(setup: Setup) -> Array:
    bounds = np.empty((len(setup.buffer), len(setup.limits)), np.float32)
    for column, (limit, each) in zip(bounds.T, setup.limits.items(), strict=True):
        column[:] = np.minimum(setup.share * setup.span**limit.order * each, 2 * layout.NO_LIMIT)
    return bounds


def _make_task(problem: Problem, method: Method, basis: Basis, setup: Setup) -> Task:
    ends, moves = (
        np.concatenate([problem.start, problem.goal]),
        np.abs(problem.goal - problem.start),
    )
    moves = moves.mean(0) / (basis.spans if setup.free_end is None else setup.free_end.mean())
    if problem.follows.any():
        ends = np.concatenate([setup.reference.min(0), setup.reference.max(0)]) + np.tile(
            problem.start, (2, 1)
        )
        moves = np.abs(np.diff(setup.reference, axis=0)).mean((0, 1))
    low, high = ends.min(0), ends.max(0)
    origin = (low + high) / 2
    bodies = _bodies(problem, setup, origin, float((high - low).max()))
    bodies[:, layout.FREE_END] = (
        basis.size - layout.FIXED if setup.free_end is None else setup.free_end
    )
    rows = layout.MULTIPLIER + 1 + len(setup.limits)
    limits = limit_rows(setup.limits, setup.span, setup.share).astype(np.float32)
    world = problem.world
    tree = np.empty((len(world.tree) // WIDTH, 6, WIDTH), np.float32)
    np.subtract(world.tree.reshape(-1, WIDTH, 6), np.tile(origin, 2), out=tree.swapaxes(1, 2))
    return Task(
        bodies,
        np.zeros((len(problem), rows, 3, basis.width), np.float32),
        basis.windows,
        _cells(high - low, moves + 2 * bodies[:, layout.REACH].mean(), len(problem)),
        Surroundings(origin, world.shapes, tree, problem.relaxed),
        Operators(basis.matrices, limits, _bounds(setup)),
        method.keep,
        setup.limit_keep,
        method.remembers,
    )


def _bodies(problem: Problem, setup: Setup, origin: Array, extent: float) -> Array:
    bodies = np.empty((len(problem), layout.BODY_COLUMNS), np.float32)
    reach = problem.safe_radius + 2 * setup.buffer + _ROUNDING * extent
    bodies[:, :3], bodies[:, layout.RADIUS] = problem.start - origin, problem.safe_radius
    bodies[:, layout.SQUASH], bodies[:, layout.BUFFER] = 1 / problem.downwash, setup.buffer
    bodies[:, layout.LONGEST_STEP], bodies[:, layout.REACH] = setup.longest_step, reach
    bodies[:, layout.HEIGHT] = reach * problem.downwash.max()
    bodies[:, layout.CLOSENESS] = setup.closeness
    return bodies


def _cells(extents: Array, box: Array, robots: int) -> Cells:
    """Over the two axes on which the fleet is widest."""
    _, across, along = np.argsort(extents / box).tolist()
    length, breadth = extents[[along, across]].tolist()
    most = _CELLS_PER_ROBOT * robots
    size = max(_CELL_SIZE * box[across], math.sqrt(length * breadth / most), length / most)
    columns, rows = (int(each / size) * (robots > _ONE_CELL) + 1 for each in (length, breadth))
    return Cells(along, across, columns, rows, -length / 2, -breadth / 2, float(1 / size))
