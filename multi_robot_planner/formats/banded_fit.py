"""Least squares on a B-spline's coefficients, within rules that each touch only a few of them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cholesky_banded

from ..model.trajectory import MAX_DEGREE
from ..runtime.arrays import Array
from ..runtime.compiled import in_place, inner

FIXED = 3  # the coefficients at each end that its state decides
_BAND = MAX_DEGREE + 1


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
    _solve_for(rows, wanted - rows.of(coefficients), _factor(rows, len(coefficients)), change)
    coefficients += change


def hold(coefficients: Array, fitted: Rows, rules: list[Rule], steps: int) -> None:
    """Change a fit to some rows as little as the rules allow, by so many steps of ADMM at most."""
    rows, *bounds = zip(*rules, strict=True)
    rule = Rule(Rows.stacked(*rows), *map(np.concatenate, bounds))
    factor = _factor(Rows.stacked(fitted, rule.rows), len(coefficients))
    plain, change = rule.rows.of(coefficients), np.zeros(coefficients.shape)
    _hold(rule, plain, factor, steps, (change, np.zeros(plain.shape), np.zeros(plain.shape)))
    coefficients += change


def _factor(rows: Rows, count: int) -> Array:
    """Of the normal matrix of the free coefficients. It is banded, so it needs no threads."""
    band = np.zeros((_BAND, count))
    _add_products(rows, band)
    return np.ascontiguousarray(cholesky_banded(band[:, FIXED:-FIXED], lower=True))


@in_place
def _evaluate(rows: Rows, coefficients: Array, values: Array) -> None:
    for r in range(len(values)):
        first, x, y, z, yaw = rows.first[r], 0.0, 0.0, 0.0, 0.0
        for k in range(_BAND):
            share, own = rows.shares[r, k], coefficients[first + k]
            x, y, z = x + share * own[0], y + share * own[1], z + share * own[2]
            yaw += share * own[3]
        values[r, 0], values[r, 1], values[r, 2], values[r, 3] = x, y, z, yaw


@in_place
def _add_products(rows: Rows, band: Array) -> None:
    for r in range(len(rows.first)):
        for i in range(_BAND):
            own = rows.weights[r] ** 2 * rows.shares[r, i]
            for j in range(i, _BAND):
                band[j - i, rows.first[r] + i] += own * rows.shares[r, j]


@in_place
def _solve_for(rows: Rows, wanted: Array, factor: Array, found: Array) -> None:
    for i in range(len(found)):
        for axis in range(4):
            found[i, axis] = 0.0
    for r in range(len(wanted)):
        for k in range(_BAND):
            share, i = rows.weights[r] ** 2 * rows.shares[r, k], rows.first[r] + k
            for axis in range(4):
                found[i, axis] += share * wanted[r, axis]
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


@inner
def _beyond(rule: Rule, r: int, axis: int, value: float) -> float:
    return float(value - min(max(value, rule.low[r, axis]), rule.high[r, axis]))


@in_place
def _hold(
    rule: Rule, plain: Array, factor: Array, steps: int, work: tuple[Array, Array, Array]
) -> None:
    """The plain fit is the best, so only the rules can ask for a change from it."""
    (change, debt, wanted), rows = work, rule.rows
    for _ in range(steps):
        is_held = True
        _evaluate(rows, change, wanted)
        for r in range(len(plain)):
            missed = owed = 0.0
            for axis in range(4):
                wanted[r, axis] += debt[r, axis]
                owed += _beyond(rule, r, axis, plain[r, axis] + wanted[r, axis]) ** 2
            excess = 1 - rule.reach[r] / math.sqrt(owed) if owed > rule.reach[r] ** 2 else 0.0
            for axis in range(4):
                owes = excess * _beyond(rule, r, axis, plain[r, axis] + wanted[r, axis])
                missed += (owes - debt[r, axis]) ** 2
                debt[r, axis] = owes
                wanted[r, axis] -= 2 * owes
            is_held &= missed <= rule.slack[r] ** 2
        if is_held:
            return
        _solve_for(rows, wanted, factor, change)
