"""Planning a tube: spheres, then boundary trajectories, then times."""

from __future__ import annotations

import math

import numpy as np

from ...model.arrays import Array
from ...model.errors import InputError, NoPlanError, listed
from ...model.limits import ACCEL, SPEED, Z
from ...model.plan import BY_CONTROLLER
from ...model.problem import Problem
from ...model.tube import CENTER, CORNERS, Tube, needed_scales
from ..budget import Budget
from ..gate import Gate
from ..search.region import search_region
from ..support import refuse_unsupported
from ..timing import pacing_limits
from .lanes import Lanes, make_lanes, profile_times
from .spatial import boundary_trajectories, end_state
from .spheres import Space, sphere_chain
from .temporal import Allocation, critical_regions

METHOD = "tube"

_BUFFER = 0.1  # of the robots' radius, between the spheres and the obstacles

# Spheres may grow to the larger of these, so that open space takes only a few.
_SPHERE_SIZE = 2.5  # swarm radii
_RADII_ACROSS = 10  # sphere radii in the distance from the starts to the goals

_RADII_IN_VIEW = 4.1  # in the sensing range: two whole spheres, since the explorer holds one back
_WIDEST_GAP = 0.8  # of the largest sphere; two spheres meet in a disc narrower than themselves
_LONGEST_SEGMENT = 1.5  # times speed^2 / accel, or three braking distances; joints shape the speed

_RETIMINGS = 4  # spatial steps, each with the times that the one before asks for
_RETIMING_RANGE = 0.6, 3.0  # the least and most factor on a segment's time that is heeded
_RETIMING_POWER = 0.7  # on that factor, as damping, since new times change the shape too
_LEAST_SCALE = 1e-3  # on the times, so that a tube that goes nowhere still has a duration

_ATTEMPTS = 8  # each with other random spheres
_MOST_EFFORT = 3  # levels; each attempt adds one, which doubles the samples allowed
_MOST_TOO_SLOW = 1  # proved tubes that may overrun the duration with another still being tried
_NAMES_SHOWN = 3  # robots in a message; the failure is the whole swarm's

_FIT_CUTOFF = 1e-3  # of the starts' widest spread; a direction with less is left out of the fit
_COLLAPSED = 0.7  # of the size of the start box, clipped to the goals'; a smaller fit is not used


class TubePlanner:
    """The fleet enters only through the boxes round its starts and goals, and its largest body."""

    def __init__(
        self, problem: Problem, budget: Budget, sensing_range: float | None = None
    ) -> None:
        _refuse_unsuitable(problem)
        self._problem, self._budget = problem, budget
        self.box = np.array([problem.start.min(0), problem.start.max(0)])
        extent = self.box[1] - self.box[0]
        self._first = self.box[0] + CORNERS * extent
        self._last = _goal_corners(problem, self.box)
        limits = pacing_limits(problem)
        self.limits = float(limits[SPEED].min()), float(limits[ACCEL].min())
        radius = float(problem.safe_radius.max())
        self._bounds, region = cruising_bounds(problem), search_region(problem, _BUFFER * radius)
        lowest = min(self._bounds[0, Z] + _BUFFER * radius, self._bounds[1, Z])
        region[:, Z] = np.maximum(
            region[:, Z], lowest if problem.floor.max() > -np.inf else -np.inf
        )
        if problem.planar.all():
            self._bounds[:, Z] = region[:, Z] = problem.start[0, Z]
        swarm = max(float(np.linalg.norm(extent)) / 2, radius) + radius
        distance = float(np.linalg.norm(self._last.mean(0) - self._first.mean(0)))
        largest = max(
            _SPHERE_SIZE * swarm,
            distance / _RADII_ACROSS,
            math.hypot(*np.ptp(self._last, axis=0)),
        )
        if sensing_range is not None:  # so that the next sphere is always wholly in view
            largest = min(largest, (sensing_range - radius) / _RADII_IN_VIEW)
        self._space = Space(
            region, radius * (1 + _BUFFER), min(swarm, _WIDEST_GAP * largest), float(largest)
        )

    def plan(
        self, random: np.random.Generator, effort: int = 0, earlier: Tube | None = None
    ) -> Tube | None:
        """A tube from rest, or one that carries on smoothly from the committed part of another."""
        kept = earlier.committed if earlier else 0
        first = np.array([self._first, np.zeros((8, 3)), np.zeros((8, 3))])
        if earlier is not None:
            first = end_state(earlier.boundaries[:, kept - 1], earlier.durations[kept - 1])
        lanes = self.lanes(random, effort, first, earlier.spheres[kept] if earlier else None)
        if lanes is None:
            return None
        boundaries, durations = self._timed(lanes, first, earlier is not None)
        spheres = lanes.spheres
        if earlier is not None:
            boundaries = np.concatenate([earlier.boundaries[:, :kept], boundaries], axis=1)
            durations = np.concatenate([earlier.durations[:kept], durations])
            spheres = np.concatenate([earlier.spheres[:kept], spheres])
        allocation = Allocation(boundaries, durations, self.limits)
        regions = critical_regions(
            allocation, self.box, self._problem.scenario.planner.error_bound, self._budget
        )
        return Tube(self.box, boundaries, durations, spheres, regions, self.limits, len(durations))

    def lanes(
        self, random: np.random.Generator, effort: int, first: Array, sphere: Array | None
    ) -> Lanes | None:
        ends = np.array([[*first[0].mean(0), np.nan], [*self._last.mean(0), np.nan]])
        ends[:, CENTER] = np.clip(ends[:, CENTER], *self._space.region)
        if sphere is not None:
            ends[0] = sphere
        chain = sphere_chain(self._problem.world, self._space, ends, random, self._budget, effort)
        if chain is None:
            return None
        speed, accel = self.limits
        longest = max(_LONGEST_SEGMENT * speed**2 / accel, self._space.swarm_radius)
        return make_lanes(chain, first[0], self._last, self._bounds, longest)

    def shaped(self, lanes: Lanes, times: Array, first: Array) -> tuple[Array, Array]:
        """Boundary trajectories for some times, and the factor that each segment's time needs."""
        boundaries = boundary_trajectories(lanes, times, first, self._bounds)
        speed, accel = needed_scales(boundaries, times, self.limits)
        return boundaries, np.maximum(speed, np.sqrt(accel)).max(0)

    def _timed(self, lanes: Lanes, first: Array, joins: bool) -> tuple[Array, Array]:
        """Shift time to the segments that need it most, and keep the quickest result."""
        times = profile_times(lanes, self.limits, float(np.linalg.norm(first[1], axis=1).max()))
        results = []
        for _ in range(_RETIMINGS):
            boundaries, needs = self.shaped(lanes, times, first)
            scale = max(float(needs.max()), _LEAST_SCALE)
            results.append((scale * times.sum(), boundaries, times if joins else times * scale))
            times = times * np.clip(needs, *_RETIMING_RANGE) ** _RETIMING_POWER
        return min(results, key=lambda result: result[0])[1:]


