"""Passing news along the graph: only what has changed, and only towards those who want it."""

from __future__ import annotations

import numpy as np

from ....runtime.arrays import Array
from .graph import Network
from .rounds import Distributed

NOTHING = np.empty(0)


class Relay:
    """One agent's part. Each agent has one record, all are equally long, and the newest counts."""

    def __init__(self, index: int, network: Network) -> None:
        self._index, self._neighbours = index, network.neighbours[index]
        self._diameter, count = network.diameter, len(network.names)
        # [source, receiver]: to whom this agent passes the news on, if it is on the way.
        self._onward = np.full((count, count), -1)
        sources, step = np.arange(count)[:, None], np.tile(np.arange(count), (count, 1))
        for _ in range(network.diameter):
            before = network.parents[sources, step]
            self._onward = np.where((before == index) & (step != index), step, self._onward)
            step = before
        self.records: dict[int, Array] = {}
        self._versions = np.zeros(count, int)
        self._sent = {j: np.zeros(count, int) for j in self._neighbours}
        self.route(np.ones((count, count), bool))

    def route(self, wanted: Array) -> None:
        """`wanted[source, receiver]` must be the same for all agents."""
        self._wanted = {j: ((self._onward == j) & wanted).any(1) for j in self._neighbours}

    def put(self, record: Array) -> None:
        if not np.array_equal(record, self.records.get(self._index, NOTHING)):
            self.records[self._index] = record.copy()
            self._versions[self._index] += 1

    def exchange(self, rounds: int | None = None) -> Distributed[set[int]]:
        """For some rounds, or until all news has arrived. Returns whose records have changed."""
        changed, width = set(), len(self.records[self._index]) + 2
        for _ in range(min(rounds or self._diameter, self._diameter)):
            heard = yield {j: self._news_for(j) for j in self._neighbours}
            for row in (row for data in heard.values() for row in data.reshape(-1, width)):
                source = int(row[0])
                self._versions[source], self.records[source] = row[1], row[2:]
                changed.add(source)
        return changed

    def _news_for(self, neighbour: int) -> Array:
        sent = self._sent[neighbour]
        sources = np.flatnonzero(self._wanted[neighbour] & (self._versions > sent))
        if not len(sources):
            return NOTHING
        sent[sources] = self._versions[sources]
        records = [self.records[source] for source in sources.tolist()]
        return np.column_stack([sources, sent[sources], records]).ravel()


def largest_of_all(index: int, network: Network, values: Array) -> Distributed[Array]:
    """Each value's maximum over the agents."""
    news = values
    for _ in range(network.diameter):
        heard = yield dict.fromkeys(network.neighbours[index], news)
        largest = np.max([values, *(each for each in heard.values() if len(each))], axis=0)
        values, news = largest, largest if (largest > values).any() else NOTHING
    return values
