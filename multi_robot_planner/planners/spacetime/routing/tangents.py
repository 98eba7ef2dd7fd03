"""A polyline that passes through waypoints even when its corners are rounded.

Each waypoint is replaced by a short line through it, along the direction in which it is flown. The
corners at the ends of that line are cut up to the waypoint and no further, which gives two arcs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ..sight import are_clear
from .path import turning_radius
from .way import Way

_LONGEST = 0.25  # of the line to the next vertex, which leaves room for that one's arc
_EXTRA_WAY = 0.005  # of that line, which a gentle bend may add in order to be wider
_TIGHTEST = 0.15  # of the turning radius, for a robot that turns right round
_OF_CORRIDOR = 0.95  # by which the ends of a line may be off the straight way
_SHRINKS, _SMALLER, _SHARP = 6, 0.55, 1e-4  # tries to fit, the factor after each, and the last


class Polyline(NamedTuple):
    vertices: Array
    cuts: Array  # for `Way.lay_out`
    lines: Array  # the index of the line that each waypoint lies on


def through(way: Way, hops: Sequence[Array]) -> Polyline:
    """Each hop is a polyline that begins at the waypoint where the one before ends."""
    corners = np.concatenate([hops[0][:1], *(hop[1:] for hop in hops)])
    at = np.cumsum([len(hop) - 1 for hop in hops])[:-1]
    lines = at + np.arange(len(at))
    vertices = np.insert(corners, at, corners[at], axis=0)
    cuts = np.full(len(vertices), np.nan)
    tangents, lengths = _tangents(way, corners, at)
    for attempt in range(_SHRINKS + 1):
        vertices[lines] = corners[at] - lengths[0, :, None] * tangents
        vertices[lines + 1] = corners[at] + lengths[1, :, None] * tangents
        cuts[lines], cuts[lines + 1] = lengths
        is_clear = _are_clear(way, vertices)
        blocked = ~np.array([is_clear[lines - 1], is_clear[lines + 1]]) | ~is_clear[lines]
        if not blocked.any():
            break
        lengths[blocked] *= _SMALLER if attempt < _SHRINKS - 1 else _SHARP
    return Polyline(vertices, cuts, lines)


def _tangents(way: Way, corners: Array, at: Array) -> tuple[Array, Array]:
    """The direction at each waypoint, and how far the line goes back and on from it."""
    radius, box = turning_radius(way.mobility), way.setting.box
    chords = np.array([corners[at] - corners[at - 1], corners[at + 1] - corners[at]])
    sizes = np.linalg.norm(chords, axis=2) + 1e-30
    chords /= sizes[..., None]
    straightness = (chords[0] * chords[1]).sum(1)
    # On a smooth curve the tangent is nearer to the shorter chord; at a corner it is half way.
    weights = np.minimum(sizes[::-1], 2 * radius) ** straightness.clip(0)
    right = np.column_stack(
        [chords[0, :, 1] + chords[0, :, 2] ** 4, -chords[0, :, 0], 0 * sizes[0]]
    )
    tangents = _unit((weights[..., None] * chords).sum(0) + 1e-9 * right)
    cosines = (chords * tangents).sum(2).clip(1e-9 - 1, 1 - 1e-9)
    tight = radius * np.sqrt((1 + straightness).clip(0) / 2).clip(_TIGHTEST)
    wanted = tight * np.sqrt((1 - cosines) / (1 + cosines))
    lengths = np.minimum(_LONGEST * sizes, np.maximum(wanted, _EXTRA_WAY * sizes / (1 - cosines)))
    lengths = np.minimum(lengths, _OF_CORRIDOR * way.corridor / np.sqrt(1 - cosines**2))
    slopes = (
        np.minimum(corners[at] - box[0], box[1] - corners[at]).clip(0) / lengths.max(0)[:, None]
    )
    return _unit(tangents.clip(-slopes, slopes) + 1e-12 * tangents), lengths


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))


def _are_clear(way: Way, vertices: Array) -> Array:
    box, sight = way.setting.box, way.sight
    is_clear = are_clear(sight, vertices[:-1], vertices[1:], False)
    if not is_clear[[0, -1]].all():
        is_clear[[0, -1]] = are_clear(sight, vertices[[0, -1]], vertices[[1, -2]], True)
    is_inside = ((vertices >= box[0] - 1e-9) & (vertices <= box[1] + 1e-9)).all(1)
    return np.asarray(is_clear & is_inside[:-1] & is_inside[1:])
