"""The quintic spline, on time scaled to [0, 1], in which both optimisers work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from ....backends.interface import HIGHEST_DERIVATIVE, ORDER, SAMPLES, Windows
from ....backends.simd import WIDTH
from ....geometry.bezier import bernstein, subdivision
from ....runtime.arrays import Array
from ...motion.lift import FIXED
from ...motion.spline import bezier_weights, clamped_knots, derivative_scales

DEGREE = ORDER - 1
FREE = slice(FIXED, -FIXED)


class Basis:
    """Matrices that act on coefficients of shape (size, ...). Each span is a window of contacts."""

    def __init__(self, spans: int) -> None:
        self.spans, self.size = spans, spans + DEGREE
        self.width = WIDTH * math.ceil((spans - 1 + WIDTH) / WIDTH)
        breaks = np.linspace(0.0, 1.0, spans + 1)
        self.span_to_bezier = np.ascontiguousarray(bezier_weights(breaks, DEGREE))
        self.to_bezier = _spread(self.span_to_bezier)
        self.sample_at(np.linspace(0, 1, SAMPLES))
        # By order, the matrix to the coefficients of that derivative.
        self.rates = [np.eye(self.size)]
        for degree in range(DEGREE, DEGREE - HIGHEST_DERIVATIVE, -1):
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

    def sample_at(self, fractions: Array) -> None:
        """Set where in each span the contacts are looked for."""
        local = bernstein(DEGREE, fractions) @ self.span_to_bezier
        self.sample = _spread(local).reshape(-1, self.size)
        self.gram = self.sample.T @ self.sample
        # How far each sample is free to move: nothing at the ends, fully a few spans in.
        mobility = self.sample[:, FREE].sum(1).reshape(self.spans, 1, SAMPLES)
        weights = np.concatenate([local.swapaxes(1, 2), mobility], axis=1)
        shares = np.zeros((self.spans, SAMPLES + 1, WIDTH), np.float32)
        shares[:, :SAMPLES, :ORDER], shares[:, SAMPLES, :ORDER] = local, local[:, -1]
        self.windows = Windows(weights.astype(np.float32, order="C"), shares)

    def padded(self, matrices: Sequence[Array]) -> Array:
        """As a back end takes them: transposed, with a row for each coefficient."""
        rows = np.zeros((len(matrices), self.size, self.width), np.float32)
        for own, matrix in zip(rows, matrices, strict=True):
            own[: matrix.shape[1], : len(matrix)] = matrix.T
        return rows

    @cached_property
    def hulls(self) -> list[Array]:
        """By order, and then span: from its coefficients to the control points of that derivative.

        Each span is halved, which tightens the hull.
        """
        found = []
        for order in range(len(self.rates)):
            rates = np.diff(self.span_to_bezier, order, axis=1) * math.perm(DEGREE, order)
            first, second = subdivision(DEGREE - order, 2)
            halves = np.vstack([first[:-1], second])
            found.append(np.ascontiguousarray(halves @ rates * self.spans**order))
        return found

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """Shapes of the free coefficients, as columns that are orthonormal over the samples.

        Before them comes the bending of each. Any mix of `gram` and `bending` is diagonal in them.
        """
        whiten = np.linalg.inv(np.linalg.cholesky(self.gram[FREE, FREE]))
        bending, turn = np.linalg.eigh(whiten @ self.bending[FREE, FREE] @ whiten.T)
        shapes = np.zeros((self.size, len(bending)))
        shapes[FREE] = whiten.T @ turn
        return bending, shapes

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
    full = np.zeros((spans, local.shape[1], spans + DEGREE))
    for span in range(spans):
        full[span, :, span : span + DEGREE + 1] = local[span]
    return full


@lru_cache(maxsize=32)
def basis_for(spans: int) -> Basis:
    return Basis(spans)
