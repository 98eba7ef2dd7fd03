"""Approximating a trajectory by few pieces of degree 7."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from ..geometry.bezier import interpolation
from ..model.limits import Limit, Z
from ..model.problem import PAD_RADIUS, Problem
from ..model.trajectory import MAX_DEGREE, Trajectory
from ..runtime.arrays import Array
from .banded_fit import FIXED, Rows, Rule, fit, hold

_SAMPLES = 24  # per piece
_NODES = np.linspace(1e-9, 1 - 1e-9, _SAMPLES)  # just inside it, since a derivative may jump
_ROUNDS = 6
_TIE = 1000.0  # the weight of a time at which the fit must be exact
_TIE_MISS = 100.0  # times an error elsewhere, that a miss there counts as when knots are placed
# Knots are spread by a root of the error, which falls steeply as a piece gets shorter.
_ERROR_POWER = 0.25
_ERROR_BASE, _LEAST_ERROR = 0.05, 1e-12  # of the largest, and m: exact stretches keep some knots
_ROUNDING = 1e-9  # m or a derivative of it, by which a rule may seem broken
_STEPS = 400  # of ADMM; what is still broken after that, the certifier finds
_STIFFNESS = 3.0  # the weight of a rule against the error; more slows the fit, and less the rule
_SHORT_WAVE = 0.15  # of a piece: the time scale by which a derivative is weighed as a distance
_HALF_WAY = 0.5  # of the room between the trajectory and a rule; the rest is for between samples
_SLACK = 0.2  # of that rest, which may be used to save steps


def refitted(
    trajectory: Trajectory, pieces: int, smoothness: int, robot: Problem, ties: Array
) -> Trajectory:
    """A least-squares spline with the same end states, held to the rules of a one-robot problem.

    Its first `smoothness` derivatives are continuous. Knots gather where the error is largest. At
    the times `ties` it is where the trajectory is.
    """
    breaks, fits = np.linspace(0.0, trajectory.duration, pieces + 1), []
    for _ in range(_ROUNDS):
        fits.append(_Fit(trajectory, breaks, smoothness, ties))
        errors = fits[-1].errors
        shares = (errors + _ERROR_BASE * errors.max() + _LEAST_ERROR) ** _ERROR_POWER
        density = np.cumsum([0, *shares])
        breaks = np.interp(np.linspace(0, density[-1], pieces + 1), density, breaks)
    best = min(fits, key=lambda each: each.errors.max())
    best.hold_to(robot)
    return best.result()


class _Fit:
    """Places are taken from the start, so that an axis which does not move stays exact."""

    def __init__(self, trajectory: Trajectory, breaks: Array, smoothness: int, ties: Array) -> None:
        self._trajectory, self._breaks, self._durations = trajectory, breaks, np.diff(breaks)
        inner = np.repeat(breaks[1:-1], MAX_DEGREE - smoothness)
        self._knots = knots = np.pad(inner, MAX_DEGREE + 1, constant_values=(0.0, breaks[-1]))
        self._times = self._at(_NODES).ravel()
        self._ties, times = ties, np.append(self._times, ties)
        self._rows = Rows.at(knots, times, 0, np.repeat([1.0, _TIE], [len(self._times), len(ties)]))
        self._start = trajectory(0.0)
        self._wanted = trajectory(times) - self._start
        self._coefficients = found = np.zeros((len(knots) - MAX_DEGREE - 1, 4))
        velocity, first, second = trajectory(0.0, 1), *knots[MAX_DEGREE + 1 : MAX_DEGREE + 3]
        onward = velocity + trajectory(0.0, 2) * first / (MAX_DEGREE - 1)
        found[1] = velocity * first / MAX_DEGREE
        found[2] = found[1] + onward * second / MAX_DEGREE
        found[-FIXED:] = trajectory(breaks[-1]) - self._start
        last, before = breaks[-1] - knots[[-MAX_DEGREE - 2, -MAX_DEGREE - 3]]
        found[-FIXED] += trajectory(breaks[-1], 2) * last * before / (MAX_DEGREE * (MAX_DEGREE - 1))
        fit(found, self._rows, self._wanted)

    def _at(self, nodes: Array) -> Array:
        return np.asarray(self._breaks[:-1, None] + self._durations[:, None] * nodes)

    @cached_property
    def errors(self) -> Array:
        """The largest of each piece, in the plain fit. A miss at a tie counts for more."""
        misses = np.linalg.norm((self._rows.of(self._coefficients) - self._wanted)[:, :3], axis=1)
        errors, at_ties = np.split(misses, [len(self._times)])
        errors = errors.reshape(-1, _SAMPLES).max(1)
        np.maximum.at(errors, self._breaks[1:-1].searchsorted(self._ties), _TIE_MISS * at_ties)
        return np.asarray(errors)

    def result(self) -> Trajectory:
        nodes, through = interpolation(MAX_DEGREE)
        values = BSpline(self._knots, self._coefficients, MAX_DEGREE)(self._at(nodes))
        return Trajectory(self._durations, self._start + through @ values)

    def hold_to(self, robot: Problem) -> None:
        """Keep within the workspace, the limits and lift_height, by ADMM."""
        found, count = self._coefficients, len(self._coefficients)
        walls = np.tile([[-np.inf], [np.inf]], 4)
        walls[:, :3] = robot.workspace().reshape(2, 3) - self._start[:3]
        rules = [_rule(Rows.identity(count, _STIFFNESS), *walls)]
        rules += [self._limit(limit, bounds[0]) for limit, bounds in robot.norm_limits.items()]
        if np.isfinite(robot.lift[0]):
            rules.append(self._lift(robot))
        hold(found, self._rows, rules, _STEPS)
        found[FIXED:-FIXED] = np.clip(found[FIXED:-FIXED], *walls)

    def _limit(self, limit: Limit, bound: float) -> Rule:
        peak = float(limit.demand(self._trajectory(self._times, limit.order)).max())
        weights = _STIFFNESS * np.repeat((_SHORT_WAVE * self._durations) ** limit.order, _SAMPLES)
        rows = Rows.at(self._knots, self._times, limit.order, weights)
        reach = peak + _HALF_WAY * (bound - peak)
        return _rule(rows, limit.exempt[0], limit.exempt[1], reach, bound - reach)

    def _lift(self, robot: Problem) -> Rule:
        """At each time it stays over a pad, or stays high, whichever it has more room for."""
        wanted = self._wanted[: len(self._times)]
        places = wanted[:, :3] + self._start[:3]
        pads = np.array([robot.start[0, :Z], robot.goal[0, :Z]])
        aside = PAD_RADIUS - np.linalg.norm(places[:, None, :Z] - pads, axis=2).min(1)
        above = places[:, Z] - robot.lift[0]
        room = np.full(wanted.shape, np.inf)
        room[aside > above, :Z] = _HALF_WAY * aside[aside > above, None] / 2**0.5
        low, high = wanted - room, wanted + room
        low[:, Z] = np.where(aside > above, -np.inf, wanted[:, Z] - _HALF_WAY * above)
        rows = Rows.at(self._knots, self._times, 0, _STIFFNESS)
        return _rule(rows, low, high, 0.0, (1 - _HALF_WAY) * np.maximum(aside, above))


def _rule(
    rows: Rows, low: Array, high: Array, reach: float = 0.0, rest: Array | float = 0.0
) -> Rule:
    ones = np.ones(len(rows.first))
    slack = np.maximum(_SLACK * np.nan_to_num(rest * ones), _ROUNDING)
    return Rule(rows, low * ones[:, None], high * ones[:, None], reach * ones, slack)
