"""Planning a tube: spheres, then boundary trajectories, then times."""

from __future__ import annotations

import math

import numpy as np

from ....geometry.bezier import bernstein
from ....model.limits import ACCEL, SPEED
from ....model.plan import BY_CONTROLLER
from ....model.problem import Problem
from ....model.settings import FORMULA
from ....model.tube import CENTER, CORNERS, DEGREE, RADIUS, Tube, needed_scales
from ....runtime.arrays import Array
from ...core.budget import Budget
from ...core.gate import Gate
from ...motion.timing import pacing_limits
from .ends import cruising_bounds, near_middle, placed, sphere_round, tube_space
from .lanes import SHORTEST_SHARE, Lanes, make_lanes, profile_times
from .spatial import boundary_trajectories, end_state
from .spheres import sphere_chain
from .temporal import Allocation, critical_regions, root_regions

METHOD = "tube"

_LONGEST_SEGMENT = 1.5  # times speed^2 / accel, or three braking distances; joints shape the speed
_SEGMENT_SIZE = 0.4  # swarm radii, if that is longer

_END_STRAY = 0.25  # safe radii off its blend, that a robot has time to make up in an end segment
_JOIN_SAMPLES = bernstein(DEGREE, np.linspace(0, 1, 8))

_RETIMINGS = 4  # spatial steps, each with the times that the one before asks for
_RETIMING_RANGE = 0.6, 3.0  # the least and most factor on a segment's time that is heeded
_RETIMING_POWER = 0.7  # on that factor, as damping, since new times change the shape too
_LEAST_SCALE = 1e-3  # on the times, so that a tube that goes nowhere still has a duration

_FIT_CUTOFF = 1e-3  # of the starts' widest spread; a direction with less is left out of the fit


class TubePlanner:
    """The fleet enters only through the boxes round its starts and goals, and its largest body.

    A tube that is not `to_goals` keeps the formation, and ends in the last open area on the way.
    """

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        sensing_range: float | None = None,
        to_goals: bool = True,
    ) -> None:
        self._problem, self._budget, self._to_goals = problem, budget, to_goals
        self._needs_open_ends = sensing_range is not None or not to_goals
        self.box = np.array([problem.start.min(0), problem.start.max(0)])
        self._first = self.box[0] + CORNERS * (self.box[1] - self.box[0])
        limits = pacing_limits(problem)
        self.limits = float(limits[SPEED].min()), float(limits[ACCEL].min())
        self._bounds = cruising_bounds(problem)
        least = math.hypot(*np.ptp(problem.goal, axis=0)) * to_goals
        is_spreading = least > math.hypot(*np.ptp(problem.start, axis=0))
        widest = problem.goal if is_spreading else problem.start
        self._space = tube_space(problem, widest, sensing_range, least)

    def is_open(self, places: Array) -> bool:
        return sphere_round(self._problem, self._space, places) is not None

    def plan(
        self, random: np.random.Generator, effort: int = 0, earlier: Tube | None = None
    ) -> Tube | None:
        """A tube from rest, or one that carries on smoothly from the committed part of another."""
        kept = earlier.committed if earlier else 0
        first = np.array([self._first, np.zeros((8, 3)), np.zeros((8, 3))])
        if earlier is not None:
            first = end_state(earlier.boundaries[:, kept - 1], earlier.durations[kept - 1])
        lanes = self.lanes(random, effort, first, _way_on(earlier) if earlier else None)
        if lanes is None:
            return None
        boundaries, durations = self._timed(lanes, first, earlier is not None)
        spheres = lanes.spheres
        if earlier is not None:
            if not _holds(spheres[0], _JOIN_SAMPLES @ boundaries[:, 0]):
                return None  # the swarm is too fast to stay in the space that will be looked at
            boundaries = np.concatenate([earlier.boundaries[:, :kept], boundaries], axis=1)
            durations = np.concatenate([earlier.durations[:kept], durations])
            spheres = np.concatenate([earlier.spheres[:kept], spheres])
        allocation = Allocation(boundaries, durations, self.limits)
        settings = self._problem.scenario.planner
        regions = (
            root_regions(allocation)
            if settings.timing == FORMULA
            else critical_regions(allocation, self.box, settings.error_bound, self._budget)
        )
        shape = self.box, boundaries, durations, spheres, regions, self.limits, len(durations)
        return Tube(*shape, not self._to_goals, settings.timing == FORMULA)

    def lanes(
        self, random: np.random.Generator, effort: int, first: Array, earlier: Array | None
    ) -> Lanes | None:
        """`earlier` is a chain that is blocked; it begins with a sphere that `first` lies in."""
        problem, space = self._problem, self._space
        if (ends := self._ends(first[0], earlier)) is None:
            return None
        chain = sphere_chain(problem.world, space, ends, random, self._budget, effort, earlier)
        if chain is None:
            return None
        last = _goal_corners(problem, self.box) if self._to_goals else None
        offsets = problem.start - self.box.mean(0)
        while last is None and len(chain) > 1:
            if (places := placed(offsets, chain[-1], self._bounds)) is None:
                chain = chain[:-1]
            else:
                last = (self._first + (places - problem.start).mean(0)).clip(*self._bounds)
        if last is None:
            return None
        # A sphere that an end does not need would leave a segment of no length.
        while len(chain) > 1 and _holds(
            chain[-2], np.vstack([last, *[problem.goal] * self._to_goals])
        ):
            chain = chain[:-1]
        while len(chain) > 1 and earlier is None and _holds(chain[1], problem.start):
            chain = chain[1:]
        speed, accel = self.limits
        longest = max(_LONGEST_SEGMENT * speed**2 / accel, _SEGMENT_SIZE * space.swarm_radius)
        return make_lanes(chain, first[0], last, self._bounds, longest)

    def _ends(self, corners: Array, earlier: Array | None) -> Array | None:
        """The spheres that the chain joins. One with a radius of NaN is to be found nearby."""
        problem, space = self._problem, self._space
        first: Array | None
        last: Array | None
        if not self._needs_open_ends:
            middles = corners.mean(0), _goal_corners(problem, self.box).mean(0)
            return np.array([[*each.clip(*space.region), np.nan] for each in middles])
        if earlier is None:
            first = sphere_round(problem, space, problem.start)
        else:
            room = space.radii(problem.world, earlier[:1, CENTER])[0]
            first = np.append(earlier[0, CENTER], min(earlier[0, RADIUS], room))
            if not _holds(first, corners):
                return None
        last = sphere_round(problem, space, problem.goal)
        if last is None and not self._to_goals:
            last = near_middle(space, problem.goal)
        return None if first is None or last is None else np.array([first, last])

    def shaped(self, lanes: Lanes, times: Array, first: Array) -> tuple[Array, Array]:
        """Boundary trajectories for some times, and the factor that each segment's time needs."""
        boundaries = boundary_trajectories(lanes, times, first, self._bounds)
        speed, accel = needed_scales(boundaries, times, self.limits)
        return boundaries, np.maximum(speed, np.sqrt(accel)).max(0)

    def _timed(self, lanes: Lanes, first: Array, joins: bool) -> tuple[Array, Array]:
        """Shift time to the segments that need it most, and keep the quickest result."""
        times = profile_times(lanes, self.limits, float(np.linalg.norm(first[1], axis=1).max()))
        stray = _END_STRAY * float(self._problem.safe_radius.max())
        shortest, results = math.sqrt(DEGREE * (DEGREE - 1) * stray / self.limits[1]), []
        ends = [-1] if joins else [0, -1]
        for _ in range(_RETIMINGS):
            times[int(joins) :] = np.maximum(times[int(joins) :], SHORTEST_SHARE * np.median(times))
            times[ends] = np.maximum(times[ends], shortest)
            boundaries, needs = self.shaped(lanes, times, first)
            scale = max(float(needs.max()), _LEAST_SCALE)
            results.append((scale * times.sum(), boundaries, times if joins else times * scale))
            times = times * np.clip(needs, *_RETIMING_RANGE) ** _RETIMING_POWER
        return min(results, key=lambda result: result[0])[1:]


