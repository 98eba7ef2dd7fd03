"""What can be proved of samples, which say nothing of the motion between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.arrays import Array
from ..model.limits import ACCEL, SPEED, YAW
from ..model.pieces import Pieces
from ..model.plan import CERTIFIED
from ..model.problem import Problem
from .certificate import Certificate
from .certifier import contacts
from .ends import END_TOLERANCE
from .figures import Extreme, Figures, measure
from .mission import missed_waypoints, unseen_formations
from .motion import LIMIT_TOLERANCE
from .proof import Curves
from .violation import KINDS, Violation

_ROUNDING = 2e-6  # m; coordinates are written with six decimals
_CHORD_SLACK = 1e-3  # m of a margin, and of lift_height, that a line between samples may cut
_COARSEST, _FINEST = 2, 7  # decimals that a file is taken to have been rounded to
_TIME_ROUNDING = 1e-3  # s, of a file whose times are whole milliseconds


@dataclass(frozen=True)
class SampleCertificate(Certificate):
    """`stray` is how far in m a robot that keeps its max_accel may be from the lines."""

    peaks: tuple[tuple[str, Extreme], ...] = ()
    stray: float = 0.0

    @cached_property
    def figures(self) -> Figures:
        assert self._subject is not None
        return replace(measure(*self._subject), peaks=dict(self.peaks))

    @property
    def verdict(self) -> str:
        found = (
            super().verdict
            if self.violations
            else (
                "certified on straight lines between the samples: clear of robots and obstacles, "
                "and within bounds"
            )
        )
        how_far = "With no max_accel, a robot may be anywhere in reach between two"
        if self.stray < np.inf:
            how_far = f"A robot within its max_accel may be {self.stray:.2g} m off those lines"
        return (
            f"{found}\nSamples cannot prove what happens between them. {how_far}. Speeds and "
            "accelerations are means over a step or two, so the true peaks may be higher. Jerk, "
            "headings, rest at the ends, and the times and holds of formations are not checked, "
            "and waypoints and formations only to within that distance."
        )


def line_contacts(problem: Problem, lines: Pieces) -> list[Violation]:
    """Where straight lines between samples come too near to anything."""
    slack = np.minimum(problem.margin, _CHORD_SLACK)
    corners = np.array([[-_ROUNDING], [_ROUNDING]])
    bodies = problem.changed(
        radius=problem.radius - np.minimum(_ROUNDING, problem.radius / 2),
        margin=problem.margin - slack,
        bounds=problem.bounds + corners,
        floor=problem.floor - _ROUNDING,
        lift=problem.lift - _CHORD_SLACK,
    )
    return contacts(bodies, lines)


def certify_samples(problem: Problem, lines: Pieces) -> SampleCertificate:
    """`lines` are straight pieces between the samples, in the problem's order."""
    curves, owners = Curves.of(lines), lines.owners()
    moves = (lines.points[:, 0, :YAW] != lines.points[:, 1, :YAW]).any(1)
    steps = np.maximum.reduceat(lines.durations * moves, lines.first[:-1])
    strays = np.where(steps > 0, problem.max_accel, 0.0) * steps**2 / 8
    free = np.full(len(problem), np.inf)
    violations, peaks = line_contacts(problem, lines), {}
    for limit, bounds in (dict.fromkeys((SPEED, ACCEL), free) | problem.norm_limits).items():
        if limit.on_position and limit.order <= ACCEL.order:
            rates, errors = _rates(lines, limit.order)
            demand = limit.demand(rates)
            k = int(demand.argmax())
            peaks[limit.key] = Extreme(
                float(demand[k]), problem.names[owners[k]], None, float(curves.times[k, 0])
            )
            excess = demand - bounds[owners] * LIMIT_TOLERANCE
            violations += _worst(problem, curves, limit.key, np.where(excess > errors, excess, 0.0))
    violations += _missed_ends(problem, curves)
    # Between two samples a robot is at most half a step from one of them.
    near = END_TOLERANCE + np.minimum(
        strays, np.where(steps > 0, problem.max_speed, 0.0) * steps / 2
    )
    violations += missed_waypoints(problem, curves, near)
    if problem.formations and near.max() < np.inf:
        violations += unseen_formations(problem, lines, np.unique(curves.times), float(near.max()))
    violations.sort(key=lambda violation: (KINDS.index(violation.kind), -violation.amount))
    return SampleCertificate(
        tuple(violations), CERTIFIED, (problem, curves), tuple(peaks.items()), float(strays.max())
    )


def _rates(lines: Pieces, order: int) -> tuple[Array, Array]:
    """Mean velocities over each line, or accelerations over it and the last; and their errors.

    No motion through the samples has a lower peak.
    """
    places, steps = lines.points[..., :YAW], lines.durations
    rates = (places[:, 1] - places[:, 0]) / steps[:, None]
    decimals = next(
        (k for k in range(_COARSEST, _FINEST) if np.abs(places.round(k) - places).max() < 1e-10),
        _FINEST,
    )
    changes = np.abs(np.diff(steps, prepend=steps[0], append=steps[-1]))
    is_uneven = ((changes > 1e-9) & (changes < 1.01 * _TIME_ROUNDING)).any()
    errors = (
        3**0.5 * 10.0**-decimals + is_uneven * _TIME_ROUNDING * np.linalg.norm(rates, axis=1)
    ) / steps
    if order == 1:
        return rates, errors
    spans = (steps + np.roll(steps, 1)) / 2
    rates = (rates - np.roll(rates, 1, axis=0)) / spans[:, None]
    rates[lines.first[:-1]] = 0.0
    return rates, (errors + np.roll(errors, 1)) / spans


def _worst(problem: Problem, curves: Curves, kind: str, amounts: Array) -> Iterator[Violation]:
    """For each robot, of an amount for each piece."""
    first = curves.first
    for robot in np.flatnonzero(np.maximum.reduceat(amounts, first[:-1]) > 0).tolist():
        k = first[robot] + amounts[first[robot] : first[robot + 1]].argmax()
        yield Violation(
            kind, problem.names[robot], None, float(curves.times[k, 0]), float(amounts[k])
        )


def _missed_ends(problem: Problem, curves: Curves) -> Iterator[Violation]:
    for kind, rows, end, places in (
        ("start", curves.first[:-1], 0, problem.start),
        ("goal", curves.first[1:] - 1, -1, problem.goal),
    ):
        misses = np.zeros(len(curves.durations))
        misses[rows] = np.linalg.norm(curves.points[rows, end, :YAW] - places, axis=1)
        yield from _worst(problem, curves, kind, misses * (misses > END_TOLERANCE))
