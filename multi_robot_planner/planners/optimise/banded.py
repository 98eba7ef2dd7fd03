"""Symmetric systems with a narrow band, in compiled code.

The unknowns are the x, y and z of one coefficient after another. `band[i, d]` is entry (i, i - d).
"""

from __future__ import annotations

import math

from ...runtime.arrays import Array
from ...runtime.compiled import inlined, inner

BANDWIDTH = 12  # a span of a cubic spline has four coefficients


@inlined
def add_outer(band: Array, first: int, width: int, row: Array, weight: float) -> None:
    """Add the outer product of a row whose `width` entries begin at the unknown `first`."""
    for i in range(width):
        if row[i] != 0.0:
            for j in range(i + 1):
                band[first + i, i - j] += weight * row[i] * row[j]


@inner
def solve(band: Array, values: Array) -> None:
    """Replace `values` by the solution, and `band` by its Cholesky factor."""
    size = len(values)
    for i in range(size):
        first = max(i - BANDWIDTH + 1, 0)
        for j in range(first, i + 1):
            total = band[i, i - j]
            for k in range(first, j):
                total -= band[i, i - k] * band[j, j - k]
            # The diagonal is stored inverted.
            band[i, i - j] = total * band[j, 0] if j < i else 1.0 / math.sqrt(max(total, 1e-300))
        for k in range(first, i):
            values[i] -= band[i, i - k] * values[k]
        values[i] *= band[i, 0]
    for i in range(size - 1, -1, -1):
        values[i] *= band[i, 0]
        for k in range(max(i - BANDWIDTH + 1, 0), i):
            values[k] -= band[i, i - k] * values[i]
