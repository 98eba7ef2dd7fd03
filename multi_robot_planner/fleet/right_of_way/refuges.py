"""A refuge is a place that no moving obstacle will ever reach, so a robot can wait there."""

from __future__ import annotations

import numpy as np

from ...geometry.distances import segment_surface
from ...geometry.vectors import along, sub, vec
from ...model.world import Moving
from ...runtime.arrays import Array
from ...runtime.compiled import inner, kernel
from .route import PHASE, sample_at

_EVERY = 4  # samples of a track


class Refuges:
    """`elapsed` is always the time on the obstacles' paths."""

    def __init__(self, moving: Moving, radius: float) -> None:
        pieces, self._radius, self.end = moving.pieces, radius, moving.end
        counts, ends = np.diff(pieces.first), pieces.durations.cumsum()
        ends -= np.repeat((ends - pieces.durations)[pieces.first[:-1]], counts)
        stands = np.arange(len(ends)) + 1 == np.repeat(pieces.first[1:], counts)
        # For each straight piece: its two ends, its two times, and whether it ends a path.
        ways = pieces.points[:, 0, :3], pieces.points[:, -1, :3]
        rows = np.column_stack([*ways, ends - pieces.durations, ends, stands])
        self._paths = np.repeat(moving.shapes, counts, axis=0), rows

    def holds(self, place: Array, elapsed: float) -> bool:
        track = np.append(place, np.zeros(3))[None]
        return not np.isnan(self.first_on(track, 0.0, 0.0, elapsed))

    def first_on(self, track: Array, since: float, until: float, elapsed: float) -> float:
        """The phase of the first from one phase to the other, which may be earlier; or NaN."""
        return _first_refuge(track, (since, until), self._paths, elapsed, self._radius)


@inner
def _is_reached(place: Array, paths: tuple[Array, Array], elapsed: float, radius: float) -> bool:
    shapes, rows = paths
    for k in range(len(rows)):
        begins, ends, is_last = rows[k, 6], rows[k, 7], rows[k, 8]
        if elapsed < ends or is_last:
            a, b = sub(vec(place), vec(rows[k])), sub(vec(place), vec(rows[k, 3:]))
            gone = min(max((elapsed - begins) / (ends - begins), 0.0), 1.0)
            if segment_surface(shapes[k], along(a, sub(b, a), gone), b, radius)[0] < radius:
                return True
    return False


@kernel
def _first_refuge(
    track: Array,
    phases: tuple[float, float],
    paths: tuple[Array, Array],
    elapsed: float,
    radius: float,
) -> float:
    first, last = sample_at(track, phases[0]), sample_at(track, phases[1])
    way = 1 if last >= first else -1
    for k in range(first, last + way, way * _EVERY):
        if not _is_reached(track[k], paths, elapsed, radius):
            return phases[0] if k == first else track[k, PHASE]
    return np.nan
