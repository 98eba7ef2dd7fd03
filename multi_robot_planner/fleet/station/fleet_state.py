"""What the ground station knows, and what it has told the robots."""

from __future__ import annotations

from collections.abc import Callable

from ...model.problem import Problem
from .signals import Signals
from .tasks import Tasks
from .tracking.monitor import Monitor
from .tracking.obstacle_clock import ObstacleClock
from .tracking.tracker import Tracker


class FleetState:
    def __init__(self, problem: Problem, timeout: float, announce: Callable[[float], None]) -> None:
        self.problem = problem
        self.monitor = Monitor(problem, timeout)
        self.tracker = Tracker(problem, self.monitor)
        self.tasks = Tasks(problem)
        self.signals = Signals(len(problem), self.monitor)
        self.obstacle_clock = ObstacleClock(problem, announce)
