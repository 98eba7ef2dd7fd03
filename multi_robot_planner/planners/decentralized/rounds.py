"""Lock-step rounds over a network that may delay, lose, repeat or reorder messages."""

from __future__ import annotations

from collections.abc import Generator
from typing import Generic, NamedTuple, TypeVar

from ...model.arrays import Array

Result = TypeVar("Result")
# It yields each round's message, and is sent those of its neighbours.
Distributed = Generator[Array, dict[int, Array], Result]


class Message(NamedTuple):
    sender: int
    round: int
    data: Array


class Rounds(Generic[Result]):
    """Runs a distributed algorithm. A round ends only when every neighbour's message for it is in.

    So no neighbour is ever more than a round behind, and sending `recent` again repairs any loss.
    """

    def __init__(self, index: int, neighbours: list[int], algorithm: Distributed[Result]) -> None:
        self._index, self._neighbours, self._algorithm = index, neighbours, algorithm
        self._heard: dict[tuple[int, int], Array] = {}
        self.round = 0
        self.recent = [Message(index, 0, next(algorithm))]
        self.result: Result | None = None

    def receive(self, message: Message) -> None:
        if message.sender in self._neighbours and 0 <= message.round - self.round <= 1:
            self._heard.setdefault((message.round, message.sender), message.data)

    def missing(self) -> list[int]:
        return [j for j in self._neighbours if (self.round, j) not in self._heard]

    def advance(self) -> bool:
        """Finish the round if it can be, and say whether it was."""
        if self.result is not None or self.missing():
            return False
        heard = {j: self._heard.pop((self.round, j)) for j in self._neighbours}
        self.round += 1
        try:
            self.recent = [
                self.recent[-1],
                Message(self._index, self.round, self._algorithm.send(heard)),
            ]
        except StopIteration as end:
            self.result = end.value
        return True
