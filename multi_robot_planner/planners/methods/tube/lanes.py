"""From a chain of spheres to the joints of the boundary trajectories, and their first times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....model.tube import CENTER, RADIUS
from ....runtime.arrays import Array

_FILL = 0.9  # of a gap that the swarm may take up; the rest is for the curves between joints
_FORMATION_BUFFER = 1.1  # times its radius is kept free, before the formation may leave the centre
_MOST_SEGMENTS = 120  # besides one for each sphere; it bounds the size of a long tube
_SHORTENINGS = 25  # sweeps, each of which moves every crossing halfway to a straight line

SHORTEST_SHARE = 0.3  # of a usual segment's time; in less, any kink would slow the whole tube

# Shares of the limits for the speed profile, since a smooth curve peaks above it.
_PROFILE_SPEED, _PROFILE_ACCEL = 0.95, 0.6
_CORNERING = 0.7  # of that acceleration; `bends` is half the curvature, so corners take twice this
_SLOWEST_MEAN = 0.4  # of the peak speed from rest to rest, for a segment that is slow at both ends
_SHORTEST_SEGMENT = 0.02  # s, since the spatial step divides by powers of the times


class Lanes(NamedTuple):
    targets: Array  # (joints, 8, 3): where each boundary trajectory would like to pass
    anchors: Array  # (joints, 3): a point that is surely within the spheres on both sides
    spheres: Array  # (joints - 1, 4)


def discs(chain: Array) -> tuple[Array, Array, Array]:
    """Centre, axis and radius of the widest disc that lies in both of each two spheres."""
    offsets, near, far = np.diff(chain[:, CENTER], axis=0), chain[:-1, RADIUS], chain[1:, RADIUS]
    apart = np.linalg.norm(offsets, axis=1) + 1e-12
    axes = offsets / apart[:, None]
    height = np.clip((near**2 - far**2 + apart**2) / (2 * apart), 0.0, apart)
    radii = np.sqrt(
        np.maximum(np.minimum(near**2 - height**2, far**2 - (apart - height) ** 2), 0.0)
    )
    return chain[:-1, CENTER] + height[:, None] * axes, axes, radii


def make_lanes(chain: Array, first: Array, last: Array, bounds: Array, longest: float) -> Lanes:
    """The formation `first` turns into `last`, and shrinks to pass each disc.

    Both have a row per boundary trajectory. Segments are cut to about `longest` m.
    """
    centres, axes, radii = discs(chain)
    ends = np.array([first.mean(0), last.mean(0)])
    marks = np.cumsum(
        np.linalg.norm(np.diff(np.vstack([ends[0], centres, ends[1]]), axis=0), axis=1)
    )
    morph = (marks[:-1] / (marks[-1] + 1e-12))[:, None, None]
    offsets = (1 - morph) * (first - ends[0]) + morph * (last - ends[1])
    sizes = np.linalg.norm(offsets, axis=2).max(1) + 1e-12
    offsets *= np.minimum(_FILL * radii / sizes, 1.0)[:, None, None]
    slack = np.maximum(_FILL * radii - _FORMATION_BUFFER * sizes, 0.0)
    region = bounds[0] - offsets.min(1), bounds[1] - offsets.max(1)
    line = _shortened(ends, centres, axes, slack, region)
    targets = np.concatenate([first[None], line[:, None] + offsets, last[None]])
    anchors = np.vstack([chain[0, CENTER], centres, chain[-1, CENTER]])
    lengths = np.linalg.norm(np.diff(targets, axis=0), axis=2).max(1)
    parts = np.ceil(lengths / max(longest, lengths.sum() / _MOST_SEGMENTS) + 1e-9).astype(int)
    owner = np.repeat(np.arange(len(parts)), parts)
    s = (np.arange(len(owner)) - np.repeat(np.cumsum(parts) - parts, parts)) / parts[owner]
    between = targets[owner] + s[:, None, None] * (targets[owner + 1] - targets[owner])
    inside = np.where(s[:, None] > 0, chain[owner, CENTER], anchors[owner])
    return Lanes(
        np.concatenate([between, last[None]]), np.vstack([inside, anchors[-1]]), chain[owner]
    )


def _shortened(
    ends: Array, centres: Array, axes: Array, slack: Array, region: tuple[Array, Array]
) -> Array:
    """A short line from end to end that crosses each disc within `slack` of its centre."""
    line = np.vstack([ends[0], centres, ends[1]])
    for _ in range(_SHORTENINGS):
        lengths = np.linalg.norm(np.diff(line, axis=0), axis=1)[:, None] + 1e-12
        straight = (line[:-2] * lengths[1:] + line[2:] * lengths[:-1]) / (
            lengths[1:] + lengths[:-1]
        )
        shift = np.minimum(np.maximum((straight + line[1:-1]) / 2, region[0]), region[1]) - centres
        shift -= axes * (shift * axes).sum(1, keepdims=True)
        size = np.linalg.norm(shift, axis=1) + 1e-12
        line[1:-1] = centres + shift * np.minimum(slack / size, 1.0)[:, None]
    return line[1:-1]


def profile_times(lanes: Lanes, limits: tuple[float, float], entry_speed: float) -> Array:
    """Times from a speed profile that slows for corners and for the ends."""
    speed, accel = _PROFILE_SPEED * limits[0], _PROFILE_ACCEL * limits[1]
    steps = np.diff(lanes.targets, axis=0)
    chords = np.linalg.norm(steps, axis=2).max(1) + 1e-6
    directions = steps.mean(1) / chords[:, None]
    bends = np.linalg.norm(np.diff(directions, axis=0), axis=1) / (chords[1:] + chords[:-1]) + 1e-12
    speeds = np.concatenate(
        [[entry_speed], np.minimum(speed, np.sqrt(_CORNERING * accel / bends)), [0.0]]
    )
    for k in range(1, len(speeds)):
        speeds[k] = min(speeds[k], np.sqrt(speeds[k - 1] ** 2 + 2 * accel * chords[k - 1]))
    for k in range(len(speeds) - 2, 0, -1):
        speeds[k] = min(speeds[k], np.sqrt(speeds[k + 1] ** 2 + 2 * accel * chords[k]))
    mean = np.maximum(
        (speeds[1:] + speeds[:-1]) / 2, _SLOWEST_MEAN * np.minimum(np.sqrt(accel * chords), speed)
    )
    return np.asarray(np.maximum(chords / mean, _SHORTEST_SEGMENT))
