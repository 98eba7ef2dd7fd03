"""A flight that was recorded: its contacts, and how well each robot kept to its plans."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..certify.violation import Violation
from ..model.problem import Problem
from ..model.trajectory import Trajectory
from ..runtime.arrays import Array
from ..runtime.errors import InputError, counted
from .run import Run

_STEP = 0.02  # s to which the robots' times are rounded, so that they have them in common
_MOST_POSES = 20_000_000  # times by robots
_LONGEST_GAP = 0.5  # s without a pose, beyond which a straight line says little
_PATH_SAMPLES = 64  # for each piece
_MARGIN_STEP = 0.01  # m
_MOST_LISTED = 20  # robots, the worst first


class SentPlan(NamedTuple):
    way: Trajectory
    start_time: float = 0.0
    keeps_time: bool = False  # or else it is no error to be late
    previous_id: int = 0  # of the plan that it branches from


class Track(NamedTuple):
    """One robot's samples, in order. A plan's id is 0 while it has none."""

    times: Array
    poses: Array
    plan_ids: Array
    references: Array  # where its controller wanted it; NaN if that is not known
    plans: Mapping[int, SentPlan]


class Tracking(NamedTuple):
    """In m, and the time of the largest error."""

    largest: float
    rms: float
    time: float
    margin: float
    margin_needed: float


@dataclass(frozen=True, eq=False)
class RecordedRun(Run):
    """Its robots may have been sent anywhere, so only contact is a violation."""

    tracks: Sequence[Track] = ()

    @classmethod
    def of(cls, problem: Problem, tracks: Sequence[Track]) -> RecordedRun:
        ticks = np.unique(np.concatenate([np.round(each.times / _STEP) for each in tracks]))
        times = _STEP * (ticks if len(ticks) > 1 else np.append(ticks, ticks + 1))
        if len(times) * len(tracks) > _MOST_POSES:
            raise InputError(
                f"{len(tracks):,} robots at {len(times):,} times are past the limit of "
                f"{_MOST_POSES:,} poses; check it in parts"
            )
        poses = np.empty((len(times), len(tracks), 4))
        for i, track in enumerate(tracks):
            columns = *track.poses[:, :3].T, np.unwrap(track.poses[:, 3])
            poses[:, i] = np.column_stack([np.interp(times, track.times, c) for c in columns])
        return cls(problem, times, poses, tracks=tracks)

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        return tuple(self._contacts(np.array([[-np.inf] * 3, [np.inf] * 3])))

    @cached_property
    def tracking(self) -> dict[str, Tracking]:
        """Of the robots that flew a plan which is known."""
        found = {}
        for i, track in enumerate(self.tracks):
            if np.isfinite(errors := _errors(track)).any():
                worst = int(np.nanargmax(errors))
                found[self.problem.names[i]] = Tracking(
                    float(errors[worst]),
                    math.sqrt(np.nanmean(errors**2)),
                    float(track.times[worst]),
                    float(self.problem.margin[i]),
                    round(math.ceil(errors[worst] / _MARGIN_STEP) * _MARGIN_STEP, 6),
                )
        return found

    @cached_property
    def unrecorded(self) -> dict[str, float]:
        """The seconds for which each robot's place is a guess, for those with any."""
        found = {}
        for name, track in zip(self.problem.names, self.tracks, strict=True):
            gaps = np.diff([self.times[0], *track.times, self.times[-1]])
            if seconds := float(gaps[gaps > _LONGEST_GAP].sum()):
                found[name] = seconds
        return found

    def _outcome(self) -> str:
        return f"{counted(len(self.problem), 'robot')} recorded for {np.ptp(self.times):.1f} s"

    def remarks(self) -> list[str]:
        worst = sorted(self.tracking.items(), key=lambda item: -item[1].largest)
        lines = [
            f"{name}: tracking error {each.rms:.3f} m RMS, and {each.largest:.3f} m at "
            f"t = {each.time:.2f} s; its margin is {each.margin:g} m"
            + ", which is too small"
            * (each.largest > each.margin)
            for name, each in worst[:_MOST_LISTED]
        ]
        lines.append(
            f"a margin of {worst[0][1].margin_needed:g} m would have covered the tracking error"
            if worst
            else "the tracking error is not known, since no robot was recorded on a plan"
        )
        gaps = sorted(self.unrecorded.items(), key=lambda item: -item[1])[:_MOST_LISTED]
        return lines + [
            f"{name} was not recorded for {seconds:.1f} s, so its clearance then is a guess"
            for name, seconds in gaps
        ]


def _errors(track: Track) -> Array:
    """NaN while it is on no plan."""
    places, ids = track.poses[:, :3], track.plan_ids.copy()
    errors = np.where(ids, np.linalg.norm(places - track.references, axis=1), np.nan)
    # A robot that is off its path drops its plan at once, so that sample counts too.
    ids[1:] = np.where(ids[1:], ids[1:], ids[:-1])
    for plan_id, plan in track.plans.items():
        if not (on_it := ids == plan_id).any():
            continue
        if plan.keeps_time:
            times = np.clip(track.times[on_it] - plan.start_time, 0.0, plan.way.duration)
            errors[on_it] = np.linalg.norm(places[on_it] - plan.way(times)[:, :3], axis=1)
        else:
            flown = plan, track.plans.get(plan.previous_id, plan)
            errors[on_it] = np.minimum(*(_from_path(each.way, places[on_it]) for each in flown))
    return errors


def _from_path(way: Trajectory, places: Array) -> Array:
    """The distance to the nearer of the two chords at the nearest sample."""
    pieces = len(way.durations)
    steps = np.linspace(0, pieces, pieces * _PATH_SAMPLES + 1)
    path = way(np.interp(steps, np.arange(pieces + 1), way.knots))[:, :3]
    path = path[np.append(True, np.diff(path, axis=0).any(1))]
    nearest = KDTree(path).query(places)[1]
    offsets = places - path[nearest]
    chords = path[np.clip([nearest - 1, nearest + 1], 0, len(path) - 1)] - path[nearest]
    along = ((offsets * chords).sum(2) / ((chords**2).sum(2) + 1e-30)).clip(0.0, 1.0)
    return np.asarray(np.linalg.norm(offsets - along[..., None] * chords, axis=2).min(0))
