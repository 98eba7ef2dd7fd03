"""The verdict on a plan."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from ..model.plan import CERTIFIED
from ..model.problem import Problem
from ..runtime.errors import listed
from .figures import Figures, measure
from .proof import Curves
from .violation import Violation

_MOST_LISTED = 20


@dataclass(frozen=True)
class Certificate:
    """The verdict of `check` on a plan. It is true only if the plan is proved.

    Attributes:
        violations: The worst `Violation` of each rule by each robot or pair.
        separation: "certified", or "by_controller" if the distance between robots was not checked.
    """

    violations: tuple[Violation, ...]
    separation: str
    _subject: tuple[Problem, Curves] | None = field(default=None, repr=False, compare=False)

    def __bool__(self) -> bool:
        return not self.violations

    @cached_property
    def figures(self) -> Figures:
        """How near the plan comes to its rules, in continuous time, to 0.0001 of each unit.

        `robot_clearance` and `obstacle_clearance` are the least distances between bodies in m, or
        None with no such pair. `peaks` has speed, acceleration and each other limit in use, in SI
        units, by keys such as "max_speed". Each has a `value`, a `robot`, the `other` party and a
        `time` in s. Each of `relaxed_margins` has `robot`, `other`, and `kept` and `wanted` in m.
        `costs` has, by robot, its path's `length` in m, and the integrals of its squared
        acceleration (`effort`) and `jerk`. `deviations` has, for each robot with `follow` or a
        `corridor`, the `largest` in m, its `time`, and with `follow` the `rms` until its last row.
        """
        return Figures() if self._subject is None else measure(*self._subject)

    @property
    def verdict(self) -> str:
        """The verdict in words, without the figures."""
        if self.violations:
            return listed([str(violation) for violation in self.violations], _MOST_LISTED, "\n")
        if self.separation == CERTIFIED:
            return "certified: clear of robots and obstacles, within bounds and limits"
        return (
            "certified against obstacles, bounds and limits only: the distance between robots is "
            "NOT proved, and is left to the controllers"
        )

    def __str__(self) -> str:
        return f"{self.verdict}\n{self.figures}".rstrip()
