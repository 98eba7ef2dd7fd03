"""What the caller of `plan` chose."""

from __future__ import annotations

from dataclasses import dataclass

from ...backends.interface import Backend
from ...model.plan import Plan
from ...model.problem import Problem


@dataclass(frozen=True)
class Options:
    method: str
    backend: Backend
    seed: int
    warm_start: Plan | None = None
    keep: Plan | None = None
    effort: float = 1.0  # on improving a plan
    advises: bool = True  # whether to look for a time that would do, where one does not
    may_be_late: bool = False  # whether waypoints are met later if their times cannot be kept
    tries_straight: bool = True  # False where straight lines are known not to be clear

    def kept(self, problem: Problem) -> list[int]:
        """The robots whose trajectories are given."""
        return [i for i, name in enumerate(problem.names) if name in self.keep] if self.keep else []
