"""What can be proved of samples, which say nothing of the motion between them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.angles import shortest_turn
from ..model.limits import ACCEL, SPEED, YAW, Limit, Z
from ..model.pieces import Pieces
from ..model.plan import CERTIFIED
from ..model.problem import Problem
from ..runtime.arrays import Array
from ..runtime.threads import shared_out
from .certificate import Certificate
from .certifier import contacts
from .deviation import left_corridors
from .ends import END_TOLERANCE, YAW_TOLERANCE
from .figures import Extreme, Figures, measure
from .mission import missed_waypoints, mistimed_formations
from .motion import LIMIT_TOLERANCE
from .proof import Curves
from .sample_headings import heading_excesses
from .sample_rates import (
    Excess,
    Samples,
    largest,
    least_change_of_speed,
    least_peak,
    rounding,
    thrust_excesses,
)
from .unicycle import ALONG_TOLERANCE
from .violation import Violation, in_order

_ROUNDING = 2e-6  # m; coordinates are written with six decimals
_CHORD_SLACK = 1e-3  # m of a margin, and of lift_height, that a line between samples may cut
_WIDEST_CUT = 0.05  # m by which such a line may pass a waypoint or a formation's point
_MOST_UNSEEN_TURN = 0.05  # rad; the same for a waypoint's yaw
_LONGEST_LAST_STEP = 0.25  # s that samples may leave out at their end
_UNSEEN_ACCEL = 2.0  # times what the samples show, that a robot may have between them


@dataclass(frozen=True)
class SampleCertificate(Certificate):
    """`stray` is how far in m a robot that keeps its max_accel may be from the lines."""

    peaks: tuple[tuple[str, Extreme], ...] = ()
    stray: float = 0.0

    @cached_property
    def figures(self) -> Figures:
        assert self._subject is not None
        return replace(measure(*self._subject), peaks=dict(self.peaks), costs={})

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
            "accelerations are means over some steps, so the true peaks may be higher."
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


def certify_samples(problem: Problem, lines: Pieces, files: Sequence[Samples]) -> SampleCertificate:
    """By a plan's rules. `lines` are straight between the samples, and include any traffic."""
    own, violations = problem.without_traffic, line_contacts(problem, lines)
    curves, limits = Curves.of(lines).leading(len(own)), own.proved_limits | own.stated_limits
    peaks: dict[str, Extreme] = {}
    strays, near = np.zeros((2, len(own)))

    def examine(i: int, samples: Samples) -> tuple[dict[Limit, Excess], list[tuple[str, Excess]]]:
        bounds = {limit: float(each[i]) for limit, each in limits.items()}
        found = _peaks(own, i, samples, bounds)
        strays[i], near[i] = _off_the_lines(own, i, samples)
        return found, [*_excesses(own, i, samples, bounds, found), *_at_ends(own, i, samples)]

    examined = shared_out(examine, list(enumerate(files)))
    for name, (found, excesses) in zip(own.names, examined, strict=True):
        worst = dict(sorted(excesses, key=lambda each: each[1]))
        violations += [
            Violation(kind, name, None, t, by) for kind, (by, t) in worst.items() if by > 0
        ]
        for limit, (value, time) in found.items():
            if limit.key not in peaks or value > peaks[limit.key].value:
                peaks[limit.key] = Extreme(value, name, None, time)
    violations += left_corridors(own, curves, near)
    violations += [*_missed_duration(own, files), *_missed_waypoints(own, curves, near, files)]
    if own.formations:
        times = np.unique(np.concatenate([each.times for each in files]))
        violations += mistimed_formations(own, curves.pieces, times, float(near.max()))
    return SampleCertificate(
        in_order(violations), CERTIFIED, (own, curves), tuple(peaks.items()), float(strays.max())
    )


def _peaks(
    problem: Problem, robot: int, samples: Samples, bounds: dict[Limit, float]
) -> dict[Limit, Excess]:
    """Of speed, acceleration and each other limit that it has, by the places or as stated."""
    is_still = not problem.starts_moving[robot]
    found = {}
    for limit, bound in bounds.items():
        if limit in problem.kinds[robot].limits_along_heading and bound < math.inf:
            found[limit] = least_change_of_speed(samples, bound, is_still)
        elif bound < math.inf or limit in (SPEED, ACCEL):
            found[limit] = least_peak(samples, limit, bound, is_still)
            stated = samples.rates[:, limit.order - 1 : limit.order]
            if (stated := np.where(np.isnan(stated), 0.0, stated)).any():
                demand = limit.demand(stated[:, 0]) - 2 * rounding(stated)
                found[limit] = max(found[limit], largest(demand, samples.times))
    return found


