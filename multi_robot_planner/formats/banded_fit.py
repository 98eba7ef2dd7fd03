"""Least squares on a B-spline's coefficients, within rules that each touch only a few of them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cholesky_banded

from ..model.trajectory import MAX_DEGREE
from ..runtime.arrays import Array
from ..runtime.compiled import in_place, inlined, inner

FIXED = 3  # the coefficients at each end that its state decides
_BAND = MAX_DEGREE + 1

Pose = tuple[float, float, float, float]


class Rows(NamedTuple):
    """Linear functions. Each takes `_BAND` coefficients from its `first`, by its `shares`."""

    first: Array
    shares: Array
    weights: Array

    @classmethod
    def at(cls, knots: Array, times: Array, order: int, weights: Array | float) -> Rows:
        """The spline's derivative of an order, at some times."""
        count = len(knots) - _BAND
        first = (knots.searchsorted(times, "right") - _BAND).clip(0, count - _BAND)
        # Coefficients that are a band apart never count at one time, so they can share a column.
        combs = np.eye(_BAND)[np.arange(count) % _BAND]
        values = BSpline(knots, combs, MAX_DEGREE)(times, order)
        shares = np.take_along_axis(values, (first[:, None] + np.arange(_BAND)) % _BAND, 1)
        return cls(first, shares, weights * np.ones(len(times)))

    @classmethod
    def identity(cls, count: int, weight: float) -> Rows:
        first = np.minimum(np.arange(count), count - _BAND)
        return cls(first, np.eye(_BAND)[np.arange(count) - first], np.full(count, weight))

    @classmethod
    def stacked(cls, *parts: Rows) -> Rows:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def of(self, coefficients: Array) -> Array:
        _evaluate(self, coefficients, values := np.empty((len(self.first), 4)))
        return values


class Rule(NamedTuple):
    """Each row's value is to be within `reach` of a box. Within `slack` more, it will do."""

    rows: Rows
    low: Array
    high: Array
    reach: Array
    slack: Array


def fit(coefficients: Array, rows: Rows, wanted: Array) -> None:
    """Set the free coefficients, for the least weighted squares."""
    change = np.zeros(coefficients.shape)
    _solve_for(rows, wanted - rows.of(coefficients), _factor(_products(rows, len(change))), change)
    coefficients += change


def hold(coefficients: Array, fitted: Rows, rules: list[Rule], steps: int) -> None:
    """Change a fit to some rows as little as the rules allow, by so many steps of ADMM at most."""
    rows, *bounds = zip(*rules, strict=True)
    rule = Rule(Rows.stacked(*rows), *map(np.concatenate, bounds))
    band = _products(rule.rows, len(coefficients))
    factor = _factor(band + _products(fitted, len(coefficients)))
    plain, (change, pull) = rule.rows.of(coefficients), np.zeros((2, *coefficients.shape))
    _hold(rule, plain, (band, factor), steps, (change, pull, np.zeros(plain.shape)))
    coefficients += change


def _products(rows: Rows, count: int) -> Array:
    """The normal matrix, by its diagonals."""
    _add_products(rows, band := np.zeros((_BAND, count)))
    return band


def _factor(band: Array) -> Array:
    """Of the part for the free coefficients. It is banded, so it needs no threads."""
    return np.ascontiguousarray(cholesky_banded(band[:, FIXED:-FIXED], lower=True))


@inlined
def _value(rows: Rows, r: int, coefficients: Array) -> Pose:
    x = y = z = yaw = 0.0
    for k in range(_BAND):
        share, own = rows.shares[np.uint64(r), k], coefficients[np.uint64(rows.first[r] + k)]
        x, y, z = x + share * own[0], y + share * own[1], z + share * own[2]
        yaw += share * own[3]
    return x, y, z, yaw


@in_place
def _evaluate(rows: Rows, coefficients: Array, values: Array) -> None:
    for r in range(len(values)):
        values[r, 0], values[r, 1], values[r, 2], values[r, 3] = _value(rows, r, coefficients)


