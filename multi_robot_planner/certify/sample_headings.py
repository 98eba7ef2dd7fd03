"""Whether samples are those of a unicycle, which moves only along its heading."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..model.limits import TURN_RATE, YAW
from ..model.problem import Problem
from ..runtime.arrays import Array
from .ends import YAW_TOLERANCE
from .sample_rates import Excess, Samples, largest
from .unicycle import SLIP

_STRIDES = 1, 2, 4, 8, 16, 32


def heading_excesses(
    problem: Problem, robot: int, samples: Samples
) -> Iterator[tuple[str, Excess]]:
    """Each kind of violation, which is one only if its amount is above 0."""
    places, times = samples.poses[:, 0] + 1j * samples.poses[:, 1], samples.times
    fastest = float((np.abs(np.diff(places)) / np.diff(times)).max())
    slip = SLIP * (problem.scenario.robots[robot].max_speed or fastest)
    for stride in (each for each in _STRIDES if each < len(times)):
        chords, spans = places[stride:] - places[:-stride], times[stride:] - times[:-stride]
        errors = samples.errors[stride:, 0] + samples.errors[:-stride, 0] + slip * spans
        if samples.has_yaw:
            yield from _against_yaw(problem.min_speed[robot], samples, stride, chords, errors)
        else:
            moves = np.flatnonzero(np.abs(chords) > 2 * errors)
            doubts = np.arcsin(errors[moves] / np.abs(chords[moves]))
            seen = np.column_stack(
                [np.angle(chords[moves]), doubts, times[moves], times[moves + stride]]
            )
            yield TURN_RATE.key, _turning(problem, robot, seen, float(times[-1]), stride)


def _against_yaw(
    min_speed: float, samples: Samples, stride: int, chords: Array, errors: Array
) -> Iterator[tuple[str, Excess]]:
    yaw, times = samples.poses[:, YAW], samples.times
    turns = np.pad(np.abs(np.diff(yaw)), 1)
    # Between two samples it may turn as much as it does in the steps beside them.
    turned = np.append(0.0, np.cumsum(np.maximum(turns[:-2], np.maximum(turns[1:-1], turns[2:]))))
    swing = (turned[stride:] - turned[:-stride]) / 2 + samples.errors[:, 1].max()
    driven = np.append(
        0.0, np.cumsum(np.linalg.norm(np.diff(samples.poses[:, :2], axis=0), axis=1))
    )
    errors = errors + (driven[stride:] - driven[:-stride]) * np.minimum(swing, 1.0)
    own, spans = (
        chords * np.exp(-0.5j * (yaw[stride:] + yaw[:-stride])),
        times[stride:] - times[:-stride],
    )
    yield "slide", largest((np.abs(own.imag) - errors) / spans, times)
    yield "min_speed", largest(min_speed - (own.real + errors) / spans, times)


def _turning(problem: Problem, robot: int, seen: Array, end: float, stride: int) -> Excess:
    """With no yaw, by rows of a direction of travel, its doubt, and from and until when."""
    first = [problem.start_yaw[robot], YAW_TOLERANCE, 0.0, 0.0]
    last = [problem.goal_yaw[robot], YAW_TOLERANCE, end, end]
    rows = np.vstack([first, seen, *([] if math.isnan(last[0]) else [last])])
    period = math.pi if problem.min_speed[robot] < 0 else math.tau
    found = 0.0, 0.0
    for apart in (1, 2 * stride, 8 * stride, 32 * stride):
        before, after = rows[:-apart], rows[apart:]
        turns = np.abs((after[:, 0] - before[:, 0] + period / 2) % period - period / 2)
        rates = (turns - before[:, 1] - after[:, 1]) / (after[:, 3] - before[:, 2])
        found = max(found, largest(rates - problem.max_turn_rate[robot], before[:, 2]))
    return found
