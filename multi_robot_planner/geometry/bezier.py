"""Bézier algebra on arrays whose last two axes are control points and coordinates."""

from __future__ import annotations

from functools import cache
from math import comb

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import in_place, inner


@cache
def _binomials(degree: int) -> Array:
    return np.array([comb(degree, k) for k in range(degree + 1)], float)


def bernstein(degree: int, s: Array) -> Array:
    """The weights of the control points at each s in [0, 1], along a new last axis."""
    k = np.arange(degree + 1)
    s = np.asarray(s)[..., None]
    return np.asarray(_binomials(degree) * s**k * (1 - s) ** (degree - k))


def values_at(knots: Array, durations: Array, points: Array, times: Array) -> Array:
    """Of a curve in pieces, shape (*times, 4). Outside its knots it keeps its end values."""
    values = np.empty((*times.shape, 4))
    durations, points, flat = (
        np.require(it, float, ["C", "W"]) for it in (durations, points, times)
    )
    binomials = _binomials(points.shape[1] - 1)
    _write_values(knots, durations, points, flat.ravel(), binomials, values.reshape(-1, 4))
    return values


@in_place
def _write_values(
    knots: Array, durations: Array, points: Array, times: Array, binomials: Array, values: Array
) -> None:
    """By Horner's rule, in which the ends are exact."""
    for row in range(len(times)):
        piece = piece_at(knots, times[row])
        s = (times[row] - knots[piece]) / durations[piece]
        s, power = 0.0 if s < 0.0 else 1.0 if s > 1.0 else s, 1.0
        for axis in range(4):
            values[row, axis] = points[piece, 0, axis] + 0.0 * s
        for k in range(1, len(binomials)):
            power *= s
            for axis in range(4):
                term = binomials[k] * power * points[piece, k, axis]
                values[row, axis] = values[row, axis] * (1.0 - s) + term


@inner
def piece_at(knots: Array, time: float) -> int:
    piece, end = 0, len(knots) - 1
    while end - piece > 1:
        middle = (piece + end) // 2
        piece, end = (middle, end) if knots[middle] <= time else (piece, middle)
    return piece


@cache
def gram(degree: int) -> Array:
    """The integral over [0, 1] of the product of each two weights."""
    k = np.arange(degree + 1)
    products = np.outer(_binomials(degree), _binomials(degree))
    return np.asarray(products / _binomials(2 * degree)[k[:, None] + k] / (2 * degree + 1))


def elevate(points: Array, degree: int) -> Array:
    """The same curves with degree + 1 control points."""
    while (count := points.shape[-2]) <= degree:
        weight = (np.arange(1, count) / count)[:, None]
        between = points[..., 1:, :] + weight * (points[..., :-1, :] - points[..., 1:, :])
        points = np.concatenate([points[..., :1, :], between, points[..., -1:, :]], axis=-2)
    return points


def derivative(points: Array, durations: Array) -> Array:
    """Control points of the time derivative."""
    degree = points.shape[-2] - 1
    if degree == 0:
        return np.zeros_like(points)
    return np.asarray(np.diff(points, axis=-2) * (degree / np.asarray(durations)[..., None, None]))


@cache
def interpolation(degree: int) -> tuple[Array, Array]:
    """Chebyshev-Lobatto parameters, and the matrix from values there to control points."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    return nodes, np.linalg.inv(bernstein(degree, nodes))


def restriction(degree: int, begin: Array, end: Array) -> Array:
    """The matrices, shape (parts, degree + 1, degree + 1), for a curve between two parameters."""
    nodes, fit = interpolation(degree)
    return np.asarray(fit @ bernstein(degree, begin[:, None] + (end - begin)[:, None] * nodes))


@cache
def subdivision(degree: int, parts: int) -> Array:
    """The same for equal parts."""
    return restriction(degree, np.arange(parts) / parts, np.arange(1, parts + 1) / parts)
