"""What the controller node asks of a driver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from ...control.controller import Command
from ...fleet.onboard.flight_state import Airframe
from ...fleet.onboard.pilot import Pilot
from ...fleet.protocol import Order


class Wiring(NamedTuple):
    """What every driver is told."""

    robot: int
    topic: str
    period: float
    timeout: float  # s for which the robot may keep its last command
    land_height: float


class Driver(ABC):
    airframe: Airframe
    command_topic: str
    subscribers: int  # to that, as of the last review
    least_timeout = 0.0  # s for which this kind of robot keeps its last command, whatever is set

    @abstractmethod
    def review(self) -> None:
        """About once a second: look at what else is running."""

    def check(self, order: Order) -> None:  # noqa: B027
        """Raises InputError for a plan that cannot be sent to this robot."""

    def listen(self, pilot: Pilot) -> None:  # noqa: B027
        """Before each step: pass on what the robot says of itself, if it says anything."""

    @abstractmethod
    def send(self, now: float, pilot: Pilot, command: Command) -> None:
        """After each step."""

    @abstractmethod
    def stand(self, now: float) -> None:
        """While no steps are taken."""

    def close(self) -> None:  # noqa: B027
        """After a last `stand`."""
