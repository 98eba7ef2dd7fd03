"""An agent's topics: one that all its neighbours hear, and one for each of them."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from .. import msg
from ..model.names import ros_name
from ..planners.methods.decentralized.rounds import Message, Rounds
from ..runtime.errors import listed
from . import convert, topics
from .base import Inbox, lossy
from .fleet_node import FleetNode

_RESEND = 0.05  # s
_SAID_DEPTH, _HEARD_DEPTH = 4, 8  # messages: the recent rounds, and those with one repeat


class AgentLinks:
    """All neighbours hear which negotiation and round it is in. Paths go only where they must."""

    def __init__(
        self,
        node: FleetNode,
        index: int,
        neighbours: list[int],
        fleet: str,
        session: int,
        loss: float,
    ) -> None:
        self._node, self._session, self._loss, names = node, session, loss, node.problem.names
        self._random, self._sent = np.random.default_rng(index), -np.inf
        self._to_all, *to_each = (
            node.quiet_publisher(msg.Negotiation, topic, lossy(_SAID_DEPTH))
            for topic in (topics.NEGOTIATION, *(_link_to(names[j]) for j in neighbours))
        )
        self._to = dict(zip(neighbours, to_each, strict=True))
        self._news, self._from = (
            {
                j: Inbox(
                    node, msg.Negotiation, fleet + topics.of(names[j], topic), lossy(_HEARD_DEPTH)
                )
                for j in neighbours
            }
            for topic in (topics.NEGOTIATION, _link_to(names[index]))
        )
        self._strangers: set[int] = set()
        self._round = (0, 0)  # the negotiation, and the round in it
        self.renegotiation = 0

    @property
    def complaint(self) -> str:
        names = listed([self._node.problem.names[j] for j in sorted(self._strangers)])
        return names and f"another world, graph, size of robot, setting or seed is used by {names}"

    def listen(self) -> tuple[int, bool] | None:
        """Any newer negotiation of a neighbour's, and whether it has yet to get under way."""
        newest, known = None, set(self._strangers)
        for j, inbox in self._news.items():
            for message in inbox:
                if message.session != self._session:
                    self._strangers.add(j)
                    continue
                self._strangers.discard(j)
                if message.renegotiation > (newest[0] if newest else self.renegotiation):
                    newest = message.renegotiation, message.round == 0
        if self._strangers - known:
            self._node.get_logger().error(self.complaint)
        self._to_all.publish(self._message(self._round[1] * (self._round[0] == self.renegotiation)))
        return newest

    def receive(self, rounds: Rounds[Any]) -> None:
        for j, inbox in self._from.items():
            for message in inbox:
                is_ours = (message.session, message.renegotiation) == (
                    self._session,
                    self.renegotiation,
                )
                if is_ours and self._random.random() >= self._loss:
                    rounds.receive(Message(j, message.round, np.array(message.data)))

    def send(self, rounds: Rounds[Any], is_news: bool) -> None:
        self._round = self.renegotiation, rounds.round
        if is_news or time.monotonic() - self._sent > _RESEND:
            self._sent = time.monotonic()
            for j, publisher in self._to.items():
                for said in rounds.recent(j):
                    publisher.publish(self._message(said.round, data=convert.floats(said.data)))

    def _message(self, number: int, **data: Any) -> Any:
        return msg.Negotiation(
            session=self._session, round=number, renegotiation=self.renegotiation, **data
        )


def _link_to(robot: str) -> str:
    return f"{topics.NEGOTIATION}/{ros_name(robot)}"
