"""Crazyswarm2 trajectories that fit the robot's memory, and pass the proof as it stores them."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np

from ..certify.ends import DURATION_TOLERANCE
from ..certify.flown import FEWEST_PIECES, MOST_PIECES
from ..model.limits import Z
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.trajectory import Trajectory, between, joined
from ..runtime.arrays import Array
from ..runtime.errors import NoPlanError
from ..runtime.threads import shared_out
from .crazyflie_csv import to_rows
from .flown_files import Flown
from .legs import Division, divisions

_SLIGHT_SLOWDOWNS, _SLOWDOWNS = (1.0, 1.03, 1.07), (1.15, 1.3, 1.6)
# m by which the fleet is moved off what rounding takes it into; an end may be 1 mm off.
_NUDGES = (0.0, 1e-6, 1e-5, 1e-4, 4e-4)
_NUDGED_OFF = ("bounds", "floor", "lift_height", "robot")
_EXACT_PIECE = 4.0  # s; single precision holds up to twice this within the duration's tolerance
_PACES = (1.0, 0.96)  # that a refit is held to; a plan that follows references cannot be slowed
_SMOOTHNESS = (5, 3, 2)  # continuous derivatives of a refit; fewer let it follow more closely

_log = logging.getLogger(__name__)


class _Fit(NamedTuple):
    """A robot's whole trajectory, and the pieces at which its later legs begin."""

    way: Trajectory
    cuts: list[int]


def crazyflie_legs(plan: Plan, problem: Problem, scenario: Scenario) -> dict[str, list[Array]]:
    """The rows of each drone's legs, which `check` passes as they will be stored."""
    flying = np.flatnonzero(~problem.planar).tolist()
    fixed, cause = _what_fixes_the_pace(problem), "a robot has too many waypoints between its rests"
    ways = {i: plan.pieces.trajectory(i) for i in flying}
    for division in divisions(problem, ways, MOST_PIECES, may_stop=not fixed):
        for fits, slowdowns in _by_slowdown(_fits(problem, division), bool(fixed)):
            rows, cause = _proved_rows(plan, problem, scenario, fits, list(slowdowns), fixed)
            if rows:
                if division.how:
                    count = max(len(each.cuts) for each in fits.values()) + 1
                    _log.warning(
                        "The plan is split into %d legs, each from rest to rest. %s",
                        count,
                        division.how,
                    )
                return rows
    raise NoPlanError(f"the plan does not fit {MOST_PIECES} single-precision pieces a leg: {cause}")


def _by_slowdown(
    fits: Iterator[dict[int, _Fit]], is_fixed: bool
) -> Iterator[tuple[dict[int, _Fit], Sequence[float]]]:
    """A less smooth fit is better than a much slower one."""
    tried = []
    for each in fits:
        tried.append(each)
        yield each, _SLIGHT_SLOWDOWNS[: 1 if is_fixed else None]
    yield from ((each, _SLOWDOWNS) for each in tried if not is_fixed)


def _proved_rows(
    plan: Plan,
    problem: Problem,
    scenario: Scenario,
    fits: dict[int, _Fit],
    slowdowns: list[float],
    fixed: str,
) -> tuple[dict[str, list[Array]], str]:
    """Slowed or nudged if need be; or none, and why."""
    nudges = list(_NUDGES)
    fitted, crowded = {i: each.way for i, each in fits.items()}, False
    while slowdowns and nudges:
        rows = {
            problem.names[i]: np.split(
                to_rows(Trajectory(way.durations * slowdowns[0], way.control_points)), fits[i].cuts
            )
            for i, way in _nudged(problem, fitted, nudges[0], crowded).items()
        }
        flown = Flown({}, rows, True)
        verdict = flown.certify(problem, plan)
        if verdict and len(rows) < len(plan):  # the ground robots may also stay where they are
            verdict = flown.certify(*flown.matched(scenario))
        if verdict:
            if slowdowns[0] > 1:
                _log.warning(
                    "The refitted fleet flies %.0f%% longer, to keep its limits.",
                    100 * slowdowns[0] - 100,
                )
            return rows, ""
        faults = [each for each in verdict.violations if not each.kind.startswith(("max_", "min_"))]
        if not all(each.kind in _NUDGED_OFF and each.amount < _NUDGES[-1] for each in faults):
            break
        crowded |= any(each.kind == "robot" for each in faults)
        (nudges if faults else slowdowns).pop(0)
    why = f", and {fixed} forbids slowing down" if fixed and not faults else ""
    return {}, f"{(faults or verdict.violations)[0]}{why}"


