"""The least speed, acceleration and so on that any motion through a robot's samples must have.

A divided difference is a weighted mean of the derivative, so no convex limit that it breaks can be
kept. Rounding swamps it between close samples, so it is also taken over ever more of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model.limits import ACCEL, BODY_RATE, GRAVITY, MAX_THRUST, MIN_THRUST, TILT, YAW, Limit, Z
from ..model.trajectory import Trajectory
from ..runtime.arrays import Array
from ..runtime.compiled import in_place, inner, kernel
from .ends import END_TOLERANCE

_FINEST, _COARSEST = 5e-8, 5e-3  # m, s or rad, by which a number is taken to have been rounded
_DECIMALS, _DIGITS = (2, 7), (4, 9)  # from, and below
_FAINT = 0.01  # of a limit; once rounding hides less, no wider stride is needed
_APART = 6  # samples between two thrusts, whose angle shows a body rate
_WIDER = 1.5  # the factor from one stride to the next
_QUICKER = 1.25  # than its chords, that a robot is taken to be at a sample whose time is rounded

Excess = tuple[float, float]  # an amount, and when


def rounding(values: Array) -> float:
    """The most by which these can be off, going by the decimals, digits or bits that they have."""
    return float(_rounding(np.ravel(values)))


@inner
def _decade(value: float) -> float:
    return float(10.0 ** math.ceil(math.log10(abs(value) + 1e-30) + 1e-12))


@inner
def _step(values: Array, places: tuple[int, int], are_digits: bool) -> float:
    """The coarsest decimal place, or significant digit, that all the values end at; or 0."""
    for k in range(*places):
        scale, count = 10.0**k, 0
        for value in values:
            scaled = scale * (value / _decade(value) if are_digits and value else value)
            if not abs(scaled - np.rint(scaled)) < 1e-4:
                break
            count += 1
        if count == len(values):
            return 1 / scale
    return 0.0


@in_place
def _rounding(values: Array) -> float:
    most, is_single = 0.0, True
    for value in values:
        most = max(most, abs(value))
        is_single &= abs(np.float32(value) - value) <= 1e-9 + 1e-12 * abs(value)
    bit = np.spacing(np.float32(most)) * is_single
    step = max(_step(values, _DECIMALS, False), _step(values, _DIGITS, True) * _decade(most), bit)
    return float(min(max(step / 2, _FINEST), _COARSEST))


class Motion(NamedTuple):
    """Samples, as compiled code reads them."""

    times: Array
    poses: Array
    errors: Array
    busy: int
    starts_at_rest: bool
    ends_at_rest: bool


@dataclass(frozen=True)
class Samples:
    """One robot's, from t = 0. Yaw is NaN if they have none, and so are rates that they lack."""

    times: Array
    poses: Array
    rates: Array  # (samples, 2, 4): the velocity and the acceleration that the file states
    place_error: float  # of each coordinate, by rounding
    is_whole: bool = True  # False for what may be an excerpt, and so begin and end in motion

    @property
    def lines(self) -> Trajectory:
        """The time for which it stands in the end is one piece."""
        rows = np.append(np.arange(min(self._busy, len(self.times) - 1)), -1)
        poses = self._finite_poses[rows]
        return Trajectory(np.diff(self.times[rows]), np.stack([poses[:-1], poses[1:]], axis=1))

    @cached_property
    def _busy(self) -> int:
        """The number of samples up to the first from which all are the same."""
        moves = np.flatnonzero(self._finite_poses != self._finite_poses[-1])
        return int(moves[-1]) // 4 + 2 if len(moves) else 1

    @property
    def has_yaw(self) -> bool:
        return not math.isnan(self.poses[0, YAW])

    @cached_property
    def errors(self) -> Array:
        """For each sample, how far its place and its yaw may be from those at its time."""
        steps, moves = np.diff(self.times), np.diff(self._finite_poses, axis=0)
        errors = np.tile([3**0.5 * self.place_error, 0.0], (len(self.times), 1))
        errors[:, 1] = rounding(self.poses[:, YAW]) if self.has_yaw else 0.0
        # Times that were rounded leave steps that differ by their last digit.
        late, changes = rounding(self.times), np.abs(np.diff(steps))
        if ((changes > 1e-9) & (changes < 4.01 * late)).any():
            sizes = np.column_stack([np.linalg.norm(moves[:, :YAW], axis=1), np.abs(moves[:, YAW])])
            speeds = np.pad(sizes / steps[:, None], ((1, 1), (0, 0)))
            errors += _QUICKER * late * np.maximum(speeds[:-1], speeds[1:])
        return errors

    @cached_property
    def _scales(self) -> tuple[float, float]:
        """The largest error, and the usual step."""
        return float(self.errors.max()), float(np.median(np.diff(self.times)))

    def strides(self, order: int, bound: float) -> Iterator[int]:
        """The numbers of steps to take differences over, to see an excess over a bound."""
        error, step = self._scales
        noise, stride = 2**order * max(error, END_TOLERANCE / 10), 1
        while True:
            yield stride
            if stride >= len(self.times) or noise < _FAINT * bound * (stride * step) ** order:
                return
            stride = math.ceil(stride * _WIDER)

    def padded(self, count: int, starts_at_rest: bool) -> tuple[Array, Array, Array]:
        """Times, poses and errors, with so many more in which it stands, before and after."""
        return _padded(self.motion(starts_at_rest), count)

    def motion(self, starts_at_rest: bool) -> Motion:
        arrays = np.ascontiguousarray(self.times), self._finite_poses, self.errors
        return Motion(*arrays, self._busy, self.is_whole and bool(starts_at_rest), self.is_whole)

    @cached_property
    def _finite_poses(self) -> Array:
        return np.where(np.isnan(self.poses), 0.0, self.poses)


