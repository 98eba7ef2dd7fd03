"""Short ways through the obstacles, as rows of vertices."""

from __future__ import annotations

import numpy as np

from ....geometry.distances import nearest_shape, surface
from ....geometry.vectors import along, nearest_fraction, norm, store, sub, vec
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import inner, kernel
from ..sight import Sight, is_clear

_ROOMY, _CLIMBS = 1.15, 4  # times the clearance that a sample seeks, and its tries
_HALVINGS, _SWEEPS = 4, 4
_WORTH_A_SWEEP, _WORTH_A_VERTEX = 0.1, 0.6  # clearances by which the way must get shorter


@inner
def _move_clear(sight: Sight, place: Array, box: Array) -> None:
    wanted, best, share = _ROOMY * sight.clearance, -np.inf, 1.0
    trial, away = vec(place), (0.0, 0.0, 0.0)
    for _ in range(_CLIMBS):
        distance, row = nearest_shape(sight.shapes, sight.tree, trial, wanted)
        if distance > best:
            store(place, trial)
            if row < 0:
                return
            best, away = distance, surface(sight.shapes[row], trial)[1]
        else:
            share /= 2
        x, y, z = along(vec(place), away, share * (wanted - best))
        trial = (
            min(max(x, box[0, 0]), box[1, 0]),
            min(max(y, box[0, 1]), box[1, 1]),
            min(max(z, box[0, 2]), box[1, 2]),
        )


@inner
def _stands_for(sight: Sight, samples: Array, first: int, last: int, stray: float) -> bool:
    a, b = vec(samples[first]), vec(samples[last])
    for k in range(first + 1, last if stray < np.inf else 0):
        offset = sub(a, vec(samples[k]))
        if norm(along(offset, sub(b, a), nearest_fraction(offset, sub(b, a)))) > stray:
            return False
    return is_clear(sight, a, b, 0.0, True)


@kernel
def simplify(sight: Sight, samples: Array, box: Array, stray: float) -> int:
    """Overwrite the first samples with few vertices that stray no further. Returns how many."""
    for k in range(1, len(samples) - 1):
        _move_clear(sight, samples[k], box)
    first, count = 0, 1
    while first < len(samples) - 1:
        good, bad = first + 1, len(samples)
        while bad - good > 1:
            last = min(2 * good - first, bad - 1) if bad == len(samples) else (good + bad) // 2
            fits = _stands_for(sight, samples, first, last, stray)
            good, bad = (last, bad) if fits else (good, last)
        store(samples[count], vec(samples[good]))
        first, count = good, count + 1
    return count


@inner
def _corner_cut(sight: Sight, corner: Vec, ends: tuple[Vec, Vec], slides: bool) -> tuple[Vec, Vec]:
    """The ends of the longest cut across a corner. If it `slides`, one is the second neighbour."""
    share, step, found = 0.0, 0.5, (corner, ends[1] if slides else corner)
    for _ in range(_HALVINGS):
        a = along(corner, sub(ends[0], corner), share + step)
        b = ends[1] if slides else along(corner, sub(ends[1], corner), share + step)
        if is_clear(sight, a, b, 0.0, False):
            share, found = share + step, (a, b)
        step /= 2
    return found


@inner
def _gain(a: Vec, corner: Vec, b: Vec) -> float:
    return norm(sub(corner, a)) + norm(sub(b, corner)) - norm(sub(b, a))


@kernel
def tighten(sight: Sight, vertices: Array, count: int) -> int:
    """Pull the first `count` vertices taut, with the other rows to spare. Returns the new count."""
    for _ in range(_SWEEPS):
        k, gained = 1, 0.0
        while k < count - 1:
            before, corner, after = vec(vertices[k - 1]), vec(vertices[k]), vec(vertices[k + 1])
            gained += _gain(before, corner, after)
            if is_clear(sight, before, after, 0.0, True):
                count -= 1
                for row in range(k, count):
                    store(vertices[row], vec(vertices[row + 1]))
                continue
            for side in range(2):
                ends = (after, before) if side else (before, after)
                corner = _corner_cut(sight, corner, ends, count > 0)[0]
            gained -= _gain(before, corner, after)
            a, b = _corner_cut(sight, corner, (before, after), count < 0)
            if _gain(a, corner, b) > _WORTH_A_VERTEX * sight.clearance and count < len(vertices):
                for row in range(count, k, -1):
                    store(vertices[row], vec(vertices[row - 1]))
                store(vertices[k], a)
                corner, k, count, gained = b, k + 1, count + 1, np.inf
            store(vertices[k], corner)
            k += 1
        if gained < _WORTH_A_SWEEP * sight.clearance:
            break
    return count


def length_of(vertices: Array) -> float:
    steps = vertices[1:] - vertices[:-1]
    return float(np.sqrt((steps * steps).sum(1)).sum())


def cut_out(vertices: Array, begin: float, end: float) -> tuple[Array, Array, Array]:
    """The vertices before a part between two distances, that part with its ends, and the rest."""
    ways = np.append(0.0, np.linalg.norm(np.diff(vertices, axis=0), axis=1).cumsum())
    ends = np.clip([begin, end], 0.0, ways[-1])
    first, last = np.array([np.interp(ends, ways, each) for each in vertices.T]).T
    inside = vertices[(ways > ends[0]) & (ways < ends[1])]
    return vertices[ways < ends[0]], np.vstack([first, inside, last]), vertices[ways > ends[1]]


def taut(sight: Sight, vertices: Array) -> Array:
    rows = np.concatenate([vertices, vertices, vertices])
    return rows[: tighten(sight, rows, len(vertices))].copy()


def simplified(sight: Sight, samples: Array, box: Array, stray: float) -> Array:
    rows = samples.copy()
    return rows[: simplify(sight, rows, box, stray)].copy()