def _what_fixes_the_pace(problem: Problem) -> str:
    """A fleet is slowed only as a whole, and only if nothing has been promised its timing."""
    promises = {
        "the duration": problem.duration is not None,
        "an obstacle's path": len(problem.world.moving.shapes) > 0,
        "a waypoint's time": any(each.time is not None for via in problem.via for each in via),
        "a reference to follow": problem.follows.any(),
        "a formation's duration": any(each.duration for each in problem.formations),
        "a start_velocity or start_acceleration": problem.moving,
        "sharing the plan with ground robots": problem.planar.any(),
    }
    return next((what for what, holds in promises.items() if holds), "")


def _fits(problem: Problem, division: Division) -> Iterator[dict[int, _Fit]]:
    """The legs in few enough pieces: the smoothest fit first, then ever closer ones."""
    exact = {i: _joined_legs(own, problem.duration) for i, own in division.legs.items()}
    long = [
        i
        for i, (way, cuts) in exact.items()
        if np.diff([0, *cuts, len(way.durations)]).max() > MOST_PIECES
    ]
    if not long:
        yield exact
        return
    from .mission_refit import refitted_legs  # SciPy is slow to import

    pieces = MOST_PIECES - (problem.duration is not None)  # `_storable` may need one more
    for smoothness, pace in product(_SMOOTHNESS, _PACES[: 1 + problem.follows.any()]):
        limits = {key: each * pace**key.order for key, each in problem.stated_limits.items()}
        held = problem.changed(stated_limits=limits)
        jobs = [(division.legs[i], pieces, smoothness, held.only([i])) for i in long]
        fits = dict(exact)
        for i, own in zip(long, shared_out(refitted_legs, jobs), strict=True):
            if own is None:
                return
            fits[i] = _joined_legs(own, problem.duration)
        yield fits


def _joined_legs(legs: list[Trajectory], duration: float | None) -> _Fit:
    legs = [
        *(_storable(each, None) for each in legs[:-1]),
        _storable(legs[-1], None) if legs[1:] else legs[0],
    ]
    cuts = list(accumulate(len(each.durations) for each in legs[:-1]))
    return _Fit(_storable(joined(legs), duration), cuts)


def _storable(trajectory: Trajectory, duration: float | None) -> Trajectory:
    """With enough pieces for the robot, one of them short enough to make up an exact `duration`."""
    durations, points = trajectory.durations.copy(), trajectory.control_points
    coarse = False
    if duration is not None and trajectory.duration > duration - _EXACT_PIECE:
        coarse = durations.min() > 2 * _EXACT_PIECE
        if abs(duration - trajectory.duration) <= DURATION_TOLERANCE:
            durations[durations.argmax()] += duration - trajectory.duration
    if len(durations) >= FEWEST_PIECES and not coarse:
        return Trajectory(durations, points)
    last = Trajectory(durations[-1:], points[-1:])
    cut = last.duration - _EXACT_PIECE if coarse else last.duration / 2
    before = [Trajectory(durations[:-1], points[:-1])] if len(durations) > 1 else []
    return joined([*before, between(last, 0.0, cut), between(last, cut, last.duration)])


def _nudged(
    problem: Problem, ways: dict[int, Trajectory], nudge: float, spread: bool
) -> dict[int, Trajectory]:
    """The fleet moved, or if need be squeezed, to `nudge` inside its walls, and perhaps spread out.

    One linear map for each axis keeps a trajectory as smooth as it was.
    """
    if not nudge:
        return ways
    places = np.vstack([way.control_points[..., :3].reshape(-1, 3) for way in ways.values()])
    extent, moved = np.array([places.min(0), places.max(0)]), {}
    for i, walls in zip(ways, problem.workspace()[list(ways)].reshape(-1, 2, 3), strict=True):
        growth = np.full(3, 2 * nudge * spread)
        if walls[0, Z] < problem.lift[i] < walls[1, Z]:  # what lies below it then rises too
            walls[0, Z], growth[Z] = problem.lift[i], 0.0
        low, high = np.clip(extent, *walls)
        inset = np.minimum(nudge, (walls[1] - walls[0]) / 2)
        size = np.minimum(high - low + growth, walls[1] - walls[0] - 2 * inset)
        middle = (low + high) / 2
        shift = np.clip(middle, walls[0] + inset + size / 2, walls[1] - inset - size / 2) - middle
        stretch = np.divide(size, high - low, out=np.ones(3), where=high - low > nudge) - 1
        points = ways[i].control_points.copy()
        points[..., :3] += shift + stretch * (points[..., :3] - middle)
        moved[i] = Trajectory(ways[i].durations, points)
    return moved
