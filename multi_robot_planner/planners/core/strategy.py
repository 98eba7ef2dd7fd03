"""A strategy is one way to plan a leg. This is all that it is given, and all that it says."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ...backends.interface import Backend
from ...model.plan import Plan
from ...model.problem import Problem
from ...runtime.arrays import Array
from .budget import Budget
from .gate import Gate


class Stall(Enum):
    """How an attempt ended, unless the gate then holds a plan. The budget is told who is stuck."""

    CLOSE = auto()  # it got near enough for another to be worth more than any other strategy
    STUCK = auto()


# It yields after each attempt, and each is more thorough than the last. It ends once it has no
# more to try, and raises if it has shown that there can be no plan.
Attempts = Iterator[Stall]
Strategy = Callable[[Gate, Budget, "Options"], Attempts]


class Engine(NamedTuple):
    """For what needs the plan of a simpler problem, such as a sketch, a stage or one leg."""

    plan_leg: Callable[[Problem, Budget, Options], Plan]
    propose: Callable[[Gate, Budget, Options, int | None], None]  # in at most so many rounds
    improve: Callable[[Problem, Plan, Budget, Options, Array | None], Plan]  # for who is late


@dataclass(frozen=True)
class Options:
    engine: Engine
    method: str
    backend: Backend
    seed: int
    warm_start: Plan | None = None
    keep: Plan | None = None
    effort: float = 1.0  # on improving a plan
    advises: bool = True  # whether to look for a time that would do, where one does not
    may_be_late: bool = False  # whether waypoints are met later if their times cannot be kept
    tries_straight: bool = True  # False where straight lines are known not to be clear
    is_outermost: bool = True  # False within a stage, or a sketch

    def kept(self, problem: Problem) -> list[int]:
        """The robots whose trajectories are given."""
        return [i for i, name in enumerate(problem.names) if name in self.keep] if self.keep else []