def _excesses(
    problem: Problem,
    robot: int,
    samples: Samples,
    bounds: dict[Limit, float],
    peaks: dict[Limit, Excess],
) -> Iterator[tuple[str, Excess]]:
    """Each kind of violation, which is one only if its amount is above 0."""
    times, steps = samples.times, np.diff(samples.times)
    tolerance = ALONG_TOLERANCE if problem.unicycle[robot] else LIMIT_TOLERANCE
    for limit, (peak, time) in peaks.items():
        yield limit.key, (peak - bounds[limit] * tolerance, time)
    if thrust := {key: each[robot] for key, each in problem.thrust.items() if each[robot] < np.inf}:
        yield from thrust_excesses(samples, thrust, not problem.starts_moving[robot])
    if problem.planar[robot]:
        off = np.abs(samples.poses[:, Z] - problem.start[robot, Z])
        yield "plane", largest(off - samples.place_error - _ROUNDING, times)
    if problem.unicycle[robot]:
        yield from heading_excesses(problem, robot, samples)
    if not (problem.unicycle[robot] or np.isnan(stated := samples.rates[:, 0, :YAW]).any()):
        # The mean over a step is within this of the mean of its two ends.
        most = bounds[ACCEL] * steps / 2 + 2 * (rounding(stated) + samples.errors.max() / steps)
        moves = np.diff(samples.poses[:, :YAW], axis=0) / steps[:, None]
        off = np.linalg.norm(moves - (stated[1:] + stated[:-1]) / 2, axis=1)
        yield "stated_velocity", largest(off - most, times)


def _at_ends(problem: Problem, robot: int, samples: Samples) -> Iterator[tuple[str, Excess]]:
    for end, row in (("start", 0), ("goal", -1)):
        pose, time, errors = samples.poses[row], float(samples.times[row]), samples.errors[row]
        miss = math.dist(pose[:YAW], getattr(problem, end)[robot])
        yield end, (miss * (miss > END_TOLERANCE + errors[0]), time)
        turn = abs(shortest_turn(pose[YAW] - getattr(problem, f"{end}_yaw")[robot]))
        yield f"{end}_yaw", (float(turn) if turn > YAW_TOLERANCE + errors[1] else 0.0, time)


def _off_the_lines(problem: Problem, robot: int, samples: Samples) -> tuple[float, float]:
    """How far its max_accel lets it be, and how near to a waypoint the lines must come."""
    moves = np.linalg.norm(np.diff(samples.poses[:, :YAW], axis=0), axis=1) > END_TOLERANCE
    step = float(np.diff(samples.times)[moves].max(initial=0.0))
    if not step:
        return 0.0, END_TOLERANCE + float(samples.errors[:, 0].max())
    most = float(problem.stated_limits[ACCEL][robot])
    accel = math.inf if problem.unicycle[robot] else most
    if problem.is_mission or problem.corridor[robot] < np.inf:
        accel = min(accel, _UNSEEN_ACCEL * least_peak(samples, ACCEL, math.inf, False)[0])
    near = END_TOLERANCE + min(accel * step**2 / 8, _WIDEST_CUT) + float(samples.errors[:, 0].max())
    return most * step**2 / 8, near


def _missed_waypoints(
    problem: Problem, curves: Curves, near: Array, files: Sequence[Samples]
) -> Iterator[Violation]:
    """A file with no yaw is not held to a waypoint's. In the others, it may peak between rows."""
    via = [
        own if samples.has_yaw else [replace(each, yaw=None) for each in own]
        for own, samples in zip(problem.via, files, strict=True)
    ]
    steps = np.array([np.abs(np.diff(each.poses[:, YAW])).max(initial=0.0) for each in files])
    unseen = np.minimum(steps / 2, _MOST_UNSEEN_TURN)
    return missed_waypoints(problem.changed(via=via), curves, near, YAW_TOLERANCE + unseen)


def _missed_duration(problem: Problem, files: Sequence[Samples]) -> Iterator[Violation]:
    """Some robot is still on its way then, or all files end over a step before."""
    if problem.duration is None:
        return
    for name, samples in zip(problem.names, files, strict=True):
        away = np.linalg.norm(samples.poses[:, :YAW] - samples.poses[-1, :YAW], axis=1)
        turn = np.abs(np.nan_to_num(samples.poses[:, YAW] - samples.poses[-1, YAW]))
        is_busy = np.column_stack([away - END_TOLERANCE, turn - YAW_TOLERANCE]) > 2 * samples.errors
        last = float(samples.times[is_busy.any(1)].max(initial=0))
        if last > problem.duration:
            yield Violation("duration", name, None, last, last - problem.duration)
    k = int(np.argmax([each.times[-1] for each in files]))
    before, end = files[k].times[-2:].tolist()
    if (early := problem.duration - end) > min(end - before, _LONGEST_LAST_STEP) + _ROUNDING:
        yield Violation("duration", problem.names[k], None, end, early)
