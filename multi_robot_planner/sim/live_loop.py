"""The live fleet's own pilots and dispatcher, stepped together with a simulated world."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np

from ..control.controller import Command
from ..control.estimator import Measurement
from ..fleet.onboard.pilot import Pilot
from ..fleet.protocol import Beacon, Order, RightOfWay, Status
from ..fleet.station.dispatcher import Dispatcher
from ..fleet.station.fleet_state import StationSettings
from ..fleet.station.operator import Operator
from ..fleet.station.request import Flight
from ..model.problem import Problem
from ..runtime.compiled import working_time
from .closed_loop import PERIOD
from .physics import Physics

_FIRST_TIME = 100.0  # s on the fleet's clock, on which 0 means never


class LiveLoop(Executor):
    """It is the dispatcher's radio, which loses nothing, and its worker, which takes no time."""

    def __init__(
        self,
        problem: Problem,
        world: Physics,
        pilots: Sequence[Pilot],
        settings: StationSettings,
        seed: int = 0,
    ) -> None:
        self.problem, self.world, self.pilots, self._settings = problem, world, pilots, settings
        self.now, self.statuses = _FIRST_TIME, list[Status]()
        # The world's own time never jumps. Its obstacles set off when the planner says.
        self.elapsed, self.told, world.obstacle_epoch = 0.0, math.inf, math.inf
        self._latched: dict[tuple[int, str], Order | RightOfWay] = {}  # by robot and method
        self.planning_seconds, self.sensor = 0.0, None
        if problem.scenario.sensing_range:
            from .sensor import Sensor  # it loads more compiled code

            self.sensor = Sensor(problem, seed)
        self.restart_planner()

    def restart_planner(self) -> None:
        self.dispatcher = Dispatcher(self.problem, self, self, self._settings)
        self.operator = Operator(self.dispatcher)

    def submit(self, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(work(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future

    def send(self, flight: Flight | None, orders: Mapping[int, Order]) -> None:
        self.send_routes(orders)

    def send_routes(self, orders: Mapping[int, Order]) -> None:
        self._latched.update({(i, "offer"): order for i, order in orders.items()})

    def send_tube(self, order: Order) -> None:
        self.send(None, dict.fromkeys(range(len(self.pilots)), order))

    def send_rules(self, robot: int, rules: RightOfWay) -> None:
        self._latched[robot, "take_rules"] = rules

    def send_beacon(self, robot: int, beacon: Beacon) -> None:
        if self.hears(robot):
            self.pilots[robot].hear_beacon(beacon)

    def announce(self, epoch: float) -> None:
        if epoch != self.told and not (math.isnan(epoch) or self.problem.scenario.unknown):
            self.told, self.world.obstacle_epoch = epoch, epoch - self.now + self.elapsed
        for pilot in self.pilots:
            pilot.hear_epoch(epoch)

    def hears(self, robot: int) -> bool:
        return True

    def step(self) -> None:
        for i, method in [key for key in self._latched if self.hears(key[0])]:
            getattr(self.pilots[i], method)(self._latched.pop((i, method)))
        commands, heard, self.statuses = [], {each.robot: each for each in self.statuses}, []
        for i, pilot in enumerate(self.pilots):
            wanted = pilot.listens_to() if self.hears(i) else set()
            for j in heard if wanted is None else sorted(heard.keys() & wanted):
                pilot.hear(heard[j])
            command, status = pilot.step(self.now, self.measure(i))
            commands.append(command)
            self.report(pilot, status)
        began = working_time()
        self.tick()
        self.planning_seconds += working_time() - began
        self._sense()
        self.move(commands)
        self.now += PERIOD
        self.elapsed += PERIOD

    def _sense(self) -> None:
        sensor, world = self.sensor, self.world
        if not sensor or round(self.elapsed / PERIOD) % round(sensor.period / PERIOD):
            return
        if self.dispatcher.exploration:
            self.dispatcher.exploration.sense(sensor.scan(world.position), self.now)
        for i, pilot in enumerate(self.pilots):
            if pilot.lookout is not None:
                on_paths = self.elapsed - world.obstacle_epoch
                points = sensor.own_scan(i, world.position, world.yaw[i], on_paths)
                pilot.lookout.hear_scan(self.now, points)
                if (sighting := pilot.lookout.take_sighting()) and self.hears(i):
                    self.dispatcher.changes.hear(sighting, self.now)

    def set_off_unknown(self) -> None:
        """Nobody tells these when to begin their paths."""
        if self.problem.scenario.unknown:
            self.told, self.world.obstacle_epoch = self.now, self.elapsed

    def measure(self, robot: int) -> Measurement | None:
        world = self.world
        motion = world.position[robot].copy(), world.velocity[robot].copy()
        return Measurement(self.now, *motion, float(world.yaw[robot]))

    def report(self, pilot: Pilot, status: Status) -> None:
        self.statuses.append(status)
        if pilot.speaks:
            self.dispatcher.hear(status)
        if pilot.epoch.value is not None:
            self.dispatcher.obstacle_clock.hear(status.robot, pilot.epoch.value)

    def tick(self) -> None:
        self.dispatcher.tick(self.now)

    def move(self, commands: Sequence[Command]) -> None:
        rows = np.array([(*each.velocity, each.yaw_rate) for each in commands])
        self.world.advance(rows, PERIOD)
