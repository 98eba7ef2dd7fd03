"""One robot's decentralized planner. It talks only to its neighbours in the graph."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock, ClockType

from .. import msg
from ..fleet.protocol import Beacon, Order, plan_id_for
from ..fleet.right_of_way.agreement import rules_from
from ..fleet.right_of_way.run_off import DRIVER_TIMEOUT
from ..fleet.snapshot import at_rest, snapshot
from ..fleet.warm_up import compile_right_of_way
from ..model.arrays import Array
from ..model.errors import InputError, NoPlanError, PlannerError, listed
from ..model.problem import Problem
from ..model.validation import number, point, positive
from ..planners.budget import Budget
from ..planners.decentralized.agent import Agent, Agreement
from ..planners.decentralized.graph import make_network
from ..planners.decentralized.rounds import Rounds
from ..planners.feasibility import refuse_impossible_ends
from ..planners.support import refuse_unsupported
from ..planners.warm_up import compile_planners
from . import convert, topics
from .agent_links import AgentLinks
from .base import LATCHED, FleetNode, Inbox, lossy, run, status_qos
from .fleet_messages import beacon_message, rules_message

_POLL, _WATCH_PERIOD = 0.005, 0.1  # s, while it negotiates and at all times
_DIAGNOSE_PERIOD = 1.0  # s, as is usual for /diagnostics
_AT_REST, _RESTING_FOR = 0.02, 0.5  # m/s, and s


class AgentNode(FleetNode):
    """A new goal for any robot has all stop, and negotiate again from where they stand."""

    def __init__(self, **options: Any) -> None:
        super().__init__("agent", **options)
        self._index, fleet = self.own_robot()
        setting, self._own = self.setting, self.problem.only([self._index])
        self._seed = abs(setting("seed", 0, "the same for all agents"))
        patience = setting("patience", 10.0, "s to wait for a neighbour in mid-negotiation")
        time_limit = setting("time_limit", 120.0, "s for a whole negotiation")
        loss = setting("drop_share", 0.0, "of messages, to rehearse a bad network")
        hold = setting("driver_timeout", DRIVER_TIMEOUT, "s, the longest of any robot's driver")
        self._patience, self._hold = (
            positive("patience", patience),
            number("driver_timeout", hold, 0.0, 10.0),
        )
        self._time_limit = positive("time_limit", time_limit)
        self._lead = positive("lead", setting("lead", 3.0, "s from agreeing to moving"))
        refuse_impossible_ends(self._own)
        if self._own.is_mission:
            raise NoPlanError("the agents fly one leg; via and formations need the planner node")
        if self._own.moving:
            raise NoPlanError("the agents start from rest; remove start_velocity")
        refuse_unsupported("decentralized", self._own)
        self._network = make_network(self.problem)
        compile_planners(self._own)
        compile_right_of_way()
        shared = self._network.neighbours, self.problem.scenario.planner, self._own.duration
        session = int(self.problem.digest(*shared, self._seed, self._hold), 16)
        neighbours, loss = self._network.neighbours[self._index], number("drop_share", loss, 0, 1)
        self._links = AgentLinks(self, self._index, neighbours, fleet, session, loss)
        self._statuses = Inbox(self, msg.Status, topics.OWN_STATUS, status_qos(1))
        self._trajectory = self.create_publisher(msg.Trajectory, topics.TRAJECTORY, LATCHED)
        self._rules = self.create_publisher(msg.RightOfWay, topics.RIGHT_OF_WAY, LATCHED)
        self._recall = self.create_publisher(msg.Beacon, topics.BEACON, lossy())
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_subscription(PoseStamped, topics.GOAL_POSE, self._take_goal, 10)
        self._goal: Array | None = self._own.goal[0]  # None to stay wherever it stands
        self._status: Any = None
        self._rounds: Rounds[Agreement] | None = None
        self._plan_id = self._recalled_id = 0
        self._is_due, self._stirred = True, time.monotonic()
        self.state, self.failed = "waiting for the robot and the neighbours", False
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(_POLL, self._tick, clock=steady)
        self.create_timer(_WATCH_PERIOD, self._watch, clock=steady)
        self.create_timer(_DIAGNOSE_PERIOD, self._diagnose, clock=steady)

    def _take_goal(self, message: Any) -> None:
        try:
            if message.header.frame_id not in ("", self.frame):
                raise InputError(f"it is in the frame {message.header.frame_id}, not {self.frame}")
            goal = np.append(
                point("goal", convert.xyz(message.pose.position))[:2], self._own.goal[0, 2]
            )
            refuse_impossible_ends(self._own.changed(goal=goal[None]))
        except PlannerError as error:
            self.get_logger().error(f"A goal was ignored: {error}")
            return
        self._goal = goal
        self._call_off(self._links.renegotiation + 1)

    def _call_off(self, renegotiation: int) -> None:
        self._links.renegotiation, self._rounds, self._is_due = renegotiation, None, True
        self._recalled_id = max(self._plan_id, self._status.route_id if self._status else 0)
        self._stirred, self.state, self.failed = time.monotonic(), "stopping for a new goal", False

    def _watch(self) -> None:
        for status in self._statuses:
            if self._status is None and status.has_flown:  # this agent has been restarted
                self._goal, self._is_due = None, bool(self._links.renegotiation)
            self._status = status
            if status.fault or not status.finished or np.linalg.norm(status.state[4:]) > _AT_REST:
                self._stirred = time.monotonic()
        if called := self._links.listen():
            renegotiation, is_open = called
            self._call_off(renegotiation)
            self._is_due = is_open
        if self._recalled_id > 0 and self._recalled_id >= self._plan_id:
            self._recall.publish(beacon_message(Beacon(0.0, 0.0, 0.0, self._recalled_id)))
        if self._is_due and self._status is not None and not self._status.fault:
            if not self._links.renegotiation:
                self._begin(self._own)
            elif time.monotonic() - self._stirred > _RESTING_FOR:
                self._begin(self._from_here())

    def _from_here(self) -> Problem:
        own, state = self._own, at_rest(self._own, 0, np.array(self._status.state[:4]))
        goal = state[0, :3] if self._goal is None else self._goal
        return Problem(snapshot(own, {0: state}, {0: goal}, {0: ()}, False, own.scenario.obstacles))

    def _begin(self, own: Problem) -> None:
        self._budget, run_on = Budget(np.inf), self._hold + own.scenario.planner.response_time
        self._agent = Agent(self._index, self._network, own, self._budget, self._seed, run_on)
        self._rounds = Rounds(self._index, self._agent.neighbours, self._agent.negotiate(self.now))
        self._is_due, self._progressed = False, time.monotonic()
        self._timer.reset()

    def _tick(self) -> None:
        try:
            if self._rounds is not None:
                self._exchange(self._rounds)
        except PlannerError as error:
            self.state, self.failed = f"stopped: {error}", True
            self._rounds = self._goal = None
            self.get_logger().error(self.state)
        if self._rounds is None:
            self._timer.cancel()

    def _exchange(self, rounds: Rounds[Agreement]) -> None:
        self._links.receive(rounds)
        if rounds.result is None:
            self._budget.spend(self.state)
        if advanced := rounds.advance():
            self._progressed = time.monotonic()
            self.state = f"negotiating, iteration {self._agent.iteration}"
            if rounds.round == self._agent.greeting_rounds:
                self._budget.seconds = self._budget.elapsed + self._time_limit
            if rounds.result is not None:
                self._commit(rounds.result)
        self._links.send(rounds, advanced)
        is_late = time.monotonic() - self._progressed > self._patience
        if is_late and rounds.result is not None:
            self._rounds = None  # the neighbours have had their time to hear the last word
        elif is_late and rounds.round >= self._agent.greeting_rounds:
            silent = listed([self._network.names[j] for j in rounds.missing()])
            raise NoPlanError(f"no word from {silent}")

    def _commit(self, agreement: Agreement) -> None:
        """Hand the route and its right of way to the controller."""
        names, start_time = self._network.names, agreement.clock + self._lead
        if start_time < self.now():
            raise NoPlanError("the agreement came too late to start together; raise `lead`")
        self._plan_id = plan_id = plan_id_for(start_time)
        rules = rules_from(self.problem, agreement, plan_id, self._hold)
        self._rules.publish(rules_message(rules, names))
        order = Order(plan_id, start_time, agreement.pieces.trajectory(0), by_right_of_way=True)
        self._trajectory.publish(
            convert.order_message(order, names[self._index], names, self.frame)
        )
        self.state = f"agreed on version {agreement.version}"
        self.get_logger().info(self.state)

    def _diagnose(self) -> None:
        name, complaint = self._network.names[self._index], self._links.complaint
        level = DiagnosticStatus.ERROR if self.failed or complaint else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=level,
            name=f"fleet: agent {name}",
            hardware_id=name,
            message=complaint or self.state,
        )
        self._diagnostics.publish(
            DiagnosticArray(header=convert.header(self.now(), ""), status=[status])
        )


def main() -> int:
    return run(AgentNode, "agent")


if __name__ == "__main__":
    raise SystemExit(main())
