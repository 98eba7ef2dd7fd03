"""The least speed, acceleration and so on that any motion through a robot's samples must have.

A divided difference is a weighted mean of the derivative, so no convex limit that it breaks can be
kept. Rounding swamps it between close samples, so it is also taken over ever more of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.limits import ACCEL, BODY_RATE, GRAVITY, MAX_THRUST, MIN_THRUST, TILT, YAW, Limit, Z
from ..model.trajectory import Trajectory
from ..runtime.arrays import Array
from .ends import END_TOLERANCE

_FINEST, _COARSEST = 5e-8, 5e-3  # m, s or rad, by which a number is taken to have been rounded
_DECIMALS, _DIGITS = range(2, 7), range(4, 9)
_FAINT = 0.01  # of a limit; once rounding hides less, no wider stride is needed
_APART = 6  # samples between two thrusts, whose angle shows a body rate
_WIDER = 1.5  # the factor from one stride to the next
_QUICKER = 1.25  # than its chords, that a robot is taken to be at a sample whose time is rounded

Excess = tuple[float, float]  # an amount, and when


def rounding(values: Array) -> float:
    """The most by which these can be off, going by the decimals, digits or bits that they have."""

    def fits(scaled: Array) -> bool:
        return bool(np.abs(scaled - scaled.round()).max() < 1e-4)

    largest = 10.0 ** np.ceil(np.log10(np.abs(values) + 1e-30) + 1e-12)
    step = next((10.0**-k for k in _DECIMALS if fits(values * 10.0**k)), 0.0)
    digit = next((10.0**-k for k in _DIGITS if fits(values / largest * 10.0**k)), 0.0)
    single = values.astype(np.float32)
    bit = float(np.spacing(np.abs(single).max())) * np.allclose(single, values, 1e-12, 1e-9)
    return min(max(step / 2, digit * float(largest.max()) / 2, bit / 2, _FINEST), _COARSEST)


@dataclass(frozen=True)
class Samples:
    """One robot's, from t = 0. Yaw is NaN if they have none, and so are rates that they lack."""

    times: Array
    poses: Array
    rates: Array  # (samples, 2, 4): the velocity and the acceleration that the file states
    place_error: float  # of each coordinate, by rounding
    is_whole: bool = True  # False for what may be an excerpt, and so begin and end in motion

    @cached_property
    def lines(self) -> Trajectory:
        poses = np.nan_to_num(self.poses)
        return Trajectory(np.diff(self.times), np.stack([poses[:-1], poses[1:]], axis=1))

    @property
    def has_yaw(self) -> bool:
        return not math.isnan(self.poses[0, YAW])

    @cached_property
    def errors(self) -> Array:
        """For each sample, how far its place and its yaw may be from those at its time."""
        steps, moves = np.diff(self.times), np.nan_to_num(np.diff(self.poses, axis=0))
        errors = np.tile([3**0.5 * self.place_error, 0.0], (len(self.times), 1))
        errors[:, 1] = rounding(self.poses[:, YAW]) if self.has_yaw else 0.0
        # Times that were rounded leave steps that differ by their last digit.
        late, changes = rounding(self.times), np.abs(np.diff(steps))
        if ((changes > 1e-9) & (changes < 4.01 * late)).any():
            sizes = np.column_stack([np.linalg.norm(moves[:, :YAW], axis=1), np.abs(moves[:, YAW])])
            speeds = np.pad(sizes / steps[:, None], ((1, 1), (0, 0)))
            errors += _QUICKER * late * np.maximum(speeds[:-1], speeds[1:])
        return errors

    def strides(self, order: int, bound: float) -> Iterator[int]:
        """The numbers of steps to take differences over, to see an excess over a bound."""
        noise = 2**order * max(float(self.errors.max()), END_TOLERANCE / 10)
        stride, step = 1, float(np.median(np.diff(self.times)))
        while True:
            yield stride
            if stride >= len(self.times) or noise < _FAINT * bound * (stride * step) ** order:
                return
            stride = math.ceil(stride * _WIDER)

    def padded(self, count: int, starts_at_rest: bool) -> tuple[Array, Array, Array]:
        """Times, poses and errors, with so many more in which it stands, before and after."""
        count, times = count * self.is_whole, self.times
        before = count * starts_at_rest
        earlier = times[0] - (times[1] - times[0]) * np.arange(before, 0, -1)
        later = times[-1] + (times[-1] - times[-2]) * np.arange(1, count + 1)
        rows = np.arange(-before, len(times) + count)
        inside = rows.clip(0, len(times) - 1)
        errors = self.errors[inside] + END_TOLERANCE * (rows != inside)[:, None]
        return np.concatenate([earlier, times, later]), self.poses[inside], errors


def _differences(
    samples: Samples, limit: Limit, bound: float, starts_at_rest: bool
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For each stride: means of a limit's derivative, their errors, and from and until when."""
    for stride in samples.strides(limit.order, bound):
        times, rates, both = samples.padded(limit.order * stride, starts_at_rest)
        rates, errors = np.nan_to_num(rates), both[:, int(not limit.on_position)]
        for k in range(1, limit.order + 1):
            spans = (times[k * stride :] - times[: -k * stride]) / k
            rates = (rates[stride:] - rates[:-stride]) / spans[:, None]
            errors = (errors[stride:] + errors[:-stride]) / spans
        yield rates, errors, times[: len(rates)], times[limit.order * stride :]


def least_peak(samples: Samples, limit: Limit, bound: float, starts_at_rest: bool) -> Excess:
    """Of the quantity that a limit bounds. It is sought closely enough to compare with `bound`."""
    found = 0.0, 0.0
    for rates, errors, begins, ends in _differences(samples, limit, bound, starts_at_rest):
        found = max(found, largest(limit.demand(rates) - errors, (begins + ends) / 2))
    return found


def thrust_excesses(
    samples: Samples, bounds: Mapping[Limit, float], starts_at_rest: bool
) -> Iterator[tuple[str, Excess]]:
    """A mean thrust points among the directions that it is the mean of."""
    for rates, errors, begins, ends in _differences(samples, ACCEL, GRAVITY, starts_at_rest):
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
