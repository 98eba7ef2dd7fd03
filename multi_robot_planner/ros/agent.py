"""One robot's decentralized planner. It talks only to its neighbours in the graph."""

from __future__ import annotations

import hashlib
import time
from array import array
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.clock import Clock, ClockType

from .. import msg
from ..fleet.agreement import rules_from
from ..fleet.run_off import DRIVER_TIMEOUT
from ..fleet.status import Order, plan_id_for
from ..fleet.warm_up import compile_right_of_way
from ..model.errors import NoPlanError, PlannerError, listed
from ..model.validation import number, positive
from ..planners.budget import Budget
from ..planners.decentralized.negotiation import make_agents
from ..planners.decentralized.rounds import Message, Rounds
from ..planners.feasibility import refuse_impossible_ends
from ..planners.warm_up import compile_planners
from . import convert, topics
from .base import LATCHED, FleetNode, Inbox, lossy, run, status_qos
from .fleet_messages import rules_message

_POLL, _RESEND = 0.005, 0.05  # s
_DIAGNOSE_PERIOD = 1.0  # s, as is usual for /diagnostics
_SAID_DEPTH, _HEARD_DEPTH = 4, 8  # messages: the recent rounds, and those with one repeat


class AgentNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("agent", **options)
        self._index, fleet = self.own_robot()
        problem, seed = self.problem, abs(self.setting("seed", 0, "the same for all agents"))
        self._patience = positive(
            "patience",
            self.setting("patience", 10.0, "s to wait for a neighbour in mid-negotiation"),
        )
        self._time_limit = positive(
            "time_limit", self.setting("time_limit", 120.0, "s for the whole negotiation")
        )
        self._lead = positive("lead", self.setting("lead", 3.0, "s from agreeing to moving"))
        self._loss = number(
            "drop_share",
            self.setting("drop_share", 0.0, "of messages, to rehearse a bad network"),
            0.0,
            1.0,
        )
        self._hold = number(
            "driver_timeout",
            self.setting("driver_timeout", DRIVER_TIMEOUT, "s, the longest of any robot's driver"),
            0.0,
            10.0,
        )
        refuse_impossible_ends(problem)
        if problem.is_mission:
            raise NoPlanError("the agents fly one leg; via and formations need the planner node")
        if problem.moving:
            raise NoPlanError("the agents start from rest; remove start_velocity")
        self._budget = Budget(np.inf)
        (self._agent,) = make_agents(problem, self._budget, seed, [self._index])
        compile_planners(problem)
        compile_right_of_way()
        self._rounds = Rounds(self._index, self._agent.neighbours, self._agent.negotiate(self.now))
        identity = repr((problem.scenario.robots, problem.scenario.planner, problem.duration, seed))
        self._session = int(hashlib.sha256(identity.encode()).hexdigest()[:15], 16)
        self._random = np.random.default_rng([seed, self._index])
        self._out = self.create_publisher(msg.Negotiation, "negotiation", lossy(_SAID_DEPTH))
        self._inboxes = {
            j: Inbox(
                self,
                msg.Negotiation,
                fleet + topics.of(problem.names[j], "negotiation"),
                lossy(_HEARD_DEPTH),
            )
            for j in self._agent.neighbours
        }
        self._statuses = Inbox(self, msg.Status, topics.OWN_STATUS, status_qos(1))
        self._trajectory = self.create_publisher(msg.Trajectory, topics.TRAJECTORY, LATCHED)
        self._rules = self.create_publisher(msg.RightOfWay, topics.RIGHT_OF_WAY, LATCHED)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._progressed = self._sent = time.monotonic()
        self._robot_is_ready = False
        self.state, self.failed = "waiting for the robot and the neighbours", False
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(_POLL, self._tick, clock=steady)
        self.create_timer(_DIAGNOSE_PERIOD, self._diagnose, clock=steady)

    def _tick(self) -> None:
        if not self._robot_is_ready:
            self._robot_is_ready = any(not each.fault for each in self._statuses)
            return
        try:
            self._exchange()
        except PlannerError as error:
            self.state, self.failed = f"stopped: {error}", True
            self.get_logger().error(self.state)
            self._timer.cancel()

    def _exchange(self) -> None:
        rounds = self._rounds
        for j, inbox in self._inboxes.items():
            for message in inbox:
                if message.session == self._session and self._random.random() >= self._loss:
                    rounds.receive(Message(j, message.round, np.array(message.data)))
        if rounds.result is None:
            self._budget.spend(self.state)
        advanced = rounds.advance()
        if advanced:
            self._progressed, self.state = (
                time.monotonic(),
                f"negotiating, iteration {self._agent.iteration}",
            )
            if rounds.round == self._agent.greeting_rounds:
                self._budget.seconds = self._budget.elapsed + self._time_limit
            if rounds.result is not None:
                self._commit()
        silence = time.monotonic() - self._progressed
        if rounds.result is not None and silence > self._patience:
            self._timer.cancel()  # the neighbours have had their time to hear the last word
        elif rounds.round >= self._agent.greeting_rounds and silence > self._patience:
            raise NoPlanError(
                f"no word from {listed([self.problem.names[j] for j in rounds.missing()])}"
            )
        if advanced or time.monotonic() - self._sent > _RESEND:
            self._sent = time.monotonic()
            for said in rounds.recent:
                self._out.publish(
                    msg.Negotiation(
                        session=self._session,
                        round=said.round,
                        data=array("d", said.data.tobytes()),
                    )
                )

    def _commit(self) -> None:
        """Hand the route and its right of way to the controller."""
        agreement, names = self._rounds.result, self.problem.names
        assert agreement is not None
        start_time = agreement.clock + self._lead
        if start_time < self.now():
            raise NoPlanError("the agreement came too late to start together; raise `lead`")
        plan_id, way = plan_id_for(start_time), agreement.pieces.trajectory(self._index)
        rules = rules_from(self.problem, agreement.pieces, self._index, plan_id, self._hold)
        self._rules.publish(rules_message(rules, names))
        order = Order(plan_id, start_time, way, by_right_of_way=True)
        self._trajectory.publish(
            convert.order_message(order, names[self._index], names, self.frame)
        )
        self.state = f"agreed on version {agreement.version}"
        self.get_logger().info(self.state)

    def _diagnose(self) -> None:
        name = self.problem.names[self._index]
        level = DiagnosticStatus.ERROR if self.failed else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=level, name=f"fleet: agent {name}", hardware_id=name, message=self.state
        )
        self._diagnostics.publish(
            DiagnosticArray(header=convert.header(self.now(), ""), status=[status])
        )


def main() -> int:
    return run(AgentNode, "agent")


if __name__ == "__main__":
    raise SystemExit(main())
