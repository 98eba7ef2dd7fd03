"""A robot's knowledge of when the moving obstacles set off on their paths."""

from __future__ import annotations

import math

from ...control.safety import SafetyFilter
from ...model.world import World


class ObstacleEpoch:
    """`value` is on the planner's clock: None until it is told, and NaN once it is lost."""

    def __init__(self, world: World, safety: SafetyFilter) -> None:
        self._world, self._safety = world, safety
        self.value: float | None = None
        safety.obstacle_epoch = math.inf

    @property
    def is_missing(self) -> bool:
        return self.value is None and bool(len(self._world.moving.shapes))

    def hear(self, epoch: float) -> float:
        """Returns the epoch that this one takes back, or NaN."""
        before, self.value = self.value, epoch
        if math.isnan(epoch):
            if self._safety.obstacle_epoch == math.inf:  # no estimate, and plans avoid the paths
                self._safety.world = self._world.standing_still()
            return math.nan
        self._safety.world = self._world
        return math.nan if before is None or before == epoch else before

    def jumped(self, seconds: float) -> None:
        if self.value is not None and self.value != math.inf:
            self.value = math.nan
            self._safety.obstacle_epoch += seconds  # the best guess

    def synchronise(self, clock_offset: float) -> None:
        if self.value is not None and not math.isnan(self.value):
            self._safety.obstacle_epoch = self.value - clock_offset
