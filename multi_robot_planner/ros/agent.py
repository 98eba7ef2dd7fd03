"""One robot's decentralized planner. It talks only to its neighbours in the graph."""

from __future__ import annotations

from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock, ClockType

from .. import msg
from ..fleet.onboard.negotiator import AgentSettings, AgentState, Negotiator
from ..fleet.warm_up import compile_right_of_way
from ..model.validation import number, point, positive
from ..planners.warm_up import compile_planners
from ..runtime.errors import InputError, PlannerError
from . import convert, topics
from .agent_links import AgentLinks
from .base import LATCHED, Inbox, lossy, run, status_qos
from .fleet_messages import beacon_message, rules_message
from .fleet_node import FleetNode

_POLL, _WATCH_PERIOD = 0.005, 0.1  # s, while it negotiates and at all times
_DIAGNOSE_PERIOD = 1.0  # s, as is usual for /diagnostics


class AgentNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("agent", **options)
        self._index, fleet = self.own_robot()
        self._negotiator = agent = Negotiator(self.problem, self._index, self._settings(), self.now)
        loss = self.setting("drop_share", 0.0, "of messages, to rehearse a bad network")
        loss = number("drop_share", loss, 0, 1)
        compile_planners(agent.own)
        compile_right_of_way()
        self._links = AgentLinks(self, self._index, agent.neighbours, fleet, agent.session, loss)
        self._statuses = Inbox(self, msg.Status, topics.OWN_STATUS, status_qos(1))
        self._trajectory = self.create_publisher(msg.Trajectory, topics.TRAJECTORY, LATCHED)
        self._rules = self.create_publisher(msg.RightOfWay, topics.RIGHT_OF_WAY, LATCHED)
        self._recall = self.create_publisher(msg.Beacon, topics.BEACON, lossy())
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_subscription(PoseStamped, topics.GOAL_POSE, self._take_goal, 10)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(_POLL, self._exchange, clock=steady)
        self.create_timer(_WATCH_PERIOD, self._watch, clock=steady)
        self.create_timer(_DIAGNOSE_PERIOD, self._diagnose, clock=steady)

    def _settings(self) -> AgentSettings:
        usual, setting = AgentSettings(), self.setting
        patience = setting(
            "patience", usual.patience, "s to wait for a neighbour in mid-negotiation"
        )
        time_limit = setting("time_limit", usual.time_limit, "s for a whole negotiation")
        hold = setting(
            "driver_timeout", usual.driver_timeout, "s, the longest of any robot's driver"
        )
        return AgentSettings(
            abs(setting("seed", usual.seed, "the same for all agents")),
            positive("patience", patience),
            positive("time_limit", time_limit),
            positive("lead", setting("lead", usual.lead, "s from agreeing to moving")),
            number("driver_timeout", hold, 0.0, 10.0),
        )

    def _take_goal(self, message: Any) -> None:
        try:
            if message.header.frame_id not in ("", self.frame):
                raise InputError(f"it is in the frame {message.header.frame_id}, not {self.frame}")
            place = np.array(point("goal", convert.xyz(message.pose.position)))
            self._negotiator.take_goal(place, self._links)
        except PlannerError as error:
            self.get_logger().error(f"A goal was ignored: {error}")

    def _watch(self) -> None:
        if recall := self._negotiator.watch(self.statuses_in(self._statuses), self._links):
            self._recall.publish(self.marked(beacon_message(recall)))
        if self._negotiator.is_talking and self._timer.is_canceled():
            self._timer.reset()

    def _exchange(self) -> None:
        agent, names = self._negotiator, self.problem.names
        if route := agent.exchange(self._links):
            rules, order = route
            self._rules.publish(self.marked(rules_message(rules, names)))
            self._trajectory.publish(
                self.marked(convert.order_message(order, names[self._index], names, self.frame))
            )
            self.get_logger().info(agent.activity)
        if agent.state is AgentState.FAILED:
            self.get_logger().error(agent.activity)
        if not agent.is_talking:
            self._timer.cancel()

    def _diagnose(self) -> None:
        name, complaint = self.problem.names[self._index], self._links.complaint
        has_failed = self._negotiator.state is AgentState.FAILED
        level = DiagnosticStatus.ERROR if has_failed or complaint else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=level,
            name=f"fleet: agent {name}",
            hardware_id=name,
            message=complaint or self._negotiator.activity,
        )
        self._diagnostics.publish(
            DiagnosticArray(header=convert.header(self.now(), ""), status=[status])
        )


def main() -> int:
    return run(AgentNode, "agent")


if __name__ == "__main__":
    raise SystemExit(main())
