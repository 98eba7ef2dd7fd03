"""What a fleet has made of its jobs, in the figures by which a user sizes one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array

_HOUR = 3600.0  # s


class JobResult(NamedTuple):
    """Times are in s. What is not yet so is None, and `failure` says why a job was given up."""

    robot: str | None
    done: float | None
    begun: float | None
    failure: str | None


@dataclass(frozen=True)
class Work:
    """`waits` are from the release of each job that names no robot until one began it.

    `held_up` has the s for which robots with a job stood anywhere but at its stop, by place.
    """

    jobs: Sequence[JobResult]
    duration: float
    waits: Sequence[float]
    busy_share: float  # of the robots' time, with a job
    held_up_share: float
    held_up: Mapping[tuple[float, float], float]
    planner_share: float  # of the time, that the planner computed for

    @property
    def jobs_an_hour(self) -> float:
        return sum(each.done is not None for each in self.jobs) * _HOUR / self.duration

    @property
    def held_up_places(self) -> Array:
        """Rows of x, y and s."""
        return np.reshape([(*place, seconds) for place, seconds in self.held_up.items()], (-1, 3))

    def figures(self) -> dict[str, float]:
        return {
            "jobs_an_hour": self.jobs_an_hour,
            "mean_wait": float(np.mean(self.waits)) if self.waits else math.nan,
            "longest_wait": max(self.waits, default=math.nan),
            "busy_share": self.busy_share,
            "held_up_share": self.held_up_share,
            "planner_share": self.planner_share,
        }

    def outcome(self) -> str:
        done = sum(each.done is not None for each in self.jobs)
        return f"{done} of {len(self.jobs)} jobs done in {self.duration:.1f} s"

    def remarks(self) -> list[str]:
        found = self.figures()
        waits = (
            "the mean wait for a robot was {mean_wait:.1f} s, and the longest {longest_wait:.1f} s"
        )
        lines = [
            "{jobs_an_hour:.0f} jobs an hour",
            *[waits] * bool(self.waits),
            "robots had a job {busy_share:.0%} of the time, and were held up {held_up_share:.0%}",
            "the planner computed for {planner_share:.0%} of the time",
        ]
        return [line.format(**found) for line in lines]
