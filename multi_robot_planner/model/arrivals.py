"""When robots arrive, which is once they stay within a centimetre of where they end."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .bezier import bernstein
from .pieces import Pieces

ARRIVED = 0.01  # m
_SHARES = np.linspace(0.0, 1.0, 65)  # of a piece, at which it is looked at


def arrival_times(pieces: Pieces) -> Array:
    """In s, and late by up to 1/64 of a piece."""
    owners, places = pieces.owners(), pieces.points[..., :3]
    offsets = places - places[pieces.first[1:] - 1, -1][owners, None]
    away = np.einsum("ijk,ijk->ij", offsets, offsets) > ARRIVED**2
    # Only from the last piece that begins away from the goal can the arrival be.
    rows, times = np.arange(len(owners)), np.zeros(len(pieces.first) - 1)
    since = np.maximum.reduceat(rows * away[:, 0], pieces.first[:-1])
    rows = rows[(rows >= since[owners]) & away.any(1)]
    samples = bernstein(places.shape[1] - 1, _SHARES) @ offsets[rows]
    outside = np.linalg.norm(samples, axis=2) > ARRIVED
    shares = (outside * np.minimum(_SHARES + _SHARES[1], 1.0)).max(1, initial=0.0)
    begins = np.cumsum(pieces.durations) - pieces.durations
    ends = begins[rows] - begins[pieces.first[owners[rows]]] + shares * pieces.durations[rows]
    np.maximum.at(times, owners[rows], ends * (shares > 0))
    return times
