"""One period of any number of controllers, in one compiled call."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..geometry.angles import wrapped
from ..geometry.vectors import along, dot, masked, norm, scale, store, sub, vec
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import in_place, inner
from .guidance import choose_mode, drive
from .half_spaces import Obstacles, sweep_movers
from .intent import DOWNWASH, FORECAST, HEADING, POINTS, RADIUS, REFERENCE, STEP, TIME, YIELDS
from .progress import advance
from .reference import Curve, Curves, curve_of
from .safety import Scene, nearest_safe
from .servo import Servo, servo_command
from .tracking import Motion, Parts, hold, look, note_blocking, wanted_velocity


class Memory(NamedTuple):
    """Tables of records, with a row for each controller."""

    tracking: Array
    progress: Array
    safety: Array
    servo: Array


class Ways(NamedTuple):
    """Controller i has curve i, and the spheres from `first_sphere[i]` up to the next one's."""

    curves: Curves
    first_sphere: Array
    spheres: Array


class Inputs(NamedTuple):
    """Controller i hears the intents in `rows[first_row[i] : first_row[i + 1]]`."""

    time: float
    measured: Array  # rows of position, velocity and yaw
    steered: Array  # the same, of the model that an autopilot follows
    intents: Array
    first_row: Array
    rows: Array


@inner
def _motion(row: Array) -> Motion:
    return Motion(vec(row), (row[3], row[4], row[5]), row[6])


@inner
def _step(
    parts: Parts, time: float, states: tuple[Motion, Motion], curve: Curve, scene: Scene
) -> tuple[Vec, float]:
    """The safe velocity, and the turn rate."""
    own, progress, safety, reference, outlook = parts
    (measured, steered), still = states, (0.0, 0.0, 0.0)
    others = (safety.radius, safety.downwash), scene[0]
    advance(progress, curve, (time, steered.position), own.ahead, others, reference)
    if not progress.has_trajectory:
        hold(own, steered, reference)
    target, feedforward = vec(reference.poses[0]), vec(reference.feedforward)
    progress.error = norm(sub(target, steered.position))
    if own.is_wheeled:
        choose_mode(parts, measured.yaw, curve[0][-1])
    wanted = wanted_velocity(parts, time, steered, scene[0])
    progress.error = norm(sub(target, measured.position))
    heading = math.cos(measured.yaw), math.sin(measured.yaw), 0.0
    if own.is_off_path:
        feedforward = still
    elif own.is_wheeled:
        feedforward = scale(heading, dot(heading, feedforward))
        wanted = scale(heading, dot(heading, wanted))
    for k in range(POINTS):
        outlook.times[k] = time + own.ahead[k]
    look(parts, measured, wanted, feedforward, scene)
    if own.is_wheeled:
        return drive(parts, measured, wanted, heading, curve)
    reachable = masked(steered.velocity, vec(own.axes)), own.max_change
    safe, intervened = nearest_safe(
        outlook, wanted, vec(own.axes), reachable, (still, own.max_speed)
    )
    note_blocking(own, progress, sub(wanted, safe) if intervened else still)
    return safe, reference.feedforward[3] + own.gain * wrapped(reference.poses[0, 3] - steered.yaw)


@inner
def _write_intent(parts: Parts, time: float, velocity: Vec, intent: Array) -> None:
    own, progress, safety, reference, outlook = parts
    intent[TIME], intent[STEP], intent[YIELDS] = time, own.ahead[1], 1.0
    intent[RADIUS], intent[DOWNWASH] = safety.radius, safety.downwash
    store(intent[REFERENCE:], vec(reference.poses[0]))
    store(intent[HEADING:], vec(progress.heading))
    change = sub(velocity, vec(outlook.command))
    for k in range(POINTS):
        place = along(vec(outlook.forecast[k]), change, outlook.responses[k])
        store(intent[FORECAST + 3 * k :], place)


@inner
def _write_command(
    parts: Parts, servo: Servo, safe: tuple[Vec, float], moving: Vec, command: Array
) -> None:
    own, (velocity, turn) = parts.tracking, safe
    store(own.correction, sub(velocity, vec(parts.outlook.feedforward)))
    if not own.is_wheeled:
        moving = masked(moving, vec(own.axes))
        velocity = servo_command(servo, velocity, moving, parts.progress.lead)
    store(command, velocity)
    command[3] = min(max(turn, -own.max_turn_rate), own.max_turn_rate)


@in_place
def step_controllers(
    memory: Memory,
    ways: Ways,
    obstacles: Obstacles,
    inputs: Inputs,
    scratch: tuple[Array, Array],
    which: tuple[int, int],
    results: tuple[Array, Array],
) -> None:
    """`which` is the first and the end. It fills in their commands and their intents."""
    time, elapsed, horizon = inputs.time, inputs.time - memory.safety[0].obstacle_epoch, 0.0
    for i in range(which[0], which[1]):
        horizon = max(horizon, memory.tracking[i].ahead[-1])
    sweep_movers(obstacles, elapsed, elapsed + horizon)
    for i in range(which[0], which[1]):
        own = memory.tracking[i]
        parts = Parts(own, memory.progress[i], memory.safety[i], scratch[0][0], scratch[1][0])
        measured = _motion(inputs.measured[i])
        steered = measured if own.is_wheeled else _motion(inputs.steered[i])
        heard = inputs.intents, inputs.rows[inputs.first_row[i] : inputs.first_row[i + 1]]
        scene = heard, ways.spheres[ways.first_sphere[i] : ways.first_sphere[i + 1]], obstacles
        safe = _step(parts, time, (measured, steered), curve_of(ways.curves, i), scene)
        _write_intent(parts, time, safe[0], results[1][i])
        _write_command(parts, memory.servo[i], safe, steered.velocity, results[0][i])
