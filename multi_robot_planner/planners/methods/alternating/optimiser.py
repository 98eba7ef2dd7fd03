"""The two optimisers, and a problem in the form that their back ends take.

The papers' updates of the polar angles and distance together project each pair out of its
spheroid, and the residual of that is a push. docs/methods.md has the rest.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....backends import interface as layout
from ....backends.interface import Backend, Cells, Operators, Surroundings, Task
from ....backends.simd import WIDTH
from ....model.limits import Limit, Limits, Z
from ....model.problem import Problem
from ....runtime.arrays import Array
from .basis import FREE, Basis

_ROUNDING = 1e-6  # of a coordinate, that a box in single precision allows for
_FAR = 1e30  # beyond it a bound is none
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

    reference: Array  # the unobstructed motion, from which the cost measures bending
    low: Array  # bounds on the free coefficients, or on each robot's
    high: Array
    buffer: Array  # per robot, in m
    longest_step: Array
    limits: Limits  # in scaled time


class Optimiser:
    """Takes and gives coefficients in double precision. `iterate` is the back end's."""

    def __init__(
        self, problem: Problem, method: Method, basis: Basis, backend: Backend, setup: Setup
    ) -> None:
        self._basis, self._setup = basis, setup
        self._iteration = backend.iteration(make_task(problem, method, basis, setup))
        self.iterate, self.penetrations = self._iteration.iterate, self._iteration.penetrations

    def restart(self, coefficients: Array) -> None:
        deviations = np.zeros((coefficients.shape[1], 3, self._basis.width), np.float32)
        np.subtract(
            coefficients, self._setup.reference, out=_as_coefficients(deviations, self._basis)
        )
        self._iteration.restart(deviations)

    def coefficients(self) -> Array:
        """Those that were last measured."""
        setup = self._setup
        found = np.add(
            setup.reference, _as_coefficients(self._iteration.deviations(), self._basis), order="C"
        )
        np.minimum(np.maximum(found[FREE], setup.low), setup.high, out=found[FREE])
        return np.asarray(found)


def _as_coefficients(rows: Array, basis: Basis) -> Array:
    """A view of shape (size, robots, 3)."""
    return rows[..., : basis.size].transpose(2, 0, 1)


def make_task(problem: Problem, method: Method, basis: Basis, setup: Setup) -> Task:
    ends = np.concatenate([problem.start, problem.goal])
    low, high = ends.min(0), ends.max(0)
    origin = (low + high) / 2
    bodies = _bodies(problem, setup, origin, float((high - low).max()))
    splines = np.zeros((len(problem), layout.SPLINE_ROWS, 3, basis.width), np.float32)
    rows = [
        _as_coefficients(splines[:, k], basis) for k in (layout.REFERENCE, layout.LOW, layout.HIGH)
    ]
    np.add(setup.reference, problem.start - origin - bodies[:, :3], out=rows[0])
    np.subtract(setup.low, setup.reference[FREE], out=rows[1][FREE])
    np.subtract(setup.high, setup.reference[FREE], out=rows[2][FREE])
    matrices, exempt = _matrices(basis, tuple(setup.limits))
    bounds = np.minimum(list(setup.limits.values()), _FAR).reshape(-1, len(problem))
    world, moves = problem.world, np.abs(problem.goal - problem.start).mean(0) / basis.spans
    tree = np.empty((len(world.tree) // WIDTH, 6, WIDTH), np.float32)
    np.subtract(world.tree.reshape(-1, WIDTH, 6), np.tile(origin, 2), out=tree.swapaxes(1, 2))
    return Task(
        bodies,
        splines,
        basis.windows,
        _cells(high - low, moves + 2 * bodies[:, layout.REACH].mean(), len(problem)),
        Surroundings(origin, world.shapes, tree, problem.relaxed),
        Operators(matrices, exempt, bounds.astype(np.float32)),
        method.keep,
        method.remembers,
    )


def _bodies(problem: Problem, setup: Setup, origin: Array, extent: float) -> Array:
    bodies = np.empty((len(problem), layout.BODY_COLUMNS), np.float32)
    reach = problem.safe_radius + 2 * setup.buffer + _ROUNDING * extent
    bodies[:, :3], bodies[:, layout.RADIUS] = problem.start - origin, problem.safe_radius
    bodies[:, layout.SQUASH], bodies[:, layout.BUFFER] = 1 / problem.downwash, setup.buffer
    bodies[:, layout.LONGEST_STEP], bodies[:, layout.REACH] = setup.longest_step, reach
    bodies[:, layout.HEIGHT] = reach * problem.downwash.max()
    return bodies


@lru_cache(maxsize=64)
def _matrices(basis: Basis, limits: tuple[Limit, ...]) -> tuple[Array, Array]:
    rates = [basis.rates[limit.order] for limit in limits]
    # Bending goes by way of the accelerations. In one product, single precision would drown it.
    accel = basis.rates[2]
    bending = accel, -np.linalg.solve(accel @ accel.T, accel @ basis.bending).T
    both_ways = [each for rate in rates for each in (rate, rate.T)]
    exempt = np.array([limit.exempt[:, : Z + 1] for limit in limits], np.float32)
    return basis.padded([*bending, *both_ways]), exempt.reshape(-1, 2, 3)


def _cells(extents: Array, box: Array, robots: int) -> Cells:
    """Over the two axes on which the fleet is widest."""
    _, across, along = np.argsort(extents / box).tolist()
    length, breadth = extents[[along, across]].tolist()
    most = _CELLS_PER_ROBOT * robots
    size = max(_CELL_SIZE * box[across], math.sqrt(length * breadth / most), length / most)
    columns, rows = (int(each / size) * (robots > _ONE_CELL) + 1 for each in (length, breadth))
    return Cells(along, across, columns, rows, -length / 2, -breadth / 2, float(1 / size))
