"""What the ground station knows, and what it has told the robots."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ...model.problem import Problem
from ..protocol import TIMEOUT
from .changes import Changes
from .interlocks import Interlocks
from .signals import Signals
from .tasks import Tasks
from .tracking.monitor import Monitor
from .tracking.obstacle_clock import ObstacleClock
from .tracking.tracker import Tracker


class StationSettings(NamedTuple):
    """See the planner's parameters in docs/ros.md."""

    backend: str = "auto"
    timeout: float = TIMEOUT
    in_step: bool = False
    check_starts: bool = True
    journals: Path | None = None  # the folder; with None, jobs do not outlive the planner
    recharge_below: float = 0.2
    charged_above: float = 0.8


class FleetState:
    def __init__(
        self, problem: Problem, settings: StationSettings, announce: Callable[[float], None]
    ) -> None:
        self.problem, self.settings = problem, settings
        self.monitor = Monitor(problem, settings.timeout, settings.in_step)
        self.interlocks = Interlocks(problem, self.monitor, settings.check_starts)
        self.tracker = Tracker(problem, self.monitor)
        self.changes = Changes(problem, settings.journals)
        self.tasks = Tasks(problem)
        self.signals = Signals(len(problem), self.monitor)
        self.obstacle_clock = ObstacleClock(problem, announce)
