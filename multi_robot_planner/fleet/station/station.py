"""The parts of the ground station, wired together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from ...model.problem import Problem
from ..protocol import Beacon, Order, RightOfWay
from .fleet_state import FleetState, StationSettings
from .recovery import Recovery
from .request import Flight
from .selection import Selection

if TYPE_CHECKING:
    from .exploration import Exploration


class Radio(Protocol):
    """Any of these may be lost or late."""

    def send(self, flight: Flight, orders: Mapping[int, Order]) -> None: ...

    def send_routes(self, orders: Mapping[int, Order]) -> None: ...

    def send_tube(self, order: Order) -> None: ...

    def send_rules(self, robot: int, rules: RightOfWay) -> None: ...

    def send_beacon(self, robot: int, beacon: Beacon) -> None: ...

    def announce(self, epoch: float) -> None: ...


class Station(FleetState):
    def __init__(self, problem: Problem, radio: Radio, settings: StationSettings) -> None:
        super().__init__(problem, settings, lambda epoch: radio.announce(epoch))
        self.radio, self.recovery = radio, Recovery(self)
        self.selection = Selection(self, self.recovery)
        self.exploration: Exploration | None = None  # in an unknown world
