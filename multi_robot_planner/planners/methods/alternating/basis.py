"""The quintic spline in which both optimisers work. Its unit of time is one span."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from ....backends.interface import (
    ACCEL_GRAM,
    BAND,
    DISTANCE,
    FIXED,
    MATRICES,
    ORDER,
    SAMPLES,
    TRANSPOSED,
    Windows,
)
from ....backends.simd import WIDTH
from ....geometry.bezier import bernstein, gram, subdivision
from ....runtime.arrays import Array
from ...motion.spline import bezier_weights, clamped_knots, derivative_scales

DEGREE = ORDER - 1
FREE = slice(FIXED, -FIXED)
SMOOTHING = 0.5  # spans; a reference's shorter wiggles are not worth following


class Basis:
    """It acts on coefficients of shape (size, ...). Each span is a window of contacts.

    Its square matrices are *bands*, laid out as `Operators.matrices` are, so any length will do.
    """

    def __init__(self, spans: int) -> None:
        self.spans, self.size = spans, spans + DEGREE
        self.width = WIDTH * math.ceil((spans - 1 + WIDTH) / WIDTH)
        self._breaks = breaks = np.arange(spans + 1.0)
        self.span_to_bezier = np.ascontiguousarray(bezier_weights(breaks, DEGREE))
        bends = self._span_to_rates(2)
        self.bending = self._summed(bends.swapaxes(1, 2) @ gram(DEGREE - 2) @ bends)
        self.sample_at(np.linspace(0, 1, SAMPLES))
        self.rates = np.zeros((TRANSPOSED, *self.gram.shape))  # to each derivative's coefficients
        self.rates[0, BAND, : self.size] = 1.0
        for order in range(1, TRANSPOSED):
            scales, lower = derivative_scales(breaks, ORDER - order), self.rates[order - 1]
            count = len(scales)
            self.rates[order, 1:, :count] = scales * (lower[:-1, 1 : count + 1] - lower[1:, :count])
        # The time at which each coefficient weighs most, as a share of the whole.
        self.times = np.convolve(
            clamped_knots(breaks / spans, DEGREE)[1:-1], [1 / DEGREE] * DEGREE, "valid"
        )

    def sample_at(self, fractions: Array) -> None:
        """Set where in each span the contacts are looked for."""
        self.samples = local = bernstein(DEGREE, fractions) @ self.span_to_bezier
        self.gram = self._summed(local.swapaxes(1, 2) @ local)
        shares = np.zeros((self.spans, SAMPLES + 1, WIDTH), np.float32)
        shares[:, :SAMPLES, :ORDER], shares[:, SAMPLES, :ORDER] = local, local[:, -1]
        self.windows = Windows(local.swapaxes(1, 2).astype(np.float32, order="C"), shares)

    def _span_to_rates(self, order: int) -> Array:
        return np.diff(self.span_to_bezier, order, axis=1) * math.perm(DEGREE, order)

    def _summed(self, blocks: Array) -> Array:
        """The band of square blocks, of which block k is on the coefficients from k on."""
        band, count = np.zeros((2 * BAND + 1, self.width + BAND)), blocks.shape[1]
        for k in range(count):
            band[BAND - k : BAND - k + count, k : k + len(blocks)] += blocks[:, k].T
        return band[:, : self.width]

    @property
    def distance(self) -> Array:
        """The cost of a deviation from a reference."""
        return self.gram + SAMPLES * SMOOTHING**4 * self.bending

    @cached_property
    def matrices(self) -> Array:
        found = np.zeros((MATRICES, *self.gram.shape), np.float32)
        found[:TRANSPOSED], found[DISTANCE] = self.rates, self.distance
        for d in range(TRANSPOSED):
            found[TRANSPOSED:ACCEL_GRAM, BAND - d, d:] = self.rates[:, BAND + d, : self.width - d]
        cubic = bezier_weights(self._breaks, DEGREE - 2)
        found[ACCEL_GRAM] = self._summed(cubic.swapaxes(1, 2) @ gram(DEGREE - 2) @ cubic)
        return found

    def dense(self, band: Array) -> Array:
        matrix, rows = np.zeros((self.size, self.size + 2 * BAND)), np.arange(self.size)
        matrix[rows, rows + np.arange(2 * BAND + 1)[:, None]] = band[:, : self.size]
        return matrix[:, BAND:-BAND]

    @cached_property
    def squared_rates(self) -> Array:
        """By order, the sum of the squares of that derivative's coefficients."""
        rows = self.rates[:, BAND : BAND + TRANSPOSED, : self.size].swapaxes(1, 2)
        return np.array([self._summed(each[..., None] * each[:, None]) for each in rows])

    @cached_property
    def easing(self) -> Array:
        """The coefficients that go from 0 to 1, from rest to rest, with the least bending."""
        progress = np.zeros((self.size, 1))
        progress[-FIXED:] = 1.0
        progress[FREE] = -solved(
            cholesky(self.bending, self), self.dense(self.bending)[FREE] @ progress
        )
        return progress

    @cached_property
    def hulls(self) -> list[Array]:
        """By order, and then span: from its coefficients to the control points of that derivative.

        Each span is halved, which tightens the hull.
        """
        found = []
        for order in range(len(self.rates)):
            first, second = subdivision(DEGREE - order, 2)
            halves = np.vstack([first[:-1], second])
            found.append(np.ascontiguousarray(halves @ self._span_to_rates(order)))
        return found

    def at(self, times: Array) -> Array:
        """The matrix from coefficients to positions at these shares of the whole time."""
        span = np.minimum((times * self.spans).astype(int), self.spans - 1)
        weights = bernstein(DEGREE, times * self.spans - span)[:, None] @ self.span_to_bezier[span]
        matrix = np.zeros((len(times), self.size))
        np.put_along_axis(matrix, span[:, None] + np.arange(ORDER), weights[:, 0], axis=1)
        return matrix

    def fitted(self, places: Array) -> Array:
        """The coefficients that are nearest, by `distance`, to (spans, SAMPLES, ...) places."""
        local = self.samples.swapaxes(1, 2) @ places.reshape(self.spans, SAMPLES, -1)
        sums = np.zeros((self.size, local.shape[2]))
        for k in range(ORDER):
            sums[k : k + self.spans] += local[:, k]
        return solved(cholesky(self.distance, self, 0), sums).reshape(-1, *places.shape[2:])


def cholesky(band: Array, basis: Basis, fixed: int = FIXED) -> Array:
    """Of the block without so many coefficients at each end. Entry (k + d, k) is at [d, k]."""
    return np.asarray(lapack.dpbtrf(band[BAND:, fixed : basis.size - fixed], lower=1)[0])


def solved(factor: Array, values: Array) -> Array:
    return np.asarray(lapack.dpbtrs(factor, values, lower=1)[0])


@lru_cache(maxsize=32)
def basis_for(spans: int) -> Basis:
    return Basis(spans)