@in_place
def _add_products(rows: Rows, band: Array) -> None:
    for r in range(len(rows.first)):
        for i in range(_BAND):
            own = rows.weights[r] ** 2 * rows.shares[r, i]
            for j in range(i, _BAND):
                band[j - i, rows.first[r] + i] += own * rows.shares[r, j]


@inner
def _add_pull(rows: Rows, r: int, wanted: Pose, pull: Array) -> None:
    for k in range(_BAND):
        share, i = rows.weights[r] ** 2 * rows.shares[r, k], rows.first[r] + k
        for axis in range(4):
            pull[i, axis] += share * wanted[axis]


@in_place
def _solve_for(rows: Rows, wanted: Array, factor: Array, found: Array) -> None:
    """`found` is zero at first."""
    for r in range(len(wanted)):
        _add_pull(rows, r, (wanted[r, 0], wanted[r, 1], wanted[r, 2], wanted[r, 3]), found)
    _substitute(factor, found)


@inner
def _substitute(factor: Array, found: Array) -> None:
    count = factor.shape[1]
    for axis in range(4):
        for i in range(FIXED):
            found[i, axis] = found[FIXED + count + i, axis] = 0.0
        for i in range(count):
            for d in range(1, min(_BAND, i + 1)):
                found[FIXED + i, axis] -= factor[d, i - d] * found[FIXED + i - d, axis]
            found[FIXED + i, axis] /= factor[0, i]
        for i in range(count - 1, -1, -1):
            for d in range(1, min(_BAND, count - i)):
                found[FIXED + i, axis] -= factor[d, i] * found[FIXED + i + d, axis]
            found[FIXED + i, axis] /= factor[0, i]


@inlined
def _beyond(rule: Rule, r: int, axis: int, value: float) -> float:
    low, high = rule.low[np.uint64(r), axis], rule.high[np.uint64(r), axis]
    return float(value - low if value < low else value - high if value > high else 0.0)


@in_place
def _hold(
    rule: Rule,
    plain: Array,
    matrix: tuple[Array, Array],
    steps: int,
    work: tuple[Array, Array, Array],
) -> None:
    """The plain fit is the best, so only the rules can ask for a change from it.

    Most rows ask for no more than to stay, and the rules' normal matrix has all of that at once.
    """
    (change, pull, debts), (band, factor), rows = work, matrix, rule.rows
    for _ in range(steps):
        is_held = True
        for i in range(len(change)):
            for axis in range(4):
                total = 0.0
                for j in range(max(i + 1 - _BAND, 0), min(i + _BAND, len(change))):
                    total += band[abs(i - j), min(i, j)] * change[j, axis]
                pull[i, axis] = total
        for r in range(len(plain)):
            moved, own, debt = _value(rows, r, change), plain[r], debts[r]
            x = _beyond(rule, r, 0, own[0] + moved[0] + debt[0])
            y = _beyond(rule, r, 1, own[1] + moved[1] + debt[1])
            z = _beyond(rule, r, 2, own[2] + moved[2] + debt[2])
            yaw = _beyond(rule, r, 3, own[3] + moved[3] + debt[3])
            owed, before = x * x + y * y + z * z + yaw * yaw, (debt[0], debt[1], debt[2], debt[3])
            if owed <= rule.reach[r] ** 2 and not (debt[0] or debt[1] or debt[2] or debt[3]):
                continue
            excess = 1 - rule.reach[r] / math.sqrt(owed) if owed > rule.reach[r] ** 2 else 0.0
            debt[0], debt[1], debt[2], debt[3] = excess * x, excess * y, excess * z, excess * yaw
            missed = 0.0
            for axis in range(4):
                missed += (debt[axis] - before[axis]) ** 2
            is_held &= missed <= rule.slack[r] ** 2
            x, y = before[0] - 2 * debt[0], before[1] - 2 * debt[1]
            _add_pull(rows, r, (x, y, before[2] - 2 * debt[2], before[3] - 2 * debt[3]), pull)
        if is_held:
            return
        _substitute(factor, pull)
        for i in range(len(change)):
            for axis in range(4):
                change[i, axis] = pull[i, axis]
