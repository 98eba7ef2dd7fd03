"""The planner's `autostart`: gather at the starts, from the ground if need be, and then fly."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from ..snapshot import ASTRAY
from .dispatcher import Dispatcher
from .request import Request, RequestKind

_log = logging.getLogger(__name__)


class Autostart:
    """It is no operator's request, so it ends at a halt."""

    def __init__(self, dispatcher: Dispatcher, start: Callable[[], object]) -> None:
        self._dispatcher, self._start = dispatcher, start
        self._gathering: Request | None = None

    def is_over(self) -> bool:
        """Call it after each tick, until it is."""
        dispatcher, problem = self._dispatcher, self._dispatcher.problem
        statuses, gathering = dispatcher.monitor.statuses.values(), self._gathering
        exploration = dispatcher.exploration
        if dispatcher.signals.halted or (gathering is not None and gathering.error):
            return True
        if gathering is not None:
            if not (gathering.done and all(map(dispatcher.selection.stands, gathering.taken_up))):
                return False
        elif (
            dispatcher.monitor.troubles
            or dispatcher.interlocks.reason
            or (exploration and not exploration.has_sensed)
        ):
            return False
        elif any(status.has_flown for status in statuses):
            _log.warning("The fleet has flown already, so it is not started again.")
            return True
        elif any(
            np.linalg.norm(each.state[:3] - problem.start[each.robot]) > ASTRAY for each in statuses
        ):
            self._gathering = dispatcher.submit(
                Request(dict(enumerate(problem.start)), RequestKind.GATHER)
            )
            return False
        self._start()
        return True
