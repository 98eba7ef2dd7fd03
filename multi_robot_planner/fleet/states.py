"""States that have names, and that change only as a table says."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum
from typing import Generic, TypeVar

State = TypeVar("State", bound=Enum)
Event = TypeVar("Event", bound=Enum)


class Named(str, Enum):
    """Its value is the words that messages and the manual use. Python 3.10 has no StrEnum."""

    def __str__(self) -> str:
        return str(self.value)


class StateMachine(Generic[State, Event]):
    """For each event, the table has the states in which it counts, and where each then leads."""

    def __init__(self, transitions: Mapping[Event, Mapping[State, State]], state: State) -> None:
        self._transitions, self.state = transitions, state

    def accepts(self, event: Event) -> bool:
        return self.state in self._transitions[event]

    def on(self, event: Event) -> None:
        self.state = self._transitions[event].get(self.state, self.state)
