"""A controller's subscriptions to the statuses of those whom it needs to hear."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator

from .. import msg
from ..fleet.protocol import Status
from . import topics
from .base import Inbox, status_qos
from .fleet_node import FleetNode

_LINGER = 1.0  # s for which a subscription outlives its need, since discovery is not free
_MOST_NEW = 4  # subscriptions in one period, so that the command is not late


class Listening:
    def __init__(self, node: FleetNode, fleet: str) -> None:
        self._node, self._fleet = node, fleet
        self._inboxes: dict[int | None, Inbox] = {}
        self._needed: dict[int | None, float] = {}

    def tune(self, robots: Collection[int] | None) -> None:
        """None is for the whole fleet."""
        now, names = time.monotonic(), self._node.problem.names
        self._needed.update(dict.fromkeys([None] if robots is None else robots, now))
        for key in [key for key, at in self._needed.items() if now - at > _LINGER]:
            del self._needed[key]
            if inbox := self._inboxes.pop(key, None):
                inbox.close()
        for key in [key for key in self._needed if key not in self._inboxes][:_MOST_NEW]:
            topic = topics.STATUS if key is None else topics.of(names[key], topics.OWN_STATUS)
            qos = status_qos(len(names) if key is None else 1)
            self._inboxes[key] = Inbox(self._node, msg.Status, self._fleet + topic, qos)

    def __iter__(self) -> Iterator[Status]:
        for inbox in self._inboxes.values():
            yield from self._node.statuses_in(inbox)
