"""Where a swarm can enter a tube and leave it, and the space in which tubes are sought."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from ....geometry.assignment import assign
from ....model.limits import Z
from ....model.problem import Problem
from ....model.tube import CENTER, RADIUS
from ....runtime.arrays import Array
from ...core.budget import Budget
from ...spacetime.region import search_region
from .spheres import Space, sphere_chain

_BUFFER = 0.1  # of the robots' radius, between the spheres and the obstacles
_SENSED_FILL = 0.9  # a sphere that grazed an obstacle could be seen whole only from inside

# Spheres may grow to the larger of these, so that open space takes only a few.
_SPHERE_SIZE = 2.5  # swarm radii
_RADII_ACROSS = 10  # sphere radii in the distance from the starts to the goals
# A sensing range should hold two spheres, but must hold one that the swarm fits in.
_RADII_IN_VIEW, _FEWEST_IN_VIEW, _SMALLEST_SIZE = 4.1, 1.6, 1.3
_WIDEST_GAP = 0.8  # of the largest sphere; two spheres meet in a disc narrower than themselves

_SHORTEST_TRIP = 2.0  # times the radii of the starts and the goals together, that repays a stop
_LEAST_LIKENESS = 0.3  # of an offset between starts, that is left in the same direction
_SPACING = 3.0  # safe radii, between robots that gather
_GATHERING_ROOM = 1.15  # times the formation's radius, so that it fits wherever the robots stop


def cruising_bounds(problem: Problem) -> Array:
    """The low and high corner of where all the robots may move freely."""
    bounds = problem.bounds.copy()
    bounds[0, Z] = max(bounds[0, Z], problem.floor.max(), problem.lift.max())
    if problem.planar.all():
        bounds[:, Z] = problem.start[0, Z]
    return bounds


def ball_round(places: Array) -> Array:
    """Centre and radius, about the middle of their box."""
    centre = (places.min(0) + places.max(0)) / 2
    return np.append(centre, np.linalg.norm(places - centre, axis=1).max())


def tube_space(problem: Problem, places: Array, sensing_range: float | None, least: float) -> Space:
    """For a swarm in the formation of some places. Spheres may reach a radius of `least`."""
    radius, bounds = float(problem.safe_radius.max()), cruising_bounds(problem)
    region = search_region(problem, _BUFFER * radius)
    if problem.planar.all():
        region[:, Z] = bounds[:, Z]
    elif problem.floor.max() > -np.inf:
        region[:, Z] = np.maximum(region[:, Z], min(bounds[0, Z] + _BUFFER * radius, bounds[1, Z]))
    swarm = max(math.hypot(*np.ptp(places, axis=0)) / 2, radius) + radius
    distance = math.dist(ball_round(problem.goal)[CENTER], ball_round(problem.start)[CENTER])
    largest, fill = max(_SPHERE_SIZE * swarm, distance / _RADII_ACROSS, least), 1.0
    if sensing_range is not None:
        view, fill = sensing_range - radius, _SENSED_FILL
        holds_swarm = min(_SMALLEST_SIZE * swarm, view / _FEWEST_IN_VIEW)
        largest = min(largest, max(view / _RADII_IN_VIEW, holds_swarm))
    return Space(region, radius * (1 + _BUFFER), min(swarm, _WIDEST_GAP * largest), largest, fill)


def sphere_round(problem: Problem, space: Space, places: Array) -> Array | None:
    """A free sphere that holds all the places, if they are in one open area."""
    sphere = ball_round(places)
    needed, sphere[RADIUS] = sphere[RADIUS], space.radii(problem.world, sphere[None, CENTER])[0]
    is_low = (places[:, Z] < problem.lift).any()
    return sphere if sphere[RADIUS] > needed and not is_low else None


def near_middle(space: Space, places: Array) -> Array:
    """An end for `sphere_chain`: the place nearest to the middle, which is surely free."""
    nearest = np.linalg.norm(places - places.mean(0), axis=1).argmin()
    return np.append(places[nearest].clip(*space.region), np.nan)


def travels_far(problem: Problem) -> bool:
    """Whether the robots have enough of a way in common to gather for it."""
    first, last = ball_round(problem.start), ball_round(problem.goal)
    size = first[RADIUS] + last[RADIUS] + 2 * problem.safe_radius.max()
    return bool(math.dist(first[CENTER], last[CENTER]) > _SHORTEST_TRIP * size)


def keeps_formation(problem: Problem) -> bool:
    """Whether the goals are an affine image of the starts that no robots must cross to reach."""
    starts, goals = (each - each.mean(0) for each in (problem.start, problem.goal))
    radius = float(problem.safe_radius.max())
    axes, sizes, _ = np.linalg.svd(starts.T @ starts / len(starts))
    axes = axes[:, sizes > (radius / 2) ** 2]
    image = np.linalg.lstsq(starts @ axes, goals, rcond=None)[0]
    if np.linalg.norm(starts @ axes @ image - goals, axis=1).max() > radius:
        return False
    along = image @ axes
    return bool(np.linalg.eigvalsh((along + along.T) / 2).min(initial=1.0) > _LEAST_LIKENESS)


def placed(offsets: Array, sphere: Array, bounds: Array) -> Array | None:
    """A formation about the centre of a sphere, moved within the bounds, if it then fits."""
    centre = sphere[CENTER].clip(bounds[0] - offsets.min(0), bounds[1] - offsets.max(0))
    places = (centre + offsets).clip(*bounds)
    fits = np.linalg.norm(places - sphere[CENTER], axis=1).max() <= sphere[RADIUS]
    return places if fits else None


def gathering_places(
    problem: Problem, sensing_range: float | None, random: np.random.Generator, budget: Budget
) -> Array | None:
    """A tight formation in the first open area on the way, if that is in the first half."""
    offsets, bounds = _tight_formation(problem), cruising_bounds(problem)
    if np.isfinite(problem.lift).any():  # a drone that stops a little low must not be on a pad
        above = max(bounds[0, Z], problem.lift.max() + problem.safe_radius.max())
        bounds[0, Z] = min(above, bounds[:, Z].mean())
    space = tube_space(problem, offsets, sensing_range, 0.0)
    ends = np.array([near_middle(space, each) for each in (problem.start, problem.goal)])
    if (chain := sphere_chain(problem.world, space, ends, random, budget, 0)) is None:
        return None
    gone = np.linalg.norm(np.diff(chain[:, CENTER], axis=0, prepend=chain[:1, CENTER]), axis=1)
    for sphere in chain[gone.cumsum() < gone.sum() / 2]:
        smaller = np.append(sphere[CENTER], sphere[RADIUS] / _GATHERING_ROOM)
        if (places := placed(offsets, smaller, bounds)) is not None:
            starts = problem.start - problem.start.mean(0) + places.mean(0)
            chosen = assign(starts, places, np.full(len(places), np.nan), budget.spend)
            return None if chosen is None else np.asarray(places[chosen])
    return None


def _tight_formation(problem: Problem) -> Array:
    """The points of a lattice that are nearest to its middle, as many as there are robots."""
    step = _SPACING * problem.safe_radius.max() * np.array([1.0, 1.0, problem.downwash.max()])
    side = math.ceil(math.sqrt(len(problem))) + 1
    counts = np.minimum(np.ptp(cruising_bounds(problem), axis=0) / step, side).astype(int) + 1
    counts[Z] = min(counts[Z], math.ceil(len(problem) ** (1 / 3)))
    while counts.prod() < len(problem):  # the bounds are too narrow, so it will not fit anywhere
        counts[0] += 1
    lattice = np.array(list(product(*(np.arange(n) - (n - 1) / 2 for n in counts)))) * step
    chosen = lattice[np.argsort(np.linalg.norm(lattice, axis=1), kind="stable")[: len(problem)]]
    return np.asarray(chosen - ball_round(chosen)[CENTER])
