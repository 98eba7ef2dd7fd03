"""Dividing trajectories into legs that each go from rest to rest."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..geometry.bezier import interpolation
from ..model.limits import JERK, YAW
from ..model.problem import Problem
from ..model.trajectory import MAX_DEGREE, Trajectory, between
from ..runtime.arrays import Array

_STILL, _SAME_TIME = 1e-6, 1e-5  # m/s, and s
_SQUEEZES = (16, 8, 4, 2, 1)  # pieces that a refit is asked to replace by one, in turn
# A stop takes so many times speed over acceleration, and the root of so many times it over jerk.
_STOP_RAMPS, _STOP_JERKS, _SHORTEST_STOP = 4.5, 20.0, 1.0
_RAMP_PIECES, _SPEED_SAMPLES = 4, 2000
_SLIVER = 0.01  # s
_TOGETHER = "The whole fleet rests between legs, so all must start each together."
_ALONE = "Start each for all robots together; those who have fewer wait."


class Division(NamedTuple):
    legs: dict[int, list[Trajectory]]
    how: str = ""  # they must be flown


def divisions(
    problem: Problem, ways: Mapping[int, Trajectory], most: int, may_stop: bool
) -> Iterator[Division]:
    """The ways whole, and then ever more cut up, while a leg has more than `most` pieces."""
    yield Division({i: [way] for i, way in ways.items()})
    if max(len(way.durations) for way in ways.values()) <= most:
        return
    end = max(way.duration for way in ways.values())
    cuts = _needed(_common_rests(list(ways.values())), list(ways.values()), most)
    legs = {i: _cut(way, [0.0, *cuts, end]) for i, way in ways.items()}
    if cuts:
        yield Division(legs, _TOGETHER)
    if not may_stop:
        own = {i: _needed(rests(way)[:, 1], [way], most) for i, way in ways.items()}
        if any(len(each) > len(cuts) for each in own.values()):
            yield Division(
                {i: _cut(ways[i], [0.0, *own[i], ways[i].duration]) for i in ways}, _ALONE
            )
        return
    sizes = np.array([[len(each.durations) for each in own] for own in legs.values()]).max(0)
    ramp, tried = _stopping_time(problem, ways), [[1] * len(sizes)]
    longest = np.diff([0.0, *cuts, end]) // ramp
    for squeeze in _SQUEEZES:
        if (
            parts := np.ceil(sizes / most / squeeze).clip(1, longest.clip(1)).astype(int).tolist()
        ) not in tried:
            tried.append(parts)
            stopping = {
                i: [
                    each
                    for leg, count in zip(own, parts, strict=True)
                    for each in _with_stops(leg, count, ramp)
                ]
                for i, own in legs.items()
            }
            yield Division(stopping, f"Stops have been added for that. {_TOGETHER}")


def is_still(way: Trajectory) -> Array:
    """For each piece, whether it keeps its place. It may turn meanwhile."""
    return np.asarray(np.ptp(way.control_points[..., :YAW], axis=1).max(1) < 1e-9)


def rests(way: Trajectory) -> Array:
    """The times from which, and until which, it is at rest. The last rest has no end."""
    knots, still = way.knots, is_still(way)
    at_rest = np.abs(way(knots[1:-1], 1)[:, :YAW]).max(1, initial=0.0) < _STILL
    at_rest = np.concatenate([[True], at_rest, [True]])
    begins, ends = (
        knots[at_rest & ~np.append(False, still)],
        knots[at_rest & ~np.append(still, False)],
    )
    return np.column_stack([begins, np.append(ends[:-1], np.inf)])


def _common_rests(ways: Sequence[Trajectory]) -> Array:
    """The last moment of each time for which all are at rest."""
    spans = [rests(way) for way in ways]
    times = np.unique(np.concatenate([each[:, 1] for each in spans]))
    for begins, ends in (each.T for each in spans):
        own = begins.searchsorted(times + _SAME_TIME) - 1
        times = times[times <= ends[own] + _SAME_TIME]
    return np.asarray(times)


def _needed(times: Array, ways: Sequence[Trajectory], most: int) -> list[float]:
    """Few of the times, but enough that a leg of more than `most` pieces has none in it."""
    end, cuts = max(way.duration for way in ways), [0.0]
    inside = times[(times > _SHORTEST_STOP / 10) & (times < end - _SHORTEST_STOP / 10)].tolist()
    for time, following in pairwise([*inside, end]):
        size = max(np.ptp(way.knots.searchsorted([cuts[-1], following])) for way in ways)
        if size >= most - 1 and time - cuts[-1] > _SHORTEST_STOP / 10:
            cuts.append(time)
    return cuts[1:]


def _cut(way: Trajectory, times: list[float]) -> list[Trajectory]:
    return [between(way, *span) for span in pairwise(times)]


def _stopping_time(problem: Problem, ways: Mapping[int, Trajectory]) -> float:
    """Over which the fleet's clock may slow to a stop, and add little to its accelerations."""
    times = [_SHORTEST_STOP]
    for i, way in ways.items():
        speed = np.linalg.norm(
            way(np.linspace(0, way.duration, _SPEED_SAMPLES), 1)[:, :3], axis=1
        ).max()
        times += [
            _STOP_RAMPS * speed / problem.max_accel[i],
            math.sqrt(_STOP_JERKS * speed / problem.limits[JERK][i]),
        ]
    return float(max(times))


def _with_stops(way: Trajectory, count: int, ramp: float) -> Iterator[Trajectory]:
    """In equal parts, on a clock that slows to a stop between them. Paths and clearances stay."""
    if count == 1:
        yield way
        return
    for k, span in enumerate(pairwise(np.linspace(0.0, way.duration, count + 1).tolist())):
        yield _eased(between(way, *span), ramp * (k > 0), ramp * (k < count - 1))


def _eased(way: Trajectory, before: float, after: float) -> Trajectory:
    """Its clock speeds up from a stop, and slows to one, over these times."""
    total = way.duration + (before + after) / 2

    def lost(times: Array, ramp: float) -> Array:
        s = np.minimum(times / (ramp or 1.0), 1.0)
        return ramp * (s - s**3 + s**4 / 2)

    def phase(times: Array) -> Array:
        return times - lost(times, before) - after / 2 + lost(total - times, after)

    low, high = np.zeros(len(way.knots) - 2), np.full(len(way.knots) - 2, total)
    for _ in range(60):
        middle = (low + high) / 2
        is_early = phase(middle) < way.knots[1:-1]
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    steps = np.linspace(0.0, 1.0, _RAMP_PIECES + 1)
    extra = np.append(before * steps, total - after * steps)
    is_apart = np.abs(extra[:, None] - low).min(1, initial=np.inf) > _SLIVER
    knots = np.unique(np.concatenate([[0.0, total], low, extra[is_apart]]).round(9))
    nodes, fit = interpolation(MAX_DEGREE)
    values = way(phase(knots[:-1, None] + np.diff(knots)[:, None] * nodes))
    return Trajectory(np.diff(knots), values[:, :1] + fit @ (values - values[:, :1]))
