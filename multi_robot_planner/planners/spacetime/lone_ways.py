"""The way round the obstacles from one waypoint to the next, by the planners for a single leg."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.kinds import HOLONOMIC
from ...model.limits import ACCEL, SPEED
from ...model.problem import Problem
from ...runtime.arrays import Array
from ...runtime.errors import NoPlanError
from ..core.budget import Budget
from ..core.gate import Gate
from ..core.strategy import Options

_SAMPLES_PER_RADIUS, _MOST_SAMPLES = 3, 20_000


class LoneWays:
    """Each is planned once."""

    def __init__(self, budget: Budget, options: Options) -> None:
        self._budget, self._options = budget, replace(options, warm_start=None, keep=None)
        self._found: dict[tuple[str, bytes], Array] = {}

    def between(self, own: Problem, ends: Array, waypoint: int) -> Array:
        """Places along it, for a problem of one robot."""
        if (key := (own.names[0], ends.tobytes())) not in self._found:
            try:
                self._found[key] = self._plan(own, ends)
            except NoPlanError as error:
                target = f"via[{waypoint}]" if waypoint < len(own.via[0]) else "its goal"
                raise type(error)(f"on the leg of {own.names[0]} to {target}: {error}") from None
        return self._found[key]

    def _plan(self, own: Problem, ends: Array) -> Array:
        free, radius = np.full(1, np.nan), own.safe_radius
        limits = {limit: np.full(1, np.inf) for limit in own.limits} | {
            SPEED: radius,
            ACCEL: radius,
        }
        task = own.changed(
            start=ends[:1], goal=ends[1:], via=[()], kinds=[HOLONOMIC], limits=limits
        )
        gate = Gate(task.changed(start_yaw=free, goal_yaw=free))
        self._options.engine.propose(gate, self._budget, self._options, None)
        assert gate.best is not None
        count = min(int(_SAMPLES_PER_RADIUS * gate.best.duration) + 2, _MOST_SAMPLES)
        return gate.best.pieces.sample(np.linspace(0.0, gate.best.duration, count))[:, 0, :3].copy()
