"""Signed distances to shapes, and the walk through the obstacle tree, in compiled code."""

import math

from ..runtime.arrays import Array, Vec
from ..runtime.compiled import as_int, in_place, inlined, inner
from .shapes import BALL, COS, DISC, HALF, SIN
from .vectors import along, dot, store, sub, vec

HALF_X, HALF_Y, HALF_Z = range(HALF.start, HALF.stop)

# The search along a segment. backends/cuda_geometry.cuh repeats both numbers.
_MOST_CUTS = 12  # of the bracket; the result is a lower bound after any number
_TIGHT = 1e-4  # of the distance that is enough; a bound this near a known distance is tight
_FAR = 1e300  # m^2; an empty node is infinitely far, and so beyond any reach


@inner
def _corner(a: float, b: float) -> tuple[float, float, float]:
    """Signed distance to the quadrant a, b <= 0, and its two partial derivatives."""
    if a > 1e-100 and b > 1e-100:
        length = math.sqrt(a * a + b * b)
        return length, a / length, b / length
    if a >= b:
        return a, 1.0, 0.0
    return b, 0.0, 1.0


@inner
def surface(shape: Array, position: Vec) -> tuple[float, Vec]:
    """Signed distance to a shape and its unit gradient. The distance is convex in position."""
    x, y, z = sub(position, vec(shape))
    cos, sin = shape[COS], shape[SIN]
    u, v = cos * x + sin * y, cos * y - sin * x
    flat, du, dv = _corner(abs(u) - shape[HALF_X], abs(v) - shape[HALF_Y])
    distance, dflat, dz = _corner(flat - shape[DISC], abs(z) - shape[HALF_Z])
    du, dv = math.copysign(du * dflat, u), math.copysign(dv * dflat, v)
    normal = cos * du - sin * dv, sin * du + cos * dv, math.copysign(dz, z)
    return distance - shape[BALL], normal


@inner
def segment_surface(shape: Array, a: Vec, b: Vec, enough: float) -> tuple[float, float, Vec]:
    """A lower bound on a segment's distance to a shape, where along it, and the way out.

    The bound is tight unless it reaches `enough` first. Tangents at both ends of the bracket lie
    below the convex distance, so their crossing bounds it and is the next point to try.
    """
    step = sub(b, a)
    left, left_normal = surface(shape, a)
    left_slope = dot(left_normal, step)
    if left_slope >= 0.0:
        return left, 0.0, left_normal
    right, right_normal = surface(shape, b)
    right_slope = dot(right_normal, step)
    if right_slope <= 0.0:
        return right, 1.0, right_normal
    low, high, lower, s = 0.0, 1.0, 0.0, 0.0
    for _ in range(_MOST_CUTS):
        s = (right - left + left_slope * low - right_slope * high) / (left_slope - right_slope)
        lower = left + left_slope * (s - low)
        if lower >= enough or min(left, right) - lower < _TIGHT * abs(enough):
            break
        distance, normal = surface(shape, along(a, step, s))
        slope = dot(normal, step)
        if slope < 0.0:
            low, left, left_slope, left_normal = s, distance, slope, normal
        else:
            high, right, right_slope, right_normal = s, distance, slope, normal
    # This blend of the two gradients is square to the segment, even at a ridge inside the shape.
    blend = left_slope / (left_slope - right_slope)
    return lower, s, along(left_normal, sub(right_normal, left_normal), blend)


@inner
def box_around(a: Vec, b: Vec, pad: float) -> tuple[Vec, Vec]:
    low = min(a[0], b[0]) - pad, min(a[1], b[1]) - pad, min(a[2], b[2]) - pad
    high = max(a[0], b[0]) + pad, max(a[1], b[1]) + pad, max(a[2], b[2]) + pad
    return low, high


@inner
def hull_box(points: Array, pad: float) -> tuple[Vec, Vec]:
    """The bounding box of rows of points."""
    x0, y0, z0 = x1, y1, z1 = vec(points[0])
    for k in range(1, len(points)):
        x, y, z = vec(points[k])
        x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
        x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
    return (x0 - pad, y0 - pad, z0 - pad), (x1 + pad, y1 + pad, z1 + pad)


