"""The contact kernel in Numba. cuda_contacts.cu computes the same on a GPU."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..model.arrays import Array, Vec
from ..model.broad_phase import overlapping_pairs
from ..model.compiled import as_int, inner, kernel
from ..model.distances import hull_box, next_shape, segment_surface
from ..model.margins import required
from ..model.vectors import (
    along,
    direction,
    dot,
    nearest_fraction,
    scale,
    squashed,
    store,
    sub,
    vec,
)
from .interface import BUFFER, RADIUS, SLOTS, SQUASH, Scene

_SKIN = 0.7  # of a robot's radius: how far it may move before its window's pairs are found again

# Per window and robot: how many contacts, with whom, and their multipliers.
Memory = tuple[Array, Array, Array]
# Rho, the share of a multiplier to keep, the old and new memory, then the pushes and penetrations.
State = tuple[float, float, Memory, Memory, Array, Array]


@kernel
def _refresh_boxes(positions: Array, reach: Array, boxes: Array, stale: Array) -> int:
    """Give new boxes to every window in which a robot has left its own; count those windows."""
    count = 0
    for window in range(len(positions)):
        moved = False
        for i in range(len(reach)):
            low, high = hull_box(positions[window, :, i], 0.0)
            for axis in range(3):
                moved |= low[axis] - reach[i, axis] < boxes[window, i, axis]
                moved |= high[axis] + reach[i, axis] > boxes[window, i, axis + 3]
            if moved:
                break
        stale[window] = moved
        if moved:
            count += 1
            for i in range(len(reach)):
                low, high = hull_box(positions[window, :, i], _SKIN * reach[i, 0])
                for axis in range(3):
                    boxes[window, i, axis] = low[axis] - reach[i, axis]
                    boxes[window, i, axis + 3] = high[axis] + reach[i, axis]
    return count


@inner
def _recall(memory: Memory, window: int, robot: int, other: int) -> float:
    counts, others, multipliers = memory
    for slot in range(counts[window, robot]):
        if others[window, robot, slot] == other:
            return float(multipliers[window, robot, slot])
    return 0.0


@inner
def _strength(
    memory: Memory, window: int, robot: int, other: int, multiplier: float, penalty: float
) -> float:
    """Update and store a contact's multiplier, if contacts are remembered; return its push."""
    counts, others, multipliers = memory
    if others.shape[2] == 0:
        return max(penalty, 0.0)
    multiplier = max(multiplier + penalty, 0.0)
    slot = counts[window, robot]
    if multiplier > 0.0 and slot < others.shape[2]:
        others[window, robot, slot], multipliers[window, robot, slot] = other, multiplier
        counts[window, robot] += 1
    return max(multiplier + penalty, 0.0)


@inner
def _push(pushes: Array, step: int, robot: int, s: float, push: Vec) -> None:
    store(pushes[step, robot], along(vec(pushes[step, robot]), push, 1.0 - s))
    store(pushes[step + 1, robot], along(vec(pushes[step + 1, robot]), push, s))


@inner
def _closest_approach(samples: Array, i: int, j: int, squash: float) -> tuple[int, float, Vec, Vec]:
    """The step and fraction at which two robots are closest, their offset, and its change."""
    a = squashed(sub(vec(samples[0, i]), vec(samples[0, j])), squash)
    least, best = np.inf, (0, 0.0, a, a)
    for step in range(len(samples) - 1):
        b = squashed(sub(vec(samples[step + 1, i]), vec(samples[step + 1, j])), squash)
        change = sub(b, a)
        s = nearest_fraction(a, change)
        offset = along(a, change, s)
        if dot(offset, offset) < least:
            least, best = dot(offset, offset), (step, s, offset, change)
        a = b
    return best


@kernel
def _push_pairs(
    positions: Array,
    first: Array,
    pairs: Array,
    scene: Scene,
    state: State,
) -> None:
    bodies, fade, relaxed = scene.bodies, scene.fade, scene.relaxed
    rho, keep, old, new, pushes, penetration = state
    for window in range(len(positions)):
        samples = positions[window]
        for entry in range(first[window], first[window + 1]):
            i, j = as_int(pairs[entry, 0]), as_int(pairs[entry, 1])
            squash = min(bodies[i, SQUASH], bodies[j, SQUASH])
            step, s, offset, change = _closest_approach(samples, i, j, squash)
            radius, buffer = (
                bodies[i, RADIUS] + bodies[j, RADIUS],
                bodies[i, BUFFER] + bodies[j, BUFFER],
            )
            if dot(offset, offset) >= (radius + 2.0 * buffer) ** 2:
                continue
            multiplier = keep * _recall(old, window, i, j)
            buffer *= fade[window, step] * (1.0 - s) + fade[window, step + 1] * s
            depth = required(relaxed, i, j, radius) + buffer - math.sqrt(dot(offset, offset))
            used = depth / (buffer + 1e-7)
            penetration[i], penetration[j] = max(penetration[i], used), max(penetration[j], used)
            strength = _strength(new, window, i, j, multiplier, rho * depth)
            push = scale(squashed(direction(offset, change), 1.0 / squash), strength)
            _push(pushes[window], step, i, s, push)
            _push(pushes[window], step, j, s, scale(push, -1.0))


