"""Where the optimisers start from: straight lines, bent to break ties, or an earlier plan."""

from __future__ import annotations

import numpy as np

from ....backends.interface import BAND, FIXED
from ....model.limits import Limits, Z
from ....model.plan import Plan
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...motion.lift import Columns
from ...motion.timing import least_time, limits_along, straight_distances, turns, working_accel
from .basis import FREE, Basis

# Least bending peaks at 1.5 times the mean speed, so a robot whose mean is above this share of its
# limit must cruise instead, at a share of that limit, between ramps of a share of its time.
_HURRY, _CRUISE = 0.6, 0.95
_SHORTEST_RAMP, _LONGEST_RAMP = 0.01, 0.4

_ROLLOUT = 60  # steps in which the slowest robot should reach its goal
_STEERING_ACCEL = 0.8  # of the effort; the rest is for getting out of the way
_PEAK_OVER_MEAN = 1.6  # of a speed or a turn rate, in an eased motion
_GENTLE_RAMPS = 8  # a robot with time to spare takes this fraction of it to reach its speed
_STOPS = 3  # times the stopping time that a robot may lose by heading the wrong way
_BRAKING = 0.75  # of its acceleration, with which it plans to stop at its goal
_THERE = 0.1  # of its radius
_SHORTEST_ROLLOUT, _SHORTEST_PLAN = 0.1, 0.5  # s

_BOW, _NOISE = 0.55, 0.25  # radii to the right, and the share of that which is noise
_LARGEST_BOW = 1 / 8  # of the distance
# An earlier path is of use if its ends miss by less than so many radii, plus a share of the way.
_USEFUL_RADII, _USEFUL_SHARE = 4.0, 0.1


def moving_share(basis: Basis) -> float:
    """The share of the duration that is left for travel by the coefficients fixed at the ends."""
    return float(1 - 2 * basis.times[FIXED - 1])


def straight_lines(
    problem: Problem, basis: Basis, duration: float, limits: Limits, columns: Columns | None
) -> Array:
    """Coefficients of each robot's motion from rest if it were alone, measured from its start."""
    moves = problem.goal - problem.start
    progress = basis.easing
    s, share = _travel_times(basis)[:, None], np.array(moving_share(basis))
    if columns is not None:
        begin, end = basis.times[columns.pinned]
        evenly, share = s[:, 0], end - begin
        s = np.clip((basis.times[:, None] - begin) / share, 0.0, 1.0)
        progress = np.interp(s, evenly, progress[:, 0])
    speed = limits_along(limits, moves)[0] if limits else np.inf
    hurry = straight_distances(problem) / (duration * share * _CRUISE * speed)
    if hurry.max() > _HURRY:
        ramp = np.clip(1 - hurry, _SHORTEST_RAMP, _LONGEST_RAMP)
        ramps = (np.minimum(s, ramp) ** 2 - np.minimum(1 - s, ramp) ** 2) / (2 * ramp) + ramp / 2
        cruise = (ramps + np.clip(s - ramp, 0, 1 - 2 * ramp)) / (1 - ramp)
        progress = np.where(hurry > _HURRY, cruise, progress)
    lines = progress[..., None] * moves
    if columns is not None:
        lines[FREE, :, Z] += columns.arches(problem, basis.times, progress)[FREE]
    return np.asarray(lines)


def _travel_times(basis: Basis) -> Array:
    return np.asarray(np.clip((basis.times - basis.times[FIXED - 1]) / moving_share(basis), 0, 1))


def steered(problem: Problem, basis: Basis, effort: float, limits: Limits) -> tuple[Array, float]:
    """Coefficients and a duration for a moving fleet: each robot steers for its goal, alone.

    It uses the share `effort` of its limits. Those who are nearly there do not wait for the rest,
    so that replanning again and again does not keep them from arriving.
    """
    step, path = _rollout(problem, effort, limits)
    takes = step * (len(path) - 1) / basis.times[-FIXED]
    turning = float((_PEAK_OVER_MEAN * np.abs(turns(problem)[1]) / problem.max_turn_rate).max())
    duration = problem.duration or max(takes, turning, _SHORTEST_PLAN)
    at = np.minimum(basis.times * max(duration, takes) / step, len(path) - 1)
    before = np.minimum(at.astype(int), len(path) - 2)
    lines = path[before] + (at - before)[:, None, None] * (path[before + 1] - path[before])
    span = duration / basis.spans
    lines[:FIXED] = setting_off(problem, basis, span)
    lines[-FIXED:] = problem.goal - problem.start
    return lines, duration


def setting_off(problem: Problem, basis: Basis, span: float) -> Array:
    """The first coefficients, for spans of so many s."""
    given = [0 * problem.start, problem.start_velocity * span, problem.start_acceleration * span**2]
    rows = basis.rates[:FIXED, BAND : BAND + FIXED, 0]
    return np.asarray(np.einsum("ij,jnk->ink", np.linalg.inv(rows), given))


