"""The ground station's knowledge of an unknown world, and its watch over each stage."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import TYPE_CHECKING

import numpy as np

from ...model.known_space import KnownSpace
from ...model.lidar import Lidar
from ...model.problem import Problem
from ...model.sensed_map import SensedMap
from ...model.tube import Tube
from ...planners.compose.unknown_world import LEGS_AFTER_A_JAM, Watch, watch_over
from ...runtime.arrays import Array
from ..protocol import Order
from .request import Flight

if TYPE_CHECKING:
    from .fleet_state import FleetState

_OLDEST_CLOUD = 2.0  # s; the robots' places at an older one's time are not known
_UPDATE_PERIOD = 0.2  # s


class Exploration:
    """The map comes from point clouds alone. The `worker` replans the tube."""

    def __init__(
        self,
        fleet: FleetState,
        send: Callable[[Order], None],
        worker: Executor,
        lidar: Lidar,
        voxel_size: float | None,
    ) -> None:
        self._monitor, self._signals = fleet.monitor, fleet.signals
        self._send, self._worker = send, worker
        self._map = SensedMap(fleet.problem, lidar, voxel_size)
        self._flown: tuple[Flight, Watch] | None = None
        self._update: Future[Tube | None] | None = None
        self._updated, self._legs_due = -math.inf, 0
        self._places: dict[int, list[tuple[float, Array]]] = {}

    @property
    def known(self) -> KnownSpace:
        return self._map.known

    @property
    def has_sensed(self) -> bool:
        return bool(len(self._map.viewpoints))

    @property
    def method(self) -> str:
        """For the next stage."""
        return "auto" if self._legs_due else "tube"

    def sense(self, points: Array, time: float) -> None:
        """Add a cloud. Space counts as seen from where the well robots were when it was taken."""
        viewpoints = []
        for i in self._places.keys() - self._monitor.troubles.keys():
            when, place = min(self._places[i], key=lambda each: abs(each[0] - time))
            viewpoints += [place] * (abs(when - time) < self._monitor.timeout)
        self._map.add(points, np.reshape(viewpoints, (-1, 3)))

    def begin(self, flight: Flight, task: Problem) -> None:
        """The robots have taken up a stage."""
        self._flown, self._update = (flight, watch_over(task, flight.plan, flight.plan_id)), None
        self._legs_due = max(self._legs_due - 1, 0)

    def tick(self) -> None:
        now, statuses = self._monitor.now, self._monitor.statuses
        for i, status in statuses.items():
            recent = [
                each for each in self._places.get(i, ()) if abs(now - each[0]) < _OLDEST_CLOUD
            ]
            self._places[i] = [*recent, (status.fleet_time, status.state[:3])]
        if self._flown is None:
            return
        flight, watch = self._flown
        flying = [
            each for each in statuses.values() if flight.plan_id in (each.plan_id, each.ready_id)
        ]
        if all(each.finished for each in flying):
            self._flown = None
        elif self._update is not None and self._update.done():
            tube, self._update = self._update.result(), None
            if watch.is_over:
                self._flown, self._legs_due = None, LEGS_AFTER_A_JAM * watch.is_jammed
                self._signals.recall(each.robot for each in flying)
            elif tube is not None:
                self._send(Order(flight.plan_id, flight.start_time, tube, True))
        elif self._update is None and abs(now - self._updated) >= _UPDATE_PERIOD:
            states = np.array([statuses[i].state for i in sorted(statuses)])
            known, speeds, self._updated = self.known, np.linalg.norm(states[:, 4:], axis=1), now
            self._update = self._worker.submit(
                lambda: watch.update(now, known, states[:, :3], speeds)
            )