@kernel
def _push_off_obstacles(
    positions: Array,
    scene: Scene,
    state: State,
) -> None:
    bodies, fade, relaxed = scene.bodies, scene.fade, scene.relaxed
    rho, keep, old, new, pushes, penetration = state
    shapes, tree = scene.shapes, scene.tree
    for window in range(len(positions)):
        samples = positions[window]
        for i in range(len(bodies)):
            radius, full_buffer = bodies[i, RADIUS], 2.0 * bodies[i, BUFFER]
            reach = radius + 2.0 * full_buffer
            low, high = hull_box(samples[:, i], reach)
            row = next_shape(tree, as_int(-1), low, high)
            while row >= 0:
                distance, step, s, normal = np.inf, 0, 0.0, low
                for k in range(len(samples) - 1):
                    a, b = vec(samples[k, i]), vec(samples[k + 1, i])
                    nearest = segment_surface(shapes[row], a, b, reach)
                    if nearest[0] < distance:
                        step = k
                        distance, s, normal = nearest
                if distance < reach:
                    buffer = fade[window, step] * (1.0 - s) + fade[window, step + 1] * s
                    buffer *= full_buffer
                    depth = required(relaxed, i, -1 - row, radius) + buffer - distance
                    penetration[i] = max(penetration[i], depth / (buffer + 1e-7))
                    # An obstacle does not give way, so the robot takes both halves of the push.
                    multiplier = keep * _recall(old, window, i, -1 - row)
                    strength = 2.0 * _strength(new, window, i, -1 - row, multiplier, rho * depth)
                    travel = sub(vec(samples[step + 1, i]), vec(samples[step, i]))
                    _push(pushes[window], step, i, s, scale(direction(normal, travel), strength))
                row = next_shape(tree, row, low, high)


def _memory(windows: int, robots: int, slots: int) -> Memory:
    shape = windows, robots, slots
    return np.zeros(shape[:2], np.int32), np.empty(shape, np.int32), np.empty(shape)


class CpuContacts:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        (windows, samples), robots = scene.fade.shape, len(scene.bodies)
        reach = scene.bodies[:, RADIUS] + 2 * scene.bodies[:, BUFFER]
        self._reach = reach[:, None] * np.array([1.0, 1.0, 1 / scene.bodies[:, SQUASH].min()])
        self._boxes = np.zeros((windows, robots, 6))
        self._stale = np.zeros(windows, bool)
        self._pairs = [np.empty((0, 2), np.int32)] * windows
        self._candidates: tuple[Array, Array] = np.zeros(windows + 1, np.int64), self._pairs[0]
        slots = (windows, robots, SLOTS if scene.remember else 0)
        self._old, self._new = _memory(*slots), _memory(*slots)
        self._pushes = np.empty((windows, samples, robots, 3))
        self._penetration = np.empty(robots)

    def __call__(self, positions: Array, rho: float, keep: float) -> tuple[Array, Array]:
        scene = self._scene
        if _refresh_boxes(positions, self._reach, self._boxes, self._stale):
            self._find_pairs()
        self._old, self._new = self._new, self._old
        for array in (self._pushes, self._penetration, self._new[0]):
            array.fill(0)
        state = rho, keep, self._old, self._new, self._pushes, self._penetration
        first, pairs = self._candidates
        _push_pairs(positions, first, pairs, scene, state)
        if len(scene.shapes):
            _push_off_obstacles(positions, scene, state)
        return self._pushes, self._penetration

    def forget(self) -> None:
        self._new[0].fill(0)

    def _find_pairs(self) -> None:
        stale = np.flatnonzero(self._stale)
        first, pairs = overlapping_pairs(self._boxes[stale], 2 * len(self._candidates[1]))
        for window, begin, end in zip(stale, first.tolist(), first[1:].tolist(), strict=False):
            self._pairs[window] = pairs[begin:end].copy()
        self._candidates = np.cumsum([0, *map(len, self._pairs)]), np.concatenate(self._pairs)


class CpuBackend:
    name = "cpu"
    xp: Any = np
    check_every = 1

    def contacts(self, scene: Scene) -> CpuContacts:
        return CpuContacts(scene)

    def to_host(self, array: Array) -> Array:
        return array
