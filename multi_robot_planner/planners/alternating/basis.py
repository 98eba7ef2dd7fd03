"""The quintic spline, on time scaled to [0, 1], in which both optimisers work."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...model.arrays import Array
from ...model.bezier import bernstein
from ...model.limits import LIMITS
from ..lift import FIXED
from ..spline import bezier_weights, clamped_knots, derivative_scales

DEGREE = 5
FREE = slice(FIXED, -FIXED)


class Basis:
    """Matrices that act on coefficients of shape (size, ...). Each span is a window of contacts."""

    def __init__(self, spans: int, steps: int) -> None:
        self.spans, self.size = spans, spans + DEGREE
        breaks = np.linspace(0.0, 1.0, spans + 1)
        self.to_bezier = _spread(bezier_weights(breaks, DEGREE))
        self.window_shape = spans, steps + 1
        self.sample = self.at(
            (np.arange(spans)[:, None] + np.linspace(0, 1, steps + 1)).ravel() / spans
        )
        self.gram = self.sample.T @ self.sample
        # How far each sample is free to move: nothing at the ends, fully a few spans in.
        self.mobility = self.sample[:, FREE].sum(1).reshape(self.window_shape)
        # By order, the matrix to the coefficients of that derivative.
        self.rates = [np.eye(self.size)]
        for degree in range(DEGREE, DEGREE - max(limit.order for limit in LIMITS), -1):
            scales = derivative_scales(breaks, degree)
            self.rates.append(scales[:, None] * np.diff(self.rates[-1], axis=0))
        # The integral of squared acceleration, by Gauss's rule on each span.
        bend = bernstein(DEGREE - 2, _GAUSS_NODES) @ np.diff(self.to_bezier, 2, axis=1)
        bend *= DEGREE * (DEGREE - 1) * spans**2 * np.sqrt(_GAUSS_WEIGHTS / spans)[:, None]
        self.bending = bend.reshape(-1, self.size).T @ bend.reshape(-1, self.size)
        # The time at which each coefficient weighs most.
        self.times = np.convolve(
            clamped_knots(breaks, DEGREE)[1:-1], [1 / DEGREE] * DEGREE, "valid"
        )

    def at(self, times: Array) -> Array:
        """The matrix from coefficients to positions at these times."""
        span = np.minimum((times * self.spans).astype(int), self.spans - 1)
        weights = bernstein(DEGREE, times * self.spans - span)
        return np.asarray((weights[:, None] @ self.to_bezier[span])[:, 0])


_GAUSS_NODES = 0.5 + np.array(
    [-0.430568155797026, -0.169990521792428, 0.169990521792428, 0.430568155797026]
)
_GAUSS_WEIGHTS = np.array(
    [0.173927422568727, 0.326072577431273, 0.326072577431273, 0.173927422568727]
)


def _spread(local: Array) -> Array:
    """Per-span matrices on a span's own coefficients, as matrices on all coefficients."""
    spans = len(local)
    full = np.zeros((spans, DEGREE + 1, spans + DEGREE))
    for span in range(spans):
        full[span, :, span : span + DEGREE + 1] = local[span]
    return full


@lru_cache(maxsize=32)
def basis_for(spans: int, steps: int) -> Basis:
    return Basis(spans, steps)