@inner
def overlaps(box: Array, low: Vec, high: Vec) -> bool:
    """Whether a box, stored as its low and then its high corner, meets another."""
    return bool(
        (box[0] <= high[0])
        & (box[1] <= high[1])
        & (box[2] <= high[2])
        & (box[3] >= low[0])
        & (box[4] >= low[1])
        & (box[5] >= low[2])
    )


@inlined
def past(node: int) -> int:
    """The next node of a walk that is done with this one and all below it; 0 at the end."""
    while node & 1:
        node >>= 1
    return node + (node > 0)


@inner
def next_shape(tree: Array, previous: int, low: Vec, high: Vec) -> int:
    """The first shape after `previous` whose box meets the given one, or -1. Start from -1."""
    leaves = len(tree) // 2
    node = 1 if previous < 0 else past(leaves + previous)
    while node:
        if not overlaps(tree[node], low, high):
            node = past(node)
        elif node >= leaves:
            return node - leaves
        else:
            node *= 2
    return -1


@inlined
def _squared_gap(box: Array, place: Vec) -> float:
    x = max(box[0] - place[0], place[0] - box[3], 0.0)
    y = max(box[1] - place[1], place[1] - box[4], 0.0)
    z = max(box[2] - place[2], place[2] - box[5], 0.0)
    return float(x * x + y * y + z * z)


@inner
def nearest_shape(shapes: Array, tree: Array, position: Vec, reach: float) -> tuple[float, int]:
    """Distance to the nearest shape and its row, or `reach` and -1 if there is none so close.

    The nearer child goes first, so that most of a cloud is never looked at.
    """
    best, which, leaves = reach, -1, len(tree) // 2
    node, waiting = 1, 0  # a bit for each level, set where the sibling is still to be visited
    gap = _squared_gap(tree[1], position)
    while True:
        enough = min(max(best, 0.0) ** 2, _FAR)
        if gap <= enough and node < leaves:
            left, right = (
                _squared_gap(tree[2 * node], position),
                _squared_gap(tree[2 * node + 1], position),
            )
            node, waiting = 2 * node + (right < left), 2 * waiting + (max(left, right) <= enough)
            gap = min(left, right)
            continue
        if gap <= enough:
            distance = surface(shapes[node - leaves], position)[0]
            if distance < best or (distance == best and node - leaves < which):
                best, which = distance, node - leaves
        if not waiting:
            return best, which
        while not waiting & 1:
            node, waiting = node >> 1, waiting >> 1
        node, waiting = node ^ 1, waiting ^ 1
        gap = _squared_gap(tree[node], position)


@in_place
def find_nearest(shapes: Array, tree: Array, points: Array, reach: float, found: Array) -> None:
    """Fill `found` with each point's distance, shape row and outward normal."""
    for k in range(len(points)):
        distance, row = nearest_shape(shapes, tree, vec(points[k]), reach)
        found[k, 0], found[k, 1] = distance, row
        if row >= 0:
            store(found[k, 2:], surface(shapes[row], vec(points[k]))[1])


@in_place
def find_least(shapes: Array, extents: Array, centres: Array, points: Array, least: Array) -> None:
    """Lower each distance in `least`, by time and point, to that from the shapes at `centres`."""
    for time in range(len(points)):
        for k in range(points.shape[1]):
            place, best = vec(points[time, k]), least[time, k]
            for row in range(len(shapes)):
                x, y, z = sub(place, vec(centres[time, row]))
                gap = max(
                    abs(x) - extents[row, 0], abs(y) - extents[row, 1], abs(z) - extents[row, 2]
                )
                if gap < max(best, 0.0):
                    best = min(best, surface(shapes[row], (x, y, z))[0])
            least[time, k] = best


@in_place
def find_close(shapes: Array, tree: Array, points: Array, reach: Array, found: Array) -> int:
    """Write what fits of the rows of point, shape and a distance below reach; return how many."""
    count = 0
    for k in range(len(points)):
        low, high = box_around(vec(points[k]), vec(points[k]), reach[k])
        row = next_shape(tree, as_int(-1), low, high)
        while row >= 0:
            distance = surface(shapes[row], vec(points[k]))[0]
            if distance < reach[k]:
                if count < len(found):
                    found[count, 0], found[count, 1], found[count, 2] = k, row, distance
                count += 1
            row = next_shape(tree, row, low, high)
    return count
