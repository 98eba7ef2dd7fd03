"""A plan on its way to the robots. Each takes its route or not, whatever the others do."""

from __future__ import annotations

import math

import numpy as np

from ...model.plan import BY_CONTROLLER
from ..protocol import ANSWER_TIMEOUTS, HANDSHAKE, Order
from .planning_run import PlanningRun
from .request import Flight
from .routing.query import Proposal
from .station import Station
from .waypoints import WaypointSchedule

_LEAST_NOTICE = HANDSHAKE / 2  # s before the obstacles set off, after which that stands


def call_off_obstacles(station: Station) -> bool:
    """Whether there was still time to. Once they have set off, nothing brings them back."""
    clock = station.obstacle_clock
    if in_time := _LEAST_NOTICE < clock.epoch - station.monitor.now < float("inf"):
        clock.set(float("inf"))
    return in_time


class Offer:
    def __init__(
        self, station: Station, run: PlanningRun, proposal: Proposal, start_time: float
    ) -> None:
        self._station, self.run, self._proposal = station, run, proposal
        self.flight = Flight(
            station.monitor.next_id(), start_time, proposal.plan, proposal.duration
        )
        self.undecided, self.taken_up = set(run.group), set[int]()

    def send(self) -> None:
        station, run, (plan_id, start_time, plan, _) = self._station, self.run, self.flight
        timetable, routes = station.tracker.timetable, self._proposal.routes
        timetable.offer_among(
            plan_id,
            {i: route._replace(start_time=start_time) for i, route in routes.items()},
            self._proposal.meetings,
            run.held_ids,
        )
        if run.is_mission:
            station.obstacle_clock.set(start_time)
        else:
            station.obstacle_clock.announce()  # again, for a robot that has lost it
        others = station.monitor.troubles.keys() if routes else range(len(station.problem))
        absent, orders = frozenset(others).difference(run.group), {}
        for i in run.group:
            way, queues = (
                plan.tube or plan[station.problem.names[i]],
                plan.separation == BY_CONTROLLER,
            )
            orders[i] = Order(plan_id, start_time, way, queues, absent, bool(routes))
            orders[i] = orders[i]._replace(waypoints=self._schedule(i).done_at)
            if routes and (branch := routes[i].branch) is not None:
                orders[i] = orders[i]._replace(previous_id=timetable.held[i].id, branch=branch)
        station.radio.send(self.flight, orders)

    def _schedule(self, robot: int) -> WaypointSchedule:
        phases, via = self._proposal.phases.get(robot, np.empty(0)), self.run.trips[robot].via
        met = [*phases.tolist(), *[math.inf] * len(via)]  # a route may stop short of some
        done_at = tuple(phase + each.hold for phase, each in zip(met, via, strict=False))
        return WaypointSchedule(*self.flight[:2], phases, not self._proposal.routes, done_at)

    def follow(self) -> None:
        """See who has taken their route up, and who never will."""
        station, (plan_id, start_time, *_) = self._station, self.flight
        monitor = station.monitor
        if self._proposal.routes:
            taken = {i for i in self.undecided if monitor.statuses[i].route_id == plan_id}
            self.undecided &= station.tracker.timetable.offered.keys()
        elif any(monitor.statuses[i].plan_id == plan_id for i in self.undecided):
            taken, self.undecided = self.undecided, set()
        else:
            taken = set()
            if monitor.now > start_time + ANSWER_TIMEOUTS * monitor.timeout:
                self.undecided = set()
        self.taken_up |= taken
        is_short = self.taken_up != self.run.group.keys()
        is_due = station.obstacle_clock.epoch == start_time < monitor.now + HANDSHAKE
        if self.run.is_mission and is_short and is_due and call_off_obstacles(station):
            station.signals.recall(self.run.group)
            self.taken_up, self.undecided = set(), set()

    def withdraw(self, robot: int) -> None:
        for robots in (self.undecided, self.taken_up):
            robots.discard(robot)
        self.run.group.pop(robot, None)

    def settle(self) -> None:
        """Give those who took it up their new goals."""
        tasks, run, proposal = self._station.tasks, self.run, self._proposal
        for i in self.taken_up:
            if run.group[i] is not None:
                tasks.bring_back(i)
            tasks.assign(i, run.trips[i], proposal.targets[i], self._schedule(i))
        if proposal.task is not None and self.taken_up:
            for i in self.taken_up:
                tasks[i].stage_method = run.requests[0].method
            if self._station.exploration is not None:
                self._station.exploration.begin(self.flight, proposal.task)
