"""Drones that are packed at an end, or that land on their own pads in hundreds, go in stages.

Scaling a formation up never brings two robots closer, nor does coming straight down to pads that
are clear of each other. So those stages need no search, and leave the optimiser a roomier problem.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...certify.certifier import contacts
from ...geometry.broad_phase import close_pairs
from ...model.limits import DESCENT, SPEED, Z
from ...model.pieces import Pieces
from ...model.problem import Problem
from ...runtime.arrays import Array
from ..core.budget import Budget, failure_ignored
from ..core.gate import Gate
from ..core.strategy import Attempts, Options, Stall
from ..motion.lift import cruising_space, on_pads, stays_over_pad
from ..motion.timing import UP, limits_along, pacing_limits

STAGES = "stages"
_MANY_LANDING = 200
_TOUCHING, _HEMMED_IN = 1.005, 1.5  # times the distance to keep, and such pairs for each robot
_PACKED, _OPENED = 1.04, 1.2  # times the distance to keep, between neighbours
_MANY = 0.25  # such pairs for each robot
_ROUNDS = 2  # of the strategies, for the middle stage
_ABOVE_LIFT = 1.0  # safe radii
# Above the pads each robot gets so many cubes as wide as it is; a small fleet needs fewer layers.
_VOLUME, _LAYERS_PER_ROOT = 12.0, 0.3
# A block is solid with so many pairs a robot within so many times the distance to keep.
_SOLID, _NEIGHBOURS = 5.0, 1.8
_WIDEST = 2.5  # the most that it is widened by
_SINKING = 0.5  # of max_descent, while the robots cross
_PEAK_ACCEL, _PEAK_JERK = 1.5, 6.0  # of an eased ramp, times v / t and v / t²
_SHORTEST_MOVE = 1e-3  # m, that the pace is set for
_LEAST_CRUISE = 0.02  # of the way


def needs_stages(problem: Problem) -> bool:
    """Whether the optimiser would stall, or do worse. Otherwise it goes first."""
    return not problem.planar.any() and (
        _lands_in_layers(problem)
        or any(
            _neighbours(problem, ends, _TOUCHING) >= _HEMMED_IN
            for ends in (problem.start, problem.goal)
        )
    )


def _lands_in_layers(problem: Problem) -> bool:
    return bool((on_pads(problem)[1] & ~stays_over_pad(problem)).sum() >= _MANY_LANDING)


def _neighbours(problem: Problem, places: Array, factor: float) -> float:
    """The pairs for each robot that are within so many times the distance to keep."""
    return len(close_pairs(places, factor * problem.safe_radius, problem.downwash)[0]) / len(places)


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    """There is one if the problem is of that kind, and there is room."""
    if options.is_outermost and gate.best is None:
        _plan_in_stages(gate, budget, options)
        yield from [Stall.STUCK] * (gate.best is not None)


def _plan_in_stages(gate: Gate, budget: Budget, options: Options) -> None:
    problem = gate.problem
    if not gate.scalable or problem.planar.any():
        return
    low = on_pads(problem)
    lands = low[1] & ~(stays_over_pad(problem) & low[0])
    first, last = (_opened(problem, ends) for ends in (problem.start, problem.goal))
    if _lands_in_layers(problem) or (len(last) > 1 and lands.any()):
        first[1:] = _widened(problem, first, problem.goal[lands])
        last = _above_pads(problem, first[-1], last, lands)
    if len(first) == len(last) == 1:
        return
    if options.tries_straight and _adopt(gate, straight(problem, problem.start, problem.goal)):
        return
    before, after = (
        [straight(problem, *ends) for ends in pairwise(way)] for way in (first, last[::-1])
    )
    if any(contacts(problem, each) for each in (*before, *after)):
        return
    free = np.full(len(problem), np.nan)
    task = problem.changed(
        start=first[-1], goal=last[-1], start_yaw=free, goal_yaw=free, duration=None
    )
    middle = Gate(task.changed(stated_limits=problem.limits | {SPEED: _top_speeds(problem)}))
    with failure_ignored():
        inner = replace(options, warm_start=None, is_outermost=False)
        options.engine.propose(middle, budget, inner, _ROUNDS)
    if middle.best is not None:
        _adopt(gate, _in_turn([*before, middle.best.pieces, *after]))


def _adopt(gate: Gate, pieces: Pieces) -> bool:
    """Only if it is proved and in time, so that the other planners start afresh otherwise."""
    own = Gate(gate.problem)
    own.submit(pieces, STAGES)
    if own.best is not None:
        gate.keep(own.best)
    return own.best is not None


def straight(problem: Problem, start: Array, goal: Array) -> Pieces:
    """All robots go along straight lines, always the same share of the way, as fast as all can."""
    moves = goal - start
    lengths = np.linalg.norm(moves, axis=1) + _SHORTEST_MOVE
    speed, accel, jerk = (
        float((each / lengths).min()) for each in limits_along(pacing_limits(problem), moves)
    )
    ramps = 1 - _LEAST_CRUISE
    speed = min(
        speed, (ramps * accel / _PEAK_ACCEL) ** 0.5, (ramps**2 * jerk / _PEAK_JERK) ** (1 / 3)
    )
    ramp = max(_PEAK_ACCEL * speed / accel, (_PEAK_JERK * speed / jerk) ** 0.5)
    rise = speed * ramp * np.array([0.0, 0.0, 0.0, 0.25, 0.5])
    shares = np.array([rise, np.linspace(rise[-1], 1 - rise[-1], len(rise)), 1 - rise[::-1]])
    points = np.zeros((len(moves), *shares.shape, 4))
    points[..., :3] = start[:, None, None] + shares[..., None] * moves[:, None, None]
    return Pieces.in_step(np.array([ramp, 1 / speed - ramp, ramp]), points)


def _top_speeds(problem: Problem) -> Array:
    return np.where(
        np.isfinite(problem.max_speed), problem.max_speed, pacing_limits(problem)[SPEED]
    )


def _opened(problem: Problem, places: Array) -> list[Array]:
    """The places and, if they are packed, those after any climb from the pads and after scaling."""
    if _neighbours(problem, places, _PACKED) < _MANY:
        return [places]
    is_low, way = places[:, Z] < problem.lift, [places]
    if is_low.any():
        climb = (problem.lift + _ABOVE_LIFT * problem.safe_radius - places[:, Z])[is_low].max()
        way.append(places + climb * UP)
    origin, box = np.append(places[:, :Z].mean(0), way[-1][:, Z].min()), cruising_space(problem)
    scaled = origin + _OPENED * (way[-1] - origin)
    shift = (box[:, :3] - scaled).max(0).clip(0) - (scaled - box[:, 3:]).max(0).clip(0)
    return [*way, scaled + shift]


def _widened(problem: Problem, way: list[Array], pads: Array) -> list[Array]:
    """The way on from the starts. A solid block first spreads out over the pads."""
    places = way[-1]
    middle, sizes = places[:, :Z].mean(0), np.ptp(places[:, :Z], axis=0) + problem.safe_radius.max()
    factors = np.clip(np.ptp(pads[:, :Z], axis=0) / sizes, 1.0, _WIDEST)
    wide = np.column_stack([middle + factors * (places[:, :Z] - middle), places[:, Z]])
    is_inside = ((wide >= problem.bounds[0]) & (wide <= problem.bounds[1])).all()
    is_solid = _neighbours(problem, places, _NEIGHBOURS) > _SOLID and not on_pads(problem)[0].any()
    return [wide] if is_solid and is_inside and factors.max() > _OPENED else way[1:]


def _above_pads(problem: Problem, start: Array, way: list[Array], lands: Array) -> list[Array]:
    """The way back from the goals, with those who land at many heights, so that they can cross."""
    pads, width = problem.goal[lands], 2 * float(problem.safe_radius[lands].max())
    area = float((np.ptp(pads[:, :Z], axis=0) + width).prod()) / len(pads)
    layers = min(_VOLUME * width**2 / area, _LAYERS_PER_ROOT * len(pads) ** 0.5)
    heights = start[lands, Z]
    order = np.lexsort((np.random.default_rng(0).random(len(pads)), (heights / width).round()))
    lowest = (problem.lift + _ABOVE_LIFT * problem.safe_radius)[lands]
    depth = min(layers * width * problem.downwash.max(), (problem.bounds[1, Z] - lowest).min())
    crossing = (np.linalg.norm((way[-1] - start)[:, :Z], axis=1) / _top_speeds(problem)).max()
    sinking = np.minimum(problem.limits[DESCENT], _top_speeds(problem))[lands] * crossing * _SINKING
    staged = np.maximum(lowest + depth * order.argsort() / len(pads), heights - sinking)
    above, opened = problem.goal.copy(), way[-1].copy()
    above[lands, Z] = opened[lands, Z] = staged
    return [problem.goal, above, opened][: 2 + (len(way) > 1)]


def _in_turn(stages: list[Pieces]) -> Pieces:
    """In each, all robots take the same time or stand for the rest."""
    padded = []
    for each in stages:
        waits = each.arrivals().max() - each.arrivals()
        padded += [(np.arange(len(waits)), each), Pieces.pauses(each.last_poses(), waits)]
    return Pieces.chained(padded)
