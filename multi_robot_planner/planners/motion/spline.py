"""B-splines: their Bézier pieces, and the control points of their derivatives."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Array


def clamped_knots(breaks: Array, degree: int) -> Array:
    return np.concatenate([[breaks[0]] * degree, breaks, [breaks[-1]] * degree])


def bezier_weights(breaks: Array, degree: int) -> Array:
    """Per span, the matrix from its degree + 1 coefficients to its Bézier control points.

    Control point j is the blossom at the span's start, degree - j times, and its end, j times.
    """
    knots, spans, order = clamped_knots(breaks, degree), len(breaks) - 1, degree + 1
    weights = np.broadcast_to(np.eye(order), (spans, order, order, order))
    for level in range(1, order):
        index = np.arange(spans)[:, None] + np.arange(level, order)
        low, high = knots[index][:, None], knots[index + order - level][:, None]
        at = np.where(np.arange(order) >= level, breaks[1:, None], breaks[:-1, None])[..., None]
        share = ((at - low) / (high - low))[..., None]
        weights = (1 - share) * weights[:, :, :-1] + share * weights[:, :, 1:]
    return np.asarray(weights[:, :, 0])


def derivative_scales(breaks: Array, degree: int) -> Array:
    """Differences of neighbouring coefficients, times these, are the derivative's coefficients."""
    knots = clamped_knots(breaks, degree)
    return np.asarray(degree / (knots[degree + 1 : -1] - knots[1 : -degree - 1]))


def moving_average(samples: Array, count: int) -> Array:
    """Along the first axis. From the first of each window, so that equal samples stay exact."""
    windows = np.lib.stride_tricks.sliding_window_view(samples, count, axis=0)
    return np.asarray(windows[..., 0] + (windows - windows[..., :1]).mean(-1))


def uniform_cubic(coefficients: Array) -> Array:
    """Bézier points, (..., spans, 4, axes), of a uniform cubic B-spline, (..., spans + 3, axes).

    Where coefficients are equal, so are the points, exactly.
    """
    inner = coefficients[..., 1:-1, :]
    before, after = coefficients[..., :-2, :] - inner, coefficients[..., 2:, :] - inner
    knots = inner + (before + after) / 6
    thirds = (inner + after / 3)[..., :-1, :], (inner + before / 3)[..., 1:, :]
    return np.stack([knots[..., :-1, :], *thirds, knots[..., 1:, :]], axis=-2)
