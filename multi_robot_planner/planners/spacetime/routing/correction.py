"""Making a route meet its waypoints exactly, and on time.

A route's places lie on its path, but the spline that they steer cuts each bend by millimetres,
and its timing is only good to half a cell.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....model.limits import Z
from ....runtime.arrays import Array
from .path import places_along
from .stops import Stop
from .trajectories import Route
from .way import Way

_ITERATIONS, _LOOKS = 4, 16
_SUPPORT, _SUPPORT_PER_WINDOW = 8.0, 2.5  # ticks on either side of a waypoint that are moved
_NEAR_ENOUGH, _RIDGE = 2e-4, 1e-3  # m, and the share of a correction that may be left undone


def corrected(route: Route, way: Way, stops: Sequence[Stop], marks: Array, begin: int) -> Route:
    """`marks` are the cells at which the route passes the stops. It begins at a tick."""
    if not len(stops):
        return route
    window, layout = way.mobility.window, route.layout
    cells = np.pad(route.cells.astype(float), (0, layout.lag), mode="edge")
    due = np.array([stop.due for stop in stops]) / way.tick - begin
    timed, ends = np.isfinite(due), (0.0, layout.cells)
    for _ in range(_ITERATIONS if timed.any() else 0):
        reached = _evaluate(cells, due[timed], window)
        cells = np.interp(cells, np.insert(ends, 1, reached), np.insert(ends, 1, marks[timed]))
    places = places_along(layout.path, layout.cell * cells)
    places[cells >= layout.cells] = way.ends[1]
    if not way.mobility.turn:
        times = np.where(timed, due, _times_at(cells, marks, window))
        misses = np.array([stop.place for stop in stops]) - _evaluate(places, times, window)
        slack = np.array([stop.slack / 2 + _NEAR_ENOUGH for stop in stops])
        misses *= (1 - slack / np.linalg.norm(misses, axis=1).clip(slack))[:, None]
        if misses.any():
            places += _bumps(_free_ticks(way, cells, places), times, misses, window)
    return route._replace(
        cells=cells[: len(route.cells)], track=route.track._replace(places=places)
    )


def _weights(times: Array, window: int, count: int) -> tuple[Array, Array]:
    """The ticks whose values make up the spline's at each time, and their weights."""
    span = np.floor(times).astype(int)
    s = (times - span)[:, None]
    weights = np.hstack([(1 - s) ** 2 / 2, 0.5 + s - s * s, s * s / 2])
    if window:
        cubic = np.hstack([(1 - s) ** 3, 4 - 6 * s**2 + 3 * s**3, 1 + 3 * (s + s**2 - s**3), s**3])
        weights = (
            cubic @ (np.tri(4, window + 3, window - 1) - np.tri(4, window + 3, -1)) / (6 * window)
        )
    ticks = span[:, None] - 1 - window // 2 + np.arange(weights.shape[1])
    return ticks.clip(0, count - 1), weights


def _evaluate(values: Array, times: Array, window: int) -> Array:
    ticks, weights = _weights(times, window, len(values))
    return np.asarray(np.einsum("ij,ij...->i...", weights, values[ticks]))


def _times_at(cells: Array, marks: Array, window: int) -> Array:
    """Between ticks the speed changes, so the spline is looked at more often than that."""
    times = np.arange(_LOOKS * len(cells) + 1) / _LOOKS
    return np.asarray(np.interp(marks, _evaluate(cells, times, window), times))


def _free_ticks(way: Way, cells: Array, places: Array) -> tuple[int, int, int]:
    """The last tick before, and the first after, those that may be moved; and the number of all."""
    is_free = (cells > 0) & (cells < cells[-1])
    for end in np.flatnonzero(way.setting.pads).tolist():
        is_free &= (places[:, :Z] != way.ends[end, :Z]).any(1) | (places[:, Z] > way.tops[end, Z])
    return int(is_free.argmax()) - 1, len(cells) - int(is_free[::-1].argmax()), len(cells)


def _bumps(free: tuple[int, int, int], times: Array, misses: Array, window: int) -> Array:
    """Smooth offsets for the places, which move the spline by the misses at the times."""
    from scipy import sparse  # slow to import
    from scipy.sparse.linalg import splu

    (first, last, count), support = free, _SUPPORT + _SUPPORT_PER_WINDOW * window
    ticks = np.floor(times).astype(int)[:, None] + np.arange(-int(support), int(support) + 1)
    r = np.minimum(np.abs(ticks + 0.5 - times[:, None]) / support, 1.0)
    room = np.clip(np.minimum(times - first, last - times), 1.0, support)[:, None]
    edge = np.clip(np.minimum(ticks - first, last - ticks) / room, 0.0, 1.0)
    # Wendland's function, faded out towards the ticks that must stay.
    shapes = (1 - r) ** 6 * (35 * r * r + 18 * r + 3) / 3 * edge**2 * (3 - 2 * edge)

    def matrix(columns: Array, values: Array) -> sparse.csr_matrix:
        rows = np.arange(len(times)).repeat(columns.shape[1])
        entries = values.ravel(), (rows, columns.clip(0, count - 1).ravel())
        return sparse.csr_matrix(entries, (len(times), count))

    bumps = matrix(ticks, shapes).T
    effects = matrix(*_weights(times, window, count)) @ bumps + _RIDGE * sparse.identity(len(times))
    return np.asarray(bumps @ splu(effects.tocsc()).solve(misses))
