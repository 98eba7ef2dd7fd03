"""Whether a robot that lags its commands can follow a trajectory.

To follow one, it must be commanded the velocity that it will need a response time later. Where that
command is beyond its limits, the robot falls behind by what is cut off. A quadrotor must
also tilt before its acceleration changes, and falls behind meanwhile.
"""

from __future__ import annotations

import numpy as np

from ...geometry.bezier import derivative
from ...model.kinds import LARGEST_FRAME
from ...model.limits import ACCEL, JERK, YAW, Limits, Z
from ...model.pieces import Pieces
from ...model.problem import Problem
from ...model.settings import RESPONSE_TIME
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array
from .timing import full_limits, pacing_limits

# Times acceleration and the squared response time: the error if that time is out by a tenth.
# A unicycle also turns up to a control period late, and is slow to steer back.
_MISJUDGED, _MISJUDGED_ON_WHEELS = 0.2, 0.5
_STEP, _MOST_STEPS = 0.025, 4000  # s
# Radii on top of the margin that the safety filter makes up for. It cannot move wheels sideways.
_TOLERATED, _TOLERATED_ON_WHEELS = 0.25, 0.06
_SLIGHT = 0.12  # radii of stray beyond the margin that need no more room
_GENTLE, _GENTLE_ON_WHEELS = 2.0, 1.6  # times a stray over the squared response time
# A jolt is the change of sideways acceleration within a short time. In MuJoCo a quadrotor strays by
# its square, times a constant plus so much for each m of the frame's radius.
_JOLT_TIME, _JOLT_STRAY, _JOLT_STRAY_PER_FRAME = 0.15, 5e-4, 0.0125
_JOLT_OVER_ACCEL = 1.77  # a route turns from 88% of its acceleration to as much braking
_SLOWER, _SLOWEST = 1.08, 6.0  # the step and the end of the search for a slowdown


def tolerated_stray(problem: Problem) -> Array:
    return np.asarray(
        problem.margin
        + np.where(problem.unicycle, _TOLERATED_ON_WHEELS, _TOLERATED) * problem.radius
    )


def slight_stray(problem: Problem) -> Array:
    return np.minimum(tolerated_stray(problem), problem.margin + _SLIGHT * problem.radius)


def _stray_per_jolt(radius: Array, response_time: float) -> Array:
    """A drone that is said to respond sooner than usual is taken to tilt sooner too."""
    usual = _JOLT_STRAY + _JOLT_STRAY_PER_FRAME * np.minimum(radius, LARGEST_FRAME)
    return np.asarray(usual * min(max(response_time, 1e-9) / RESPONSE_TIME, 1.0) ** 2)


def _gentle_jolt(problem: Problem, response_time: float) -> Array:
    jolt = np.sqrt(slight_stray(problem) / _stray_per_jolt(problem.radius, response_time))
    return np.where(problem.quadrotor, jolt, np.inf)


def _lagging_accel(problem: Problem) -> Array:
    lag = problem.scenario.planner.response_time
    share = np.where(problem.unicycle, _GENTLE_ON_WHEELS, _GENTLE)
    return np.asarray(share * slight_stray(problem) / max(lag, 1e-9) ** 2)


def gentle_accel(problem: Problem) -> Array:
    """The acceleration at which a robot strays only slightly, even on its way to max_speed."""
    jolt = _gentle_jolt(problem, problem.scenario.planner.response_time)
    return np.minimum(_lagging_accel(problem), jolt / _JOLT_OVER_ACCEL)


def trackable_limits(problem: Problem) -> Limits:
    """`full_limits`, with no acceleration or jerk that would make a robot stray."""
    limits, lag = full_limits(problem), problem.scenario.planner.response_time
    if not lag:
        return limits
    is_clipped = np.isfinite(problem.max_speed) | np.isfinite(problem.max_accel)
    accel = np.where(is_clipped, _lagging_accel(problem), np.inf)
    accel = np.minimum(limits.get(ACCEL, np.inf), accel)
    jolt = _gentle_jolt(problem, lag)
    is_harsh = 2 * accel > jolt * np.sqrt(tolerated_stray(problem) / slight_stray(problem))
    jerk = np.where(is_harsh, jolt / _JOLT_TIME, np.inf)
    jerk = np.minimum(limits.get(JERK, np.inf), jerk)
    gentle = {ACCEL: accel, JERK: jerk}
    return limits | {limit: bounds for limit, bounds in gentle.items() if bounds.min() < np.inf}


def gentle_limits(problem: Problem) -> Limits:
    limits = pacing_limits(problem)
    return limits | {ACCEL: np.minimum(limits[ACCEL], gentle_accel(problem))}


def may_stray(problem: Problem, response_time: float) -> Array:
    """Who could stray too far at all, given their limits."""
    speed = np.where(problem.unicycle, problem.max_speed, 0.0)
    turning = speed * np.where(problem.unicycle, problem.max_turn_rate, 0.0)
    clipped = problem.unicycle | np.isfinite(problem.max_speed) | np.isfinite(problem.max_accel)
    accel = np.where(clipped, problem.peak_accel, 0.0)
    return np.asarray(
        (accel / 2 + turning) > tolerated_stray(problem) / max(response_time, 1e-9) ** 2
    )