@kernel
def _padded(motion: Motion, more: int) -> tuple[Array, Array, Array]:
    """Of a long time for which it stands in the end, the rest shows nothing more."""
    times, poses, errors, busy, starts_at_rest, ends_at_rest = motion
    before = more * starts_at_rest
    count = before + min(len(times) + more * ends_at_rest, busy + more + _APART)
    found = np.empty(count), np.empty((count, 4)), np.empty((count, 2))
    for k in range(count):
        row = min(max(k - before, 0), len(times) - 1)
        beyond = k - before - row
        found[0][k] = times[row] + beyond * (times[max(row, 1)] - times[max(row, 1) - 1])
        for axis in range(4):
            found[1][k, axis] = poses[row, axis]
        for kind in range(2):
            found[2][k, kind] = errors[row, kind] + END_TOLERANCE * (beyond != 0)
    return found


@inner
def _divide(times: Array, rates: Array, errors: Array, order: int, stride: int) -> None:
    """Replace the first of the values, and of their errors, by divided differences."""
    for k in range(1, order + 1):
        for i in range(len(times) - k * stride):
            factor = k / (times[i + k * stride] - times[i])
            for axis in range(4):
                rates[i, axis] = (rates[i + stride, axis] - rates[i, axis]) * factor
            errors[i] = (errors[i + stride] + errors[i]) * factor


@kernel
def _differences(
    motion: Motion, order: int, stride: int, kind: int
) -> tuple[Array, Array, Array, Array]:
    """Means of a derivative, their errors in place or in yaw, and from and until when."""
    reach = order * stride
    times, rates, both = _padded(motion, reach)
    _divide(times, rates, both[:, kind], order, stride)
    return rates[:-reach], both[:-reach, kind], times[:-reach], times[reach:]


@kernel
def _peak(motion: Motion, order: int, strides: Array, kind: int, exempt: Array) -> Excess:
    """The largest demand on a limit, less its error."""
    peak, when = 0.0, 0.0
    for stride in strides:
        rates, errors, begins, ends = _differences(motion, order, stride, kind)
        for i in range(len(rates)):
            squares = 0.0
            for axis in range(4):
                rate = rates[i, axis]
                squares += (rate - min(max(rate, exempt[0, axis]), exempt[1, axis])) ** 2
            if math.sqrt(squares) - errors[i] > peak:
                peak, when = math.sqrt(squares) - errors[i], max((begins[i] + ends[i]) / 2, 0.0)
    return peak, when


def least_peak(samples: Samples, limit: Limit, bound: float, starts_at_rest: bool) -> Excess:
    """Of the quantity that a limit bounds. It is sought closely enough to compare with `bound`."""
    strides, kind = np.array([*samples.strides(limit.order, bound)]), int(not limit.on_position)
    return _peak(samples.motion(starts_at_rest), limit.order, strides, kind, limit.exempt)


def thrust_excesses(
    samples: Samples, bounds: Mapping[Limit, float], starts_at_rest: bool
) -> Iterator[tuple[str, Excess]]:
    """A mean thrust points among the directions that it is the mean of."""
    for stride in samples.strides(ACCEL.order, GRAVITY):
        motion = samples.motion(starts_at_rest)
        rates, errors, begins, ends = _differences(motion, ACCEL.order, stride, 0)
        thrust, times = rates[:, :YAW] + [0.0, 0.0, GRAVITY], (begins + ends) / 2
        sizes = np.linalg.norm(thrust, axis=1) + 1e-30
        ways, doubts = thrust / sizes[:, None], np.where(errors < sizes, 2 * errors / sizes, np.pi)
        turns = np.linalg.norm(ways[_APART:] - ways[:-_APART], axis=1)
        turns -= doubts[_APART:] + doubts[:-_APART]
        least = {
            MIN_THRUST: -thrust[:, Z] - errors,
            MAX_THRUST: sizes - errors,
            TILT: np.arccos(ways[:, Z].clip(-1, 1)) - doubts,
            BODY_RATE: turns / (ends[_APART:] - begins[:-_APART]),
        }
        for limit, bound in bounds.items():
            yield (
                limit.key,
                largest(least[limit] + (bound if limit is MIN_THRUST else -bound), times),
            )


def least_change_of_speed(samples: Samples, bound: float, starts_at_rest: bool) -> Excess:
    """The same for a unicycle's acceleration, which leaves out that of its turns."""
    found = 0.0, 0.0
    for stride in samples.strides(2, bound):
        times, poses, both = samples.padded(2 * stride, starts_at_rest)
        places, steps = poses[:, 0] + 1j * poses[:, 1], np.diff(times)
        chords = np.diff(places)
        # The way is longer than a chord by its bend, or by what it went past a turning point.
        bends = np.pad(np.abs(np.angle(chords[1:] * chords[:-1].conj())), 1)
        bends = np.maximum(bends[1:], bends[:-1])
        extra = np.abs(chords) * bends**2 / 8 + bound * steps**2 / 4 * (bends > math.pi / 2)
        way = np.append(0.0, np.cumsum(np.abs(chords) + extra))
        spans, errors = times[stride:] - times[:-stride], both[stride:, 0] + both[:-stride, 0]
        least = (np.abs(places[stride:] - places[:-stride]) - errors) / spans
        most = (way[stride:] - way[:-stride] + errors) / spans
        change = np.maximum(least[stride:] - most[:-stride], least[:-stride] - most[stride:])
        found = max(found, largest(2 * change / (spans[stride:] + spans[:-stride]), times[stride:]))
    return found


def largest(amounts: Array, times: Array) -> Excess:
    if not len(amounts):
        return 0.0, 0.0
    return float(amounts[k := int(amounts.argmax())]), max(float(times[k]), 0.0)
