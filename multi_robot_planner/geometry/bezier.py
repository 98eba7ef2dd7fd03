"""Bézier algebra on arrays whose last two axes are control points and coordinates."""

from __future__ import annotations

from functools import cache
from math import comb

import numpy as np

from ..runtime.arrays import Array


@cache
def _binomials(degree: int) -> Array:
    return np.array([comb(degree, k) for k in range(degree + 1)], float)


def bernstein(degree: int, s: Array) -> Array:
    """The weights of the control points at each s in [0, 1], along a new last axis."""
    k = np.arange(degree + 1)
    s = np.asarray(s)[..., None]
    return np.asarray(_binomials(degree) * s**k * (1 - s) ** (degree - k))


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