def may_jolt(problem: Problem, pieces: Pieces, response_time: float) -> Array:
    """The quadrotors whose acceleration may change quickly enough to matter."""
    most, first = _gentle_jolt(problem, response_time), pieces.first[:-1]
    if (2 * problem.peak_accel <= most).all():
        return np.zeros(len(problem), bool)
    accel = derivative(derivative(pieces.points[..., :Z], pieces.durations), pieces.durations)
    accel = accel[..., 0] + 1j * accel[..., 1]
    jumps = np.abs(accel[:, 0] - np.roll(accel[:, -1], 1))
    jumps[first] = np.maximum(np.abs(accel[first, 0]), np.abs(accel[pieces.first[1:] - 1, -1]))
    changes = np.abs(np.diff(accel)).max(1, initial=0.0) * (accel.shape[1] - 1)
    within = _JOLT_TIME / pieces.durations
    bounds = np.maximum.reduceat(jumps * np.ceil(within), first)
    bounds += np.maximum.reduceat(changes * within, first)
    peaks = np.maximum.reduceat(np.abs(accel).max(1), first)
    return np.asarray(np.minimum(bounds, 2 * peaks) > most)


def stray(
    problem: Problem,
    robot: int,
    trajectory: Trajectory,
    response_time: float,
    slowdown: float = 1.0,
) -> tuple[float, float]:
    """About how far in m, and when, the robot would be off a trajectory that is slowed down."""
    count = int(min(slowdown * trajectory.duration / _STEP, _MOST_STEPS)) + 2
    times = np.linspace(0.0, trajectory.duration, count)
    rates, step = trajectory(times, 1) / slowdown, slowdown * times[1]
    rates[0, YAW] = 0.0  # no robot is turning yet
    commands = rates[:-1] + response_time * np.diff(rates, axis=0) / step
    speeds = np.linalg.norm(commands[:, :YAW], axis=1)
    strays = [_backlog(speeds, problem.max_speed[robot], step)]
    if problem.unicycle[robot] or np.isfinite(problem.max_accel[robot]):
        accel = np.linalg.norm(np.diff(rates[:, :YAW], axis=0), axis=1) / step
        share = _MISJUDGED_ON_WHEELS if problem.unicycle[robot] else _MISJUDGED
        strays.append(share * response_time**2 * accel)
    if problem.quadrotor[robot]:
        sideways = trajectory(times[:-1], 2)[:, :Z] / slowdown**2
        steps = max(round(_JOLT_TIME / step), 1)
        before = np.tile(problem.start_acceleration[robot, :Z], (steps, 1))
        jolts = np.linalg.norm(sideways - np.vstack([before, sideways])[: len(sideways)], axis=1)
        jolts[-1] = max(jolts[-1], np.linalg.norm(sideways[-1]))  # it then stands
        strays.append(_stray_per_jolt(problem.radius[robot], response_time) * jolts**2)
    if problem.unicycle[robot]:
        yaw = trajectory(times[:-1])[:, YAW]
        forward = commands[:, 0] * np.cos(yaw) + commands[:, 1] * np.sin(yaw)
        strays.append(_backlog(-forward, -problem.min_speed[robot], step))
        unturned = _backlog(np.abs(commands[:, YAW]), problem.max_turn_rate[robot], step)
        sideways = np.minimum(unturned, 1.0) * np.abs(forward)
        # It drifts off its path for as long as it cannot catch up with the turn.
        drifted = np.cumsum(sideways) * step
        drifted -= np.maximum.accumulate(drifted * (unturned == 0))
        strays += [sideways * response_time, drifted]
    worst = np.max(strays, axis=0)
    return float(worst.max()), float(times[worst.argmax()])


def slowdown_needed(
    problem: Problem, robot: int, trajectory: Trajectory, response_time: float
) -> float:
    """The factor on time at which a robot can follow its trajectory."""
    slowdown, tolerated = 1.0, tolerated_stray(problem)[robot]
    while (
        slowdown < _SLOWEST
        and stray(problem, robot, trajectory, response_time, slowdown)[0] > tolerated
    ):
        slowdown *= _SLOWER
    return slowdown


def describe_stray(
    problem: Problem, robot: int, trajectory: Trajectory, response_time: float
) -> str:
    distance, time = stray(problem, robot, trajectory, response_time)
    return (
        f"with a response time of {response_time:g} s, {problem.names[robot]} would stray about "
        f"{distance:.2g} m at t = {time:.1f} s, with a margin of {problem.margin[robot]:g} m"
    )


def _backlog(commands: Array, limit: float, step: float) -> Array:
    """The integral of the excess over a limit, which is worked off again below it."""
    if limit == np.inf:
        return np.zeros(len(commands))
    total = np.cumsum(commands - limit) * step
    return np.asarray(total - np.minimum.accumulate(np.minimum(total, 0.0)))
