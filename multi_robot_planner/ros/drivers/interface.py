"""What the controller node asks of a driver."""

from __future__ import annotations

from abc import ABC, abstractmethod

from ...control.controller import Command
from ...fleet.onboard.flight_state import Airframe
from ...fleet.onboard.pilot import Pilot
from ...fleet.protocol import Order


class Driver(ABC):
    airframe: Airframe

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