def submit(gate: Gate, tube: Tube) -> bool:
    """Derive every robot's trajectory and have it proved. The plan then carries its tube."""
    pieces = tube.derive(gate.problem.start, gate.problem.goal)
    if gate.submit(pieces, METHOD, BY_CONTROLLER) and gate.best is not None:
        gate.best.tube = tube.slowed(gate.best.duration / pieces.arrivals().max())
    return gate.best is not None


def plan_tube(gate: Gate, budget: Budget, seed: int) -> None:
    planner = TubePlanner(gate.problem, budget)
    cause = "no chain of free spheres joins the starts to the goals"
    for attempt in range(_ATTEMPTS):
        tube = planner.plan(np.random.default_rng([seed, attempt]), min(attempt, _MOST_EFFORT))
        if tube is not None and (submit(gate, tube) or len(gate.too_slow) > _MOST_TOO_SLOW):
            return
        if gate.verdict is not None and gate.verdict.violations:
            cause = f"the swarm must start, and end, in one open area: {gate.verdict.violations[0]}"
        budget.obstruction = cause
    if not gate.too_slow:
        raise NoPlanError(f"no tube found for {listed(gate.problem.names, _NAMES_SHOWN)}; {cause}")


def cruising_bounds(problem: Problem) -> Array:
    """The low and high corner of where all the robots may move freely."""
    bounds = problem.bounds.copy()
    bounds[0, Z] = max(bounds[0, Z], problem.floor.max(), problem.lift.max())
    return bounds


def _refuse_unsuitable(problem: Problem) -> None:
    refuse_unsupported(METHOD, problem)
    if problem.moving:
        raise InputError("the tube method starts from rest; remove start_velocity or use auto")
    if problem.planar.any() and (not problem.planar.all() or np.ptp(problem.start[:, Z])):
        raise InputError("a tube holds either planar robots or flying ones, not both; use auto")


def _goal_corners(problem: Problem, box: Array) -> Array:
    """Where the corners of the start box go under the affine map that best fits the goals."""
    middle, half = box.mean(0), np.maximum((box[1] - box[0]) / 2, 1e-9)
    starts, goals = (problem.start - middle) / half, problem.goal - problem.goal.mean(0)
    mean = starts.mean(0)
    corners = ((2 * CORNERS - 1) * (box[1] > box[0]) - mean) @ np.linalg.lstsq(
        starts - mean, goals, rcond=_FIT_CUTOFF
    )[0]
    moved = (2 * CORNERS - 1) * (box[1] - box[0]) / 2
    # Goals in no relation to the starts fit best by collapsing the tube; then keep its shape.
    if (
        np.abs(corners).sum()
        < _COLLAPSED * np.abs(np.clip(moved, goals.min(0), goals.max(0))).sum()
    ):
        corners = moved
    return np.asarray(np.clip(corners, goals.min(0), goals.max(0)) + problem.goal.mean(0))
