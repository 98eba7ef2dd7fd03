"""Where the optimisers start from: straight lines, bent to break ties, or an earlier plan."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ...model.plan import Plan
from ...model.problem import Problem
from ..timing import straight_distances, working_accel
from .basis import FIXED, FREE, Basis


def moving_share(basis: Basis) -> float:
    """The share of the duration that is left for travel by the coefficients fixed at the ends."""
    return float(1 - 2 * basis.times[FIXED - 1])


def straight_lines(problem: Problem, basis: Basis, duration: float) -> Array:
    """Coefficients of each robot's motion as if it were alone, measured from its start."""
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
    lines = progress[..., None] * (problem.goal - problem.start)
    return _with_start_motion(problem, basis, duration, lines) if problem.moving else lines


def _travel_times(basis: Basis) -> Array:
    return np.asarray(np.clip((basis.times - basis.times[FIXED - 1]) / moving_share(basis), 0, 1))


def _with_start_motion(problem: Problem, basis: Basis, duration: float, lines: Array) -> Array:
    """Begin with the start velocity and acceleration, and blend into the lines."""
    wanted = [problem.start_velocity * duration, problem.start_acceleration * duration**2]
    rows = np.array([basis.velocity[0, 1:FIXED], basis.acceleration[0, 1:FIXED]])
    lines[1:FIXED] = np.einsum("ij,jnk->ink", np.linalg.inv(rows), wanted)
    coasting = (lines[2] - lines[1]) / (basis.times[2] - basis.times[1])
    speed = np.linalg.norm(problem.start_velocity, axis=1)
    blend = np.maximum(2.5 * speed / working_accel(problem) / duration, 1.5 / basis.spans)
    since = (basis.times[FREE] - basis.times[2])[:, None, None]
    fading = np.exp(-((since / blend[:, None]) ** 2)) * (
        1 - _travel_times(basis)[FREE, None, None] ** 4
    )
    lines[FREE] += fading * (lines[2] + since * coasting - lines[FREE]) * (speed > 0)[:, None]
    return lines


def bends(problem: Problem, basis: Basis, spread: float, random: np.random.Generator) -> Array:
    """A bow to the right plus noise. Head-on robots never leave their symmetry unaided."""
    distance = straight_distances(problem)
    x, y, z = ((problem.goal - problem.start) / (distance[:, None] + 1e-12)).T
    right = np.column_stack([y + z * np.abs(z) ** 3, -x, np.zeros(len(x))])
    offset = right + 0.4 * spread * random.standard_normal(right.shape)
    offset *= np.minimum(problem.robot_radius * spread**0.5, distance / 8)[:, None]
    return np.asarray(np.sin(np.pi * _travel_times(basis))[:, None, None] ** 2 * offset)


def from_plan(problem: Problem, basis: Basis, lines: Array, earlier: Plan) -> tuple[Array, Array]:
    """Coefficients that follow an earlier plan, and which robots it is still of use to."""
    rows = {name: row for row, name in enumerate(earlier)}
    row = np.array([rows.get(name, -1) for name in problem.names])
    times = np.linspace(0.0, 1.0, 2 * basis.spans + 1)
    path = earlier.pieces.sample(times * earlier.duration)[:, row, :3] - problem.start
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