def _holds(sphere: Array, points: Array) -> bool:
    return bool(np.linalg.norm(points - sphere[CENTER], axis=-1).max() <= sphere[RADIUS])


def _way_on(tube: Tube) -> Array:
    """The chain of spheres beyond the committed part."""
    spheres = tube.spheres[tube.committed :]
    return np.asarray(spheres[np.append(True, np.diff(spheres, axis=0).any(1))])


def proved(problem: Problem, tube: Tube) -> Gate:
    """Derive every robot's trajectory and submit it. A plan that is proved carries its tube."""
    pieces = tube.derive(problem.start, problem.goal)
    if tube.is_open_ended:
        problem = on_the_way(problem, pieces.last_poses()[:, :3])
    gate = Gate(problem)
    if gate.submit(pieces, METHOD, BY_CONTROLLER) and gate.best is not None:
        gate.best.tube = tube.slowed(gate.best.duration / pieces.arrivals().max())
    return gate


def on_the_way(problem: Problem, places: Array) -> Problem:
    """The problem of getting to places short of the goals, with any heading and in any time."""
    return problem.changed(goal=places, goal_yaw=np.full(len(problem), np.nan), duration=None)


def _goal_corners(problem: Problem, box: Array) -> Array:
    """Where the corners of the start box go under the affine map that best fits the goals."""
    middle, half = box.mean(0), np.maximum((box[1] - box[0]) / 2, 1e-9)
    starts, goals = (problem.start - middle) / half, problem.goal - problem.goal.mean(0)
    mean = starts.mean(0)
    corners = ((2 * CORNERS - 1) * (box[1] > box[0]) - mean) @ np.linalg.lstsq(
        starts - mean, goals, rcond=_FIT_CUTOFF
    )[0]
    return np.asarray(np.clip(corners, goals.min(0), goals.max(0)) + problem.goal.mean(0))
