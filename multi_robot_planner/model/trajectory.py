"""A piecewise Bézier curve in x, y, z and unwrapped yaw."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.bezier import derivative, elevate, interpolation, values_at
from ..runtime.arrays import Array
from ..runtime.errors import InputError

MAX_DEGREE = 7  # that of a Crazyflie's polynomial pieces
# A piece must move the clock on even late in a long plan, or the proof would pass over it.
SHORTEST_PIECE, LONGEST_PIECE = 1e-6, 2e7  # s
FARTHEST = 1e8  # m or rad; beyond any scenario's coordinates, since control points overshoot
_SAMPLED_DEGREE = 5
_SHORTEST_CUT = 100 * SHORTEST_PIECE  # s; a cut leaves no piece that rounding could make too short


def check_pieces(durations: Array, points: Array) -> None:
    """Refuse arrays that are not pieces which the certifier can reason about."""
    if points.ndim != 3 or points.shape[2] != 4 or durations.shape != points.shape[:1]:
        raise InputError("each piece needs a duration and control points [x, y, z, yaw]")
    if not len(durations):
        raise InputError("a trajectory needs at least one piece")
    if not 1 <= points.shape[1] <= MAX_DEGREE + 1:
        raise InputError(f"a piece needs 1 to {MAX_DEGREE + 1} control points")
    if not (durations.min() >= SHORTEST_PIECE and durations.max() <= LONGEST_PIECE):
        raise InputError(f"a piece must last from {SHORTEST_PIECE:g} to {LONGEST_PIECE:g} s")
    if not (points.min() >= -FARTHEST and points.max() <= FARTHEST):
        raise InputError(f"control points must be finite and within {FARTHEST:g} of the origin")


class Trajectory:
    """One robot's motion from t = 0. After the last piece the robot stays where it is.

    Call it for the robot's pose at any time.

    Args:
        durations: Of the pieces, in s.
        control_points: Of each piece's Bézier curve: x, y and z in m, and yaw in rad. The shape
            is (pieces, degree + 1, 4), with a degree of 7 at most.

    Attributes:
        knots: The times in s at which the pieces begin, and at which the last ends.
    """

    def __init__(self, durations: ArrayLike, control_points: ArrayLike) -> None:
        self.durations: Array = np.asarray(durations, float)
        self.control_points: Array = np.asarray(control_points, float)
        check_pieces(self.durations, self.control_points)
        self.knots: Array = np.concatenate([[0.0], np.cumsum(self.durations)])
        self._derivatives = [self.control_points]

    @classmethod
    def from_samples(cls, times: ArrayLike, poses: ArrayLike, at_rest: bool = True) -> Trajectory:
        """A smooth curve through samples. That proves nothing about it; `check` does.

        Args:
            times: At least two, rising from 0 or later, in s. Before the first it stands still.
            poses: A row for each: x and y, then perhaps z in m, and then perhaps yaw in rad.
            at_rest: Whether it begins and ends with no velocity and no acceleration.
        """
        from scipy.interpolate import make_interp_spline  # slow to import

        times, poses = _checked_samples(times, poses)
        ends = ([(order, np.zeros(4)) for order in (1, 2)],) * 2 if at_rest else None
        degree = _SAMPLED_DEGREE if at_rest else min(3, len(times) - 1)
        spline = make_interp_spline(times, poses - poses[0], degree, bc_type=ends)
        (nodes, fit), durations = interpolation(degree), np.diff(times)
        way = cls(durations, poses[0] + fit @ spline(times[:-1, None] + durations[:, None] * nodes))
        return joined([standing(poses[0], times[0]), way]) if times[0] >= SHORTEST_PIECE else way

    @property
    def duration(self) -> float:
        """When the last piece ends, in s."""
        return float(self.knots[-1])

    def __call__(self, times: ArrayLike, order: int = 0) -> Array:
        """The pose [x, y, z, yaw] in m and rad, or a derivative of it.

        Args:
            times: A time in s, or an array of them, which gives a row for each.
            order: 1 for the velocity, 2 for the acceleration, and so on.
        """
        times = np.asarray(times, float)
        while len(self._derivatives) <= order:
            self._derivatives.append(derivative(self._derivatives[-1], self.durations))
        values = values_at(self.knots, self.durations, self._derivatives[order], times)
        if order:
            values *= ((times >= 0) & (times <= self.knots[-1]))[..., None]
        return values


def _checked_samples(times: ArrayLike, poses: ArrayLike) -> tuple[Array, Array]:
    try:
        times, poses = np.asarray(times, float), np.asarray(poses, float)
    except (TypeError, ValueError):
        raise InputError("times and poses must be arrays of numbers") from None
    if times.ndim != 1 or len(times) < 2 or poses.shape not in [(len(times), k) for k in (2, 3, 4)]:
        shapes = f"{times.shape} and {poses.shape}"
        raise InputError(f"expected two or more times, each with 2 to 4 numbers; found {shapes}")
    is_sound = np.isfinite(poses).all(1) & (
        np.diff(times, prepend=-SHORTEST_PIECE) >= SHORTEST_PIECE
    )
    if not (is_sound := is_sound & np.isfinite(times)).all():
        raise InputError(
            f"sample {is_sound.argmin()} is not finite, or its time does not rise from 0"
        )
    poses = np.pad(poses, ((0, 0), (0, 4 - poses.shape[1])))
    if np.abs(poses[:, 3]).max() <= 2 * np.pi:
        poses[:, 3] = np.unwrap(poses[:, 3])
    return times, poses


def from_curves(pieces: Sequence[tuple[float, ArrayLike]]) -> Trajectory:
    """From each piece's duration and control points, of any degree. They may be flattened."""
    curves = [np.reshape(points, (-1, 4)) for _, points in pieces]
    if not 0 < min(map(len, curves)) <= max(map(len, curves)) <= MAX_DEGREE + 1:
        raise ValueError(f"a piece needs 1 to {MAX_DEGREE + 1} control points")
    degree = max(map(len, curves)) - 1
    return Trajectory([each[0] for each in pieces], [elevate(c, degree) for c in curves])


def standing(pose: ArrayLike, duration: float = 1.0) -> Trajectory:
    """Stay at a pose [x, y, z, yaw]."""
    return Trajectory([duration], np.reshape(pose, (1, 1, 4)))


def joined(parts: Sequence[Trajectory]) -> Trajectory:
    """One trajectory after another."""
    degree = max(part.control_points.shape[1] for part in parts) - 1
    return Trajectory(
        np.concatenate([part.durations for part in parts]),
        np.concatenate([elevate(part.control_points, degree) for part in parts]),
    )


def between(trajectory: Trajectory, begin: float, end: float) -> Trajectory:
    """The part from `begin` to `end`, moved to start at t = 0."""
    gap = _SHORTEST_CUT
    inside = trajectory.knots[(trajectory.knots > begin + gap) & (trajectory.knots < end - gap)]
    knots = np.concatenate([[begin], inside, [max(end, begin + gap)]])
    nodes, fit = interpolation(max(trajectory.control_points.shape[1] - 1, 1))
    durations = np.diff(knots)
    values = trajectory(knots[:-1, None] + durations[:, None] * nodes)
    return Trajectory(durations, values[:, :1] + fit @ (values - values[:, :1]))
