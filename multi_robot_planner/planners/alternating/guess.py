"""Where the optimisers start from: straight lines, bent to break ties, or an earlier plan."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ...model.plan import Plan
from ...model.problem import Problem
from ..timing import least_time, straight_distances, turns, working_accel
from .basis import FIXED, FREE, Basis

_ROLLOUT = 60  # steps


def moving_share(basis: Basis) -> float:
    """The share of the duration that is left for travel by the coefficients fixed at the ends."""
    return float(1 - 2 * basis.times[FIXED - 1])


def straight_lines(problem: Problem, basis: Basis, duration: float) -> Array:
    """Coefficients of each robot's motion from rest if it were alone, measured from its start."""
    progress = np.zeros((basis.size, 1))
    progress[-FIXED:] = 1.0
    progress[FREE] = -np.linalg.solve(basis.bending[FREE, FREE], basis.bending[FREE] @ progress)
    # Least bending peaks at 1.5 times the mean speed. Robots in more of a hurry must cruise.
    hurry = straight_distances(problem) / (
        duration * moving_share(basis) * 0.95 * problem.max_speed
    )
    if hurry.max() > 0.6:
        ramp, s = np.clip(1 - hurry, 0.01, 0.4), _travel_times(basis)[:, None]
        ramps = (np.minimum(s, ramp) ** 2 - np.minimum(1 - s, ramp) ** 2) / (2 * ramp) + ramp / 2
        cruise = (ramps + np.clip(s - ramp, 0, 1 - 2 * ramp)) / (1 - ramp)
        progress = np.where(hurry > 0.6, cruise, progress)
    return progress[..., None] * (problem.goal - problem.start)


def _travel_times(basis: Basis) -> Array:
    return np.asarray(np.clip((basis.times - basis.times[FIXED - 1]) / moving_share(basis), 0, 1))


def steered(problem: Problem, basis: Basis, effort: float) -> tuple[Array, float]:
    """Coefficients and a duration for a moving fleet: each robot steers for its goal, alone.

    It uses the share `effort` of its limits. Those who are nearly there do not wait for the rest,
    so that replanning again and again does not keep them from arriving.
    """
    target, velocity = problem.goal - problem.start, problem.start_velocity.copy()
    distance, speed = straight_distances(problem), np.linalg.norm(velocity, axis=1)
    cruise, accel = effort * problem.max_speed, 0.8 * effort * working_accel(problem)
    if problem.duration is not None:
        cruise = np.minimum(cruise, 1.6 * distance / problem.duration + speed + 1e-6)
        accel = np.minimum(accel, 8 * cruise / problem.duration)
    longest = float((least_time(distance, cruise, accel) + 3 * speed / accel).max())
    step, places = max(longest, 0.1) / _ROLLOUT, [np.zeros_like(target)]
    while len(places) < 2 * _ROLLOUT:
        ahead = target - places[-1]
        left = np.linalg.norm(ahead, axis=1) + 1e-12
        if (
            len(places) > 1
            and (left < 0.1 * problem.radius).all()
            and (speed <= 2 * accel * step).all()
        ):
            break
        wanted = np.minimum(np.minimum(cruise, np.sqrt(1.5 * accel * left)), left / (2 * step))
        change = ahead * (wanted / left)[:, None] - velocity
        size = np.linalg.norm(change, axis=1) + 1e-12
        velocity += change * np.minimum(accel * step / size, 1.0)[:, None]
        speed = np.linalg.norm(velocity, axis=1)
        places.append(places[-1] + step * velocity)
    takes = step * (len(places) - 1)
    turning = float((1.6 * np.abs(turns(problem)[1]) / problem.max_turn_rate).max())
    duration = problem.duration or max(takes / basis.times[-FIXED], turning, 0.5)
    at = np.minimum(
        basis.times * max(duration, takes / basis.times[-FIXED]) / step, len(places) - 1
    )
    before, path = np.minimum(at.astype(int), len(places) - 2), np.array(places)
    lines = path[before] + (at - before)[:, None, None] * (path[before + 1] - path[before])
    given = [problem.start_velocity * duration, problem.start_acceleration * duration**2]
    rows = np.array([basis.rates[1][0, 1:FIXED], basis.rates[2][0, 1:FIXED]])
    lines[1:FIXED], lines[-FIXED:] = np.einsum("ij,jnk->ink", np.linalg.inv(rows), given), target
    return lines, duration


def bends(problem: Problem, basis: Basis, spread: float, random: np.random.Generator) -> Array:
    """A bow to the right plus noise. Head-on robots never leave their symmetry unaided."""
    distance = straight_distances(problem)
    x, y, z = ((problem.goal - problem.start) / (distance[:, None] + 1e-12)).T
    right = np.column_stack([y + z * np.abs(z) ** 3, -x, np.zeros(len(x))])
    offset = right + 0.4 * spread * random.standard_normal(right.shape)
    offset *= np.minimum(problem.robot_radius * spread**0.5, distance / 8)[:, None]
    return np.asarray(np.sin(np.pi * _travel_times(basis))[:, None, None] ** 2 * offset)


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
    useful = (row >= 0) & (misses < 4 * problem.robot_radius + 0.1 * straight_distances(problem))
    eased = (times * times * (3 - 2 * times))[:, None, None]
    path -= (1 - eased) * start_miss + eased * goal_miss
    sample = basis.at(times)
    residual = path.reshape(len(times), -1) - sample @ lines.reshape(basis.size, -1)
    fit = np.linalg.solve(sample[:, FREE].T @ sample[:, FREE], sample[:, FREE].T)
    coefficients = lines.copy()
    coefficients[FREE] += (fit @ residual).reshape(lines[FREE].shape) * useful[:, None]
    return coefficients, useful