def _rollout(problem: Problem, effort: float, limits: Limits) -> tuple[float, Array]:
    """A step in s, and each robot's place at every step, measured from its start."""
    target, velocity = problem.goal - problem.start, problem.start_velocity.copy()
    distance, speed = straight_distances(problem), np.linalg.norm(velocity, axis=1)
    cruise, _, jerk = limits_along(limits, target)
    # A ramp at half the acceleration that the jerk allows takes as long as the quickest true one.
    accel = np.minimum(working_accel(problem), np.sqrt(cruise * jerk) / 2)
    cruise, accel = effort * cruise, _STEERING_ACCEL * effort * accel
    if problem.duration is not None:
        cruise = np.minimum(cruise, _PEAK_OVER_MEAN * distance / problem.duration + speed + 1e-6)
        accel = np.minimum(accel, _GENTLE_RAMPS * cruise / problem.duration)
    longest = float((least_time(distance, cruise, accel) + _STOPS * speed / accel).max())
    step, places = max(longest, _SHORTEST_ROLLOUT) / _ROLLOUT, [np.zeros_like(target)]
    while len(places) < 2 * _ROLLOUT:
        ahead = target - places[-1]
        left = np.linalg.norm(ahead, axis=1) + 1e-12
        there = (left < _THERE * problem.radius) & (speed <= 2 * accel * step)
        if len(places) > 1 and there.all():
            break
        stoppable = np.minimum(np.sqrt(2 * _BRAKING * accel * left), left / (2 * step))
        change = ahead * (np.minimum(cruise, stoppable) / left)[:, None] - velocity
        size = np.linalg.norm(change, axis=1) + 1e-12
        velocity += change * np.minimum(accel * step / size, 1.0)[:, None]
        speed = np.linalg.norm(velocity, axis=1)
        places.append(places[-1] + step * velocity)
    return step, np.array(places)


def bends(
    problem: Problem,
    basis: Basis,
    spread: float,
    random: np.random.Generator,
    who: Array | bool = True,
) -> Array:
    """A bow to the right plus noise. Head-on robots never leave their symmetry unaided."""
    distance = straight_distances(problem)
    offset = _aside((problem.goal - problem.start) / (distance[:, None] + 1e-12), spread, random)
    size = np.minimum(_BOW * problem.safe_radius * spread**0.5, _LARGEST_BOW * distance)
    offset *= (size * who)[:, None]
    return np.asarray(np.sin(np.pi * _travel_times(basis))[:, None, None] ** 2 * offset)


def _aside(directions: Array, spread: float, random: np.random.Generator) -> Array:
    x, y, z = np.moveaxis(directions, -1, 0)
    right = np.stack([y + z * np.abs(z) ** 3, -x, 0 * x], axis=-1)
    return np.asarray(right + _NOISE * spread * random.standard_normal(right.shape[-2:]))


def bows(problem: Problem, references: Array, spread: float, random: np.random.Generator) -> Array:
    """`bends` for references on their own clocks. One that is followed bows with its speed."""
    moves, size = problem.goal - problem.start, _BOW * problem.safe_radius * spread**0.5
    if problem.follows.any():
        steps = np.gradient(references, axis=0)
        speeds = np.linalg.norm(steps, axis=2, keepdims=True)
        offsets = _aside(steps / (speeds + 1e-12), spread, random) * size[:, None]
        return np.asarray(offsets * speeds / (speeds.max(0) + 1e-12))
    distance = straight_distances(problem) + 1e-12
    offset = _aside(moves / distance[:, None], spread, random)
    offset *= np.minimum(size, _LARGEST_BOW * distance)[:, None]
    progress = np.einsum("kri,ri->kr", references, moves / distance[:, None] ** 2).clip(0, 1)
    return np.asarray((4 * progress * (1 - progress))[..., None] ** 2 * offset)


def from_plan(
    problem: Problem, basis: Basis, lines: Array, earlier: Plan, duration: float
) -> tuple[Array, Array]:
    """Coefficients that follow an earlier plan, and which robots it is still of use to."""
    rows = {name: row for row, name in enumerate(earlier)}
    row = np.array([rows.get(name, -1) for name in problem.names])
    times = np.linspace(0.0, 1.0, 2 * basis.spans + 1)
    span = max(duration, earlier.duration) if problem.moving else earlier.duration
    path = earlier.pieces.sample(times * span)[:, row, :3] - problem.start
    start_miss, goal_miss = path[0].copy(), path[-1] - lines[-1]
    misses = np.linalg.norm(start_miss, axis=1) + np.linalg.norm(goal_miss, axis=1)
    tolerated = _USEFUL_RADII * problem.safe_radius + _USEFUL_SHARE * straight_distances(problem)
    useful = (row >= 0) & (misses < tolerated)
    eased = (times * times * (3 - 2 * times))[:, None, None]
    path -= (1 - eased) * start_miss + eased * goal_miss
    sample = basis.at(times)
    residual = path.reshape(len(times), -1) - sample @ lines.reshape(basis.size, -1)
    fit = np.linalg.solve(sample[:, FREE].T @ sample[:, FREE], sample[:, FREE].T)
    coefficients = lines.copy()
    coefficients[FREE] += (fit @ residual).reshape(lines[FREE].shape) * useful[:, None]
    return coefficients, useful
