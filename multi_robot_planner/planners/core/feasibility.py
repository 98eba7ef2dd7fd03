"""Refusing, with the reason, what evidently cannot be planned."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np

from ...certify.ends import END_TOLERANCE
from ...certify.figures import describe_margins, relaxed_margins
from ...certify.motion import LIMIT_TOLERANCE
from ...certify.unicycle import ALONG_TOLERANCE, SLIP
from ...geometry.broad_phase import close_pairs
from ...model.limits import ACCEL, JERK, Z
from ...model.problem import PAD_RADIUS, TOUCH, Problem
from ...model.thrust import envelope, most_along
from ...runtime.arrays import Array
from ...runtime.errors import InfeasibleError, listed
from ..motion.lift import on_pads
from ..motion.timing import UP, least_time, limits_along, straight_distances, turns

_MOST_REASONS = 5
_MOST_PAIRS = 100
_SAMPLES = 500  # of a reference, beside its rows
# The certifier's tolerances let a plan be this much quicker than the limits strictly allow.
_TIME_TOLERANCE = 1.001

_log = logging.getLogger(__name__)


def refuse_impossible_ends(problem: Problem, warns: bool = True) -> None:
    reasons = [
        *_misplaced(problem, "start", problem.start, 0.0),
        *_misplaced(problem, "goal", problem.goal, np.inf),
        *_blocked_pads(problem),
        *_bad_start_states(problem),
        *_outside_corridors(problem),
    ]
    if reasons:
        raise InfeasibleError(listed(reasons, _MOST_REASONS, "; "))
    if warns and len(problem.relaxed.others) and (margins := relaxed_margins(problem)):
        who = describe_margins(margins)
        _log.warning("No room for the full margin at a start or goal; planning with less: %s", who)


def time_shortage(problem: Problem) -> str | None:
    """Why the duration is too short even for straight lines, if it is."""
    if problem.duration is None:
        return None
    moves = problem.goal - problem.start
    jerk = np.where(problem.unicycle, np.inf, problem.stated_limits[JERK])
    accel, jerk = np.where(problem.starts_moving, np.inf, [problem.peak_accel, jerk])
    needed = least_time(straight_distances(problem), problem.max_speed, accel, jerk)
    if moves[:, Z].any():
        climb = limits_along(problem.limits, moves * UP)[0]
        needed = np.maximum(needed, least_time(np.abs(moves[:, Z]), climb, accel, jerk))
    needed = np.maximum(needed, np.abs(turns(problem)[1]) / problem.max_turn_rate)
    late = needed > problem.duration * _TIME_TOLERANCE
    if not late.any():
        return None
    slowest = np.argsort(-needed)[: late.sum()]
    who = listed([f"{problem.names[i]} needs at least {needed[i]:.4g} s" for i in slowest], 3)
    return f"the duration of {problem.duration:g} s is too short for the limits: {who}"


def _misplaced(problem: Problem, end: str, points: Array, time: float) -> Iterator[str]:
    names, radius = problem.names, problem.radius
    outside = np.maximum(problem.bounds[0] - points, points - problem.bounds[1]).max(1)
    for i in np.flatnonzero(outside > TOUCH).tolist():
        yield f"the {end} of {names[i]} is {outside[i]:.4g} m outside the bounds"
    for i in np.flatnonzero(points[:, Z] < problem.floor - TOUCH).tolist():
        yield f"the {end} of {names[i]} is {problem.floor[i] - points[i, Z]:.4g} m below the floor"
    for i, obstacle, depth in _overlaps(problem, points, radius - TOUCH, time):
        yield f"at its {end}, {names[i]} overlaps {obstacle} by {depth + TOUCH:.4g} m"
    first, second, distance = close_pairs(points, radius - TOUCH / 2, problem.downwash)
    for i, j, apart in zip(first[:_MOST_PAIRS], second, distance, strict=False):
        overlap = radius[i] + radius[j] - apart
        yield f"the {end}s of {names[i]} and {names[j]} overlap by {overlap:.4g} m"


def _overlaps(
    problem: Problem, points: Array, radius: Array, time: float
) -> Iterator[tuple[int, str, float]]:
    """Each robot that is nearer than its radius to an obstacle: the nearest, and by how much."""
    robots, shapes, distances = problem.world.close(points, radius, time)
    order = np.argsort(distances) if len(robots) else robots
    for k in order[np.unique(robots[order], return_index=True)[1]] if len(robots) else ():
        yield robots[k], problem.world.describe(shapes[k]), radius[robots[k]] - distances[k]


def _blocked_pads(problem: Problem) -> Iterator[str]:
    """A drone that has to leave its pad must have room above it."""
    lifts = on_pads(problem)
    if not lifts.any():
        return
    apart = np.linalg.norm((problem.goal - problem.start)[:, :Z], axis=1)
    lifts &= apart > 2 * PAD_RADIUS
    for i in np.flatnonzero(lifts.any(0) & (problem.lift > problem.bounds[1, Z] + TOUCH)).tolist():
        yield f"the lift_height of {problem.names[i]} is above the bounds; lower it, or make it 0"
    still = problem.changed(world=problem.world.standing_still())
    for end, pads, low in zip(("start", "goal"), (problem.start, problem.goal), lifts, strict=True):
        above = np.column_stack([pads[:, :Z], np.maximum(problem.lift, pads[:, Z])])
        for i, obstacle, _ in _overlaps(still, above, problem.radius - PAD_RADIUS, 0.0):
            if low[i]:
                yield f"{obstacle} leaves {problem.names[i]} no room for lift_height at its {end}"


def _outside_corridors(problem: Problem) -> Iterator[str]:
    for i in np.flatnonzero(problem.follows & (problem.corridor < np.inf)).tolist():
        if cause := _why_no_room(problem, i, problem.corridor[i] + END_TOLERANCE):
            yield f"{problem.names[i]} cannot stay in its corridor: {cause}"


def _why_no_room(problem: Problem, robot: int, width: float) -> str:
    """An end is too far from the reference, or that is too deep in an obstacle, or too fast."""
    reference, radius = problem.follow[robot], problem.radius[robot]
    assert reference is not None
    times = np.union1d(reference.rows[:, 0], np.linspace(0.0, reference.duration, _SAMPLES))
    places = reference(times)
    for end, row in (("start", 0), ("goal", -1)):
        if (distance := np.linalg.norm(places[row] - getattr(problem, end)[robot])) > width:
            return f"its {end} is {distance:.4g} m from its reference"
    distances = problem.world.nearest(places, radius).distance
    if radius - distances.min() > width:
        needed, time = radius - distances.min(), times[distances.argmin()]
        return f"at t = {time:.4g} s, an obstacle keeps it {needed:.3g} m from its reference"
    for step in 2 ** np.arange(len(times).bit_length() - 1):
        ways = np.linalg.norm(places[step:] - places[:-step], axis=1) - 2 * width
        beyond = ways - problem.max_speed[robot] * _TIME_TOLERANCE * (times[step:] - times[:-step])
        if beyond[k := beyond.argmax()] > 0:
            return f"from t = {times[k]:.4g} to {times[k + step]:.4g} s, it would exceed max_speed"
    return ""


def _bad_start_states(problem: Problem) -> Iterator[str]:
    """Only states that no certified plan could pass through."""
    if not problem.moving:
        return
    names, states = problem.names, ("start_velocity", "start_acceleration")
    for limit, bounds in problem.norm_limits.items():
        if limit.on_position and limit.order <= len(states):
            state = states[limit.order - 1]
            for i in np.flatnonzero(
                limit.demand(getattr(problem, state)) > bounds * LIMIT_TOLERANCE
            ).tolist():
                yield f"the {state} of {names[i]} exceeds its {limit.key}"
    pushing = np.linalg.norm(problem.start_acceleration, axis=1)
    directions = problem.start_acceleration / (pushing[:, None] + 1e-300)
    for limit, bounds in envelope(problem.thrust).items():
        most = most_along({limit: bounds}, directions) * LIMIT_TOLERANCE
        for i in np.flatnonzero(pushing > most).tolist():
            yield f"the start_acceleration of {names[i]} breaks its {limit.key}"
    sinking = np.maximum(-problem.start_velocity[:, Z] - END_TOLERANCE, 0.0)
    drop = sinking**2 / (2 * problem.peak_accel * LIMIT_TOLERANCE)
    room = problem.start[:, Z] - problem.floor
    for i in np.flatnonzero((drop > room + TOUCH) & (room > -TOUCH)).tolist():
        yield (
            f"{names[i]} needs {drop[i]:.3g} m to stop descending, and starts {room[i]:.3g} m "
            f"above the floor, which is at {problem.floor[i]:g} m"
        )
    stated = problem.stated_speed()
    for i in np.flatnonzero(problem.unicycle).tolist():
        velocity, yaw, kind = problem.start_velocity[i], problem.start_yaw[i], problem.kinds[i]
        top = stated[i] if np.isfinite(stated[i]) else np.linalg.norm(velocity)
        slip = velocity - kind.nearest_velocity(velocity, yaw, problem.min_speed[i])
        # It may slip sideways and backwards at once.
        if np.linalg.norm(slip) > 2**0.5 * SLIP * top + END_TOLERANCE:
            yield f"the start_velocity of {names[i]} is not one that it can drive at start_yaw"
        along = kind.nearest_velocity(problem.start_acceleration[i], yaw, -np.inf)
        if np.linalg.norm(along) > problem.peak_accel[i] * ALONG_TOLERANCE:
            yield f"the start_acceleration of {names[i]} exceeds its {ACCEL.key}"
