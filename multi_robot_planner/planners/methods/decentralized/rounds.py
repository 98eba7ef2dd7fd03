"""Lock-step rounds over a network that may delay, lose, repeat or reorder messages."""

from __future__ import annotations

from collections.abc import Generator
from typing import Generic, NamedTuple, TypeVar

from ....runtime.arrays import Array

Result = TypeVar("Result")
# In each round it yields what it says to each neighbour, and is sent what each has said to it.
Distributed = Generator[dict[int, Array], dict[int, Array], Result]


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
        self._said = [(0, next(algorithm))]
        self.result: Result | None = None

    def recent(self, neighbour: int) -> list[Message]:
        return [Message(self._index, number, said[neighbour]) for number, said in self._said]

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
            self._said = [self._said[-1], (self.round, self._algorithm.send(heard))]
        except StopIteration as end:
            self.result = end.value
        return True
