"""Approximating a trajectory by few pieces of degree 7."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import BSpline

from ..model.arrays import Array
from ..model.bezier import interpolation
from ..model.trajectory import MAX_DEGREE, Trajectory

_SAMPLES = 24  # per piece
_ROUNDS = 6
# Knots are spread by a root of the error, which falls steeply as a piece gets shorter.
_ERROR_POWER = 0.25
_ERROR_BASE, _LEAST_ERROR = 0.05, 1e-12  # of the largest, and m: exact stretches keep some knots


def refitted(trajectory: Trajectory, pieces: int, smoothness: int, workspace: Array) -> Trajectory:
    """A least-squares spline with the same end states, within the low and high corner `workspace`.

    Its first `smoothness` derivatives are continuous. Knots gather where the error is largest.
    """
    breaks, best = np.linspace(0.0, trajectory.duration, pieces + 1), (np.inf, trajectory)
    for _ in range(_ROUNDS):
        fitted, errors = _fit(trajectory, breaks, smoothness, workspace)
        best = min(best, (float(errors.max()), fitted), key=lambda each: each[0])
        density = np.cumsum(
            [0, *(errors + _ERROR_BASE * errors.max() + _LEAST_ERROR) ** _ERROR_POWER]
        )
        breaks = np.interp(np.linspace(0, density[-1], pieces + 1), density, breaks)
    return best[1]


def _fit(
    trajectory: Trajectory, breaks: Array, smoothness: int, workspace: Array
) -> tuple[Trajectory, Array]:
    inner = np.repeat(breaks[1:-1], MAX_DEGREE - smoothness)
    knots = np.concatenate([[0.0] * (MAX_DEGREE + 1), inner, [breaks[-1]] * (MAX_DEGREE + 1)])
    durations = np.diff(breaks)
    times = (
        breaks[:-1, None] + durations[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    ).ravel()
    design = BSpline.design_matrix(times, knots, MAX_DEGREE).toarray()
    start, wanted = trajectory(0.0), trajectory(times)
    coefficients = np.zeros((design.shape[1], 4))
    coefficients[1] = trajectory(0.0, 1) * durations[0] / MAX_DEGREE
    coefficients[-2:] = trajectory(breaks[-1]) - start
    residual = wanted - start - design @ coefficients
    coefficients[2:-2] = np.linalg.lstsq(design[:, 2:-2], residual, rcond=None)[0]
    coefficients[:, :3] = np.clip(
        coefficients[:, :3], workspace[:3] - start[:3], workspace[3:] - start[:3]
    )
    errors = np.linalg.norm((design @ coefficients + start - wanted)[:, :3], axis=1)
    nodes, fit = interpolation(MAX_DEGREE)
    values = BSpline(knots, coefficients, MAX_DEGREE)(
        breaks[:-1, None] + durations[:, None] * nodes
    )
    return Trajectory(durations, start + fit @ values), errors.reshape(-1, _SAMPLES).max(1)
