"""A node that knows the scenario."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from ..fleet.protocol import Status
from ..formats.loading import load_fleet
from ..model.names import ros_name
from ..model.problem import Problem
from ..runtime.errors import InputError, unknown
from . import topics
from .base import BaseNode
from .fleet_messages import to_status


class FleetNode(BaseNode):
    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.frame = self.setting("frame_id", topics.FRAME, "the world frame")
        if not (path := self.setting("scenario", "", "the scenario file")):
            raise InputError("the parameter scenario must name a scenario file")
        goals = self.setting("goals", "", "the goals file for a crazyflies.yaml")
        self.problem = Problem(load_fleet(path, goals or None))
        self.indices = {name: i for i, name in enumerate(self.problem.names)}

    def is_foreign(self, status: Any) -> bool:
        """Whether a robot is simulated and this node is not, or the other way round."""
        return bool(status.digests[0]) and status.is_simulated != self.is_simulated

    def statuses_in(self, messages: Iterable[Any]) -> Iterator[Status]:
        """Of this fleet's robots."""
        own = (to_status(each, self.indices) for each in messages if not self.is_foreign(each))
        return filter(None, own)

    def index_of(self, robot: str) -> int:
        """A robot by its name, or by its name's ROS spelling."""
        spelt = {ros_name(name): i for name, i in self.indices.items()}
        if (index := self.indices.get(robot, spelt.get(robot))) is None:
            raise InputError(unknown("robot", robot, self.problem.names))
        return index

    def own_robot(self) -> tuple[int, str]:
        """For a node in a robot's namespace: which robot, and the prefix of the fleet's topics."""
        fleet, _, own = self.get_namespace().rpartition("/")
        return self.index_of(
            self.setting("robot", "", "default: the namespace") or own
        ), f"{fleet}/"
