"""Approximating a trajectory by few pieces of degree 7."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from ..geometry.bezier import interpolation
from ..model.limits import Limit, Z
from ..model.problem import PAD_RADIUS, Problem
from ..model.trajectory import MAX_DEGREE, Trajectory
from ..runtime.arrays import Array

_SAMPLES = 24  # per piece
_NODES = np.linspace(1e-9, 1 - 1e-9, _SAMPLES)  # just inside it, since a derivative may jump
_FREE = slice(3, -3)  # the coefficients that the end states do not fix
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


class _Rule(NamedTuple):
    """A linear function of the coefficients, and the nearest values that it is allowed."""

    matrix: Array
    nearest: Callable[[Array], Array]
    weights: Array  # per row

    def holds(self, coefficients: Array) -> bool:
        values = self.matrix @ coefficients
        return bool(np.abs(self.nearest(values) - values).max() < _ROUNDING)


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
        errors = fits[-1].errors()
        shares = (errors + _ERROR_BASE * errors.max() + _LEAST_ERROR) ** _ERROR_POWER
        density = np.cumsum([0, *shares])
        breaks = np.interp(np.linspace(0, density[-1], pieces + 1), density, breaks)
    best = min(fits, key=lambda fit: fit.errors().max())
    best.hold_to(robot)
    return best.result()


class _Fit:
    """Places are taken from the start, so that an axis which does not move stays exact."""

    def __init__(self, trajectory: Trajectory, breaks: Array, smoothness: int, ties: Array) -> None:
        self._trajectory, self._breaks, self._durations = trajectory, breaks, np.diff(breaks)
        inner = np.repeat(breaks[1:-1], MAX_DEGREE - smoothness)
        self._knots = knots = np.pad(inner, MAX_DEGREE + 1, constant_values=(0.0, breaks[-1]))
        self._times = self._at(_NODES).ravel()
        self._design = design = BSpline.design_matrix(self._times, knots, MAX_DEGREE).toarray()
        self._start = trajectory(0.0)
        self._wanted = trajectory(self._times) - self._start
        self._coefficients = found = np.zeros((design.shape[1], 4))
        velocity, first, second = trajectory(0.0, 1), *knots[MAX_DEGREE + 1 : MAX_DEGREE + 3]
        onward = velocity + trajectory(0.0, 2) * first / (MAX_DEGREE - 1)
        found[1] = velocity * first / MAX_DEGREE
        found[2] = found[1] + onward * second / MAX_DEGREE
        found[_FREE.stop :] = trajectory(breaks[-1]) - self._start
        last, before = breaks[-1] - knots[[-MAX_DEGREE - 2, -MAX_DEGREE - 3]]
        found[_FREE.stop] += (
            trajectory(breaks[-1], 2) * last * before / (MAX_DEGREE * (MAX_DEGREE - 1))
        )
        self._ties, tied = ties, _TIE * BSpline(knots, np.eye(len(found)), MAX_DEGREE)(ties)
        self._weighted = np.vstack([design, tied])
        wanted = np.vstack([self._wanted, _TIE * (trajectory(ties) - self._start)])
        residual = wanted - self._weighted @ found
        found[_FREE] = np.linalg.lstsq(self._weighted[:, _FREE], residual, rcond=None)[0]

    def _at(self, nodes: Array) -> Array:
        return np.asarray(self._breaks[:-1, None] + self._durations[:, None] * nodes)

    def errors(self) -> Array:
        """The largest of each piece. A miss at a tie counts for more."""
        misses = (self._design @ self._coefficients - self._wanted)[:, :3]
        errors = np.linalg.norm(misses, axis=1).reshape(-1, _SAMPLES).max(1)
        tied = self._weighted[len(misses) :] @ self._coefficients / _TIE + self._start
        at_ties = np.linalg.norm((tied - self._trajectory(self._ties))[:, :3], axis=1)
        np.maximum.at(errors, self._breaks[1:-1].searchsorted(self._ties), _TIE_MISS * at_ties)
        return np.asarray(errors)

    def result(self) -> Trajectory:
        nodes, fit = interpolation(MAX_DEGREE)
        values = BSpline(self._knots, self._coefficients, MAX_DEGREE)(self._at(nodes))
        return Trajectory(self._durations, self._start + fit @ values)

    def hold_to(self, robot: Problem) -> None:
        """Keep within the workspace, the limits and lift_height, by ADMM."""
        found, count = self._coefficients, len(self._coefficients)
        walls = np.tile([[-np.inf], [np.inf]], 4)
        walls[:, :3] = robot.workspace().reshape(2, 3) - self._start[:3]
        rules = [_Rule(np.eye(count), lambda values: np.clip(values, *walls), np.ones(count))]
        rules += [self._limit(limit, bounds[0]) for limit, bounds in robot.norm_limits.items()]
        if np.isfinite(robot.lift[0]):
            rules.append(self._lift(robot))
        if all(rule.holds(found) for rule in rules):
            return
        weights = _STIFFNESS * np.concatenate([rule.weights for rule in rules])[:, None]
        matrix = np.vstack([rule.matrix for rule in rules])
        cuts = np.cumsum([len(rule.matrix) for rule in rules])[:-1]
        solver = np.linalg.pinv(np.vstack([self._weighted, weights * matrix])[:, _FREE])
        # The plain fit is the best, so only the rules can ask for a change from it.
        response, plain = solver[:, len(self._weighted) :] * weights.T, matrix @ found
        change, debt = np.zeros(found[_FREE].shape), np.zeros(plain.shape)
        for _ in range(_STEPS):
            values = plain + matrix[:, _FREE] @ change + debt
            parts = zip(rules, np.split(values, cuts), strict=True)
            allowed = np.vstack([rule.nearest(part) for rule, part in parts])
            debt = values - allowed
            change = response @ (allowed - debt - plain)
        found[_FREE] = np.clip(found[_FREE] + change, *walls)

    def _limit(self, limit: Limit, bound: float) -> _Rule:
        basis = BSpline(self._knots, np.eye(len(self._coefficients)), MAX_DEGREE)
        peak = float(limit.demand(self._trajectory(self._times, limit.order)).max())
        return _Rule(
            basis(self._times, limit.order),
            partial(_within, limit, peak + _HALF_WAY * (bound - peak)),
            np.repeat((_SHORT_WAVE * self._durations) ** limit.order, _SAMPLES),
        )

    def _lift(self, robot: Problem) -> _Rule:
        """At each time it stays over a pad, or stays high, whichever it has more room for."""
        places = self._wanted[:, :3] + self._start[:3]
        pads = np.array([robot.start[0, :Z], robot.goal[0, :Z]])
        aside = PAD_RADIUS - np.linalg.norm(places[:, None, :Z] - pads, axis=2).min(1)
        above = places[:, Z] - robot.lift[0]
        room = np.full(self._wanted.shape, np.inf)
        room[aside > above, :Z] = _HALF_WAY * aside[aside > above, None] / 2**0.5
        low, high = self._wanted - room, self._wanted + room
        low[:, Z] = np.where(aside > above, -np.inf, self._wanted[:, Z] - _HALF_WAY * above)
        return _Rule(self._design, lambda values: np.clip(values, low, high), np.ones(len(low)))


def _within(limit: Limit, bound: float, rates: Array) -> Array:
    excess = 1 - bound / np.maximum(limit.demand(rates), bound)
    return np.asarray(rates - excess[:, None] * limit.counted(rates))
