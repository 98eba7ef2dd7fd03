"""Listens to a fleet and probes its controllers, for the check before a flight."""

from __future__ import annotations

import math
import os

import numpy as np
from rclpy.parameter import Parameter

from .. import msg, srv
from ..fleet.digests import Digests
from ..fleet.protocol import Order
from ..fleet.station.preflight import Sighting
from ..model.problem import Problem
from ..model.trajectory import MAX_DEGREE, Trajectory
from . import convert, topics
from .base import ANOTHER_CLOCK, Inbox, ros_distro, status_qos, time_of
from .caller import Caller
from .fleet_messages import to_status

_LISTENING, _ANSWER, _LONG_ANSWER = 2.0, 1.0, 3.0  # s
_SLOW_SIMULATOR = 40.0  # s more of listening
_CLOCK_PROBES = 5
_FULL_PLAN = 300  # pieces, which is more than the largest datagram holds


class Survey(Caller):
    def __init__(self, problem: Problem, namespace: str) -> None:
        os.environ.setdefault("ROS_SUPER_CLIENT", "true")  # or a discovery server hides most topics
        super().__init__("doctor", namespace)
        self._digests, names = Digests(problem), problem.names
        self._indices = {name: i for i, name in enumerate(names)}
        self.sightings = {name: Sighting() for name in names}
        self.strangers: set[str] = set()  # robots that the scenario lacks
        self._statuses = Inbox(self.node, msg.Status, topics.STATUS, status_qos(len(names)))
        self._own_statuses = [  # an idle robot sends every one only there
            Inbox(self.node, msg.Status, topics.of(name, topics.OWN_STATUS), status_qos(1))
            for name in names
        ]
        self._probes = {
            name: self.node.create_client(srv.Probe, topics.of(name, topics.PROBE))
            for name in names
        }

    @property
    def has_planner(self) -> bool:
        return self._publishers(topics.MISSION) > 0

    def run(self, patience: float) -> None:
        """`patience` is how many seconds to wait for robots to be heard."""
        sightings = self.sightings
        self.spin_until(
            lambda: all(
                sightings[n].statuses and p.service_is_ready() for n, p in self._probes.items()
            ),
            patience,
        )
        is_simulated = self._follow_a_simulator(patience)
        for seen in sightings.values():
            del seen.statuses[:]  # those from while it was being discovered have gaps
        self.spin_until(lambda: False, _LISTENING)
        self.spin_until(self._has_heard_enough, _SLOW_SIMULATOR * is_simulated)
        for name, seen in sightings.items():
            seen.controllers = self._publishers(topics.of(name, topics.OWN_STATUS))
            if self._probes[name].service_is_ready():
                self._probe(name, seen)
        self._send_full_plans()

    def _follow_a_simulator(self, patience: float) -> bool:
        """Whether the robots run on /clock. Then this node does too."""
        times = [seen.statuses[-1].time for seen in self.sightings.values() if seen.statuses]
        if not times or min(abs(each - time_of(self.node)) for each in times) < ANOTHER_CLOCK:
            return False
        if not self.spin_until(lambda: self.node.count_publishers("/clock"), patience):
            return False
        self.node.set_parameters([Parameter("use_sim_time", value=True)])
        return self.spin_until(lambda: time_of(self.node) > 0, _SLOW_SIMULATOR)

    def _has_heard_enough(self) -> bool:
        heard = (seen.statuses for seen in self.sightings.values() if seen.statuses)
        return any(own[-1].time - own[0].time > _LISTENING / 2 for own in heard)

    def _publishers(self, topic: str) -> int:
        return int(self.node.count_publishers(self.node.resolve_topic_name(topic)))

    def _probe(self, name: str, seen: Sighting) -> None:
        """As in NTP, the quickest round trip tells the offset best."""
        quickest = math.inf
        for _ in range(_CLOCK_PROBES):
            sent, future = time_of(self.node), self._probes[name].call_async(srv.Probe.Request())
            if not self.spin_until(future.done, _ANSWER):
                continue
            answer, trip = future.result(), time_of(self.node) - sent
            if trip < quickest:
                quickest, seen.clock_offset = trip, convert.seconds(answer.stamp) - sent - trip / 2
            seen.control_rate, seen.pose_rate = answer.control_rate, answer.pose_rate
            seen.pose_topic = answer.pose_topic
            seen.command_topic, seen.subscribers = answer.command_topic, answer.command_subscribers
            is_other = ros_distro() not in ("", answer.ros_distro)
            seen.other_distro = answer.ros_distro * is_other

    def _send_full_plans(self) -> None:
        way = Trajectory(np.ones(_FULL_PLAN), np.zeros((_FULL_PLAN, MAX_DEGREE + 1, 4)))
        request = srv.Probe.Request(
            trajectory=convert.order_message(Order(0, 0.0, way), "", [], "")
        )
        for name, seen in self.sightings.items():
            if not math.isnan(seen.clock_offset):
                future = self._probes[name].call_async(request)
                is_back = self.spin_until(future.done, _LONG_ANSWER)
                seen.gets_full_plan = is_back and future.result().pieces == _FULL_PLAN

    def _look(self) -> None:
        self.strangers |= {each.robot for each in self._statuses} - self._indices.keys()
        for message in (message for inbox in self._own_statuses for message in inbox):
            if (status := to_status(message, self._indices)) is not None:
                seen = self.sightings[message.robot]
                seen.statuses.append(status)
                seen.difference = self._digests.difference(status.robot, status.digests)
