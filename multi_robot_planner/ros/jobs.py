"""The planner's Job action."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile
from rclpy.task import Future

from .. import action
from ..fleet.station.dispatcher import Dispatcher
from ..fleet.station.jobs.board import JobState, Ticket
from ..model.jobs import Job
from ..model.mission import Waypoint
from ..runtime.errors import InputError, PlannerError
from . import convert, topics

if TYPE_CHECKING:
    from .fleet_node import FleetNode

_QUEUE = QoSProfile(depth=1000)  # ROS's usual ten would lose jobs that are sent together


class JobServer:
    """Call `tick` after the dispatcher's."""

    def __init__(self, node: FleetNode, dispatcher: Dispatcher) -> None:
        self._node, self._dispatcher = node, dispatcher
        self._waiting: list[tuple[Callable[[], bool], Future]] = []
        self._server = ActionServer(
            node,
            action.Job,
            topics.JOB,
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
            goal_service_qos_profile=_QUEUE,
            result_service_qos_profile=_QUEUE,
            cancel_service_qos_profile=_QUEUE,
            feedback_pub_qos_profile=_QUEUE,
        )

    def tick(self) -> None:
        for is_due, future in self._waiting:
            if is_due():
                future.set_result(None)
        self._waiting = [each for each in self._waiting if not each[1].done()]

    async def _until(self, is_due: Callable[[], bool]) -> None:
        self._waiting.append((is_due, future := Future(executor=self._node.executor)))
        await future

    async def _execute(self, handle: Any) -> Any:
        result, dispatcher = action.Job.Result(), self._dispatcher
        try:
            job = self._job_of(handle.request)
            await self._until(lambda: dispatcher.has_heard_fleet)
            ticket = dispatcher.at_work().submit(job, handle.request.id)
            await self._follow(handle, ticket)
        except PlannerError as error:
            result.message = str(error)
            handle.abort()
            return result
        result.success, result.robot = ticket.state is JobState.DONE, self._robot_of(ticket)
        result.message = ticket.reason or f"the job is {ticket.state}"
        (
            handle.succeed
            if result.success
            else handle.canceled
            if handle.is_cancel_requested
            else handle.abort
        )()
        return result

    async def _follow(self, handle: Any, ticket: Ticket) -> None:
        while ticket.is_open:
            told = ticket.state, ticket.robot, ticket.met
            feedback = {"state": str(ticket.state), "robot": self._robot_of(ticket)}
            handle.publish_feedback(action.Job.Feedback(stops_met=ticket.met, **feedback))

            def has_news(told: object = told) -> bool:
                return handle.is_cancel_requested or told != (
                    ticket.state,
                    ticket.robot,
                    ticket.met,
                )

            await self._until(has_news)
            if handle.is_cancel_requested:
                self._dispatcher.at_work().cancel([ticket])

    def _robot_of(self, ticket: Ticket) -> str:
        return "" if ticket.robot is None else self._node.problem.names[ticket.robot]

    def _job_of(self, goal: Any) -> Job:
        problem, count = self._node.problem, len(goal.stops)
        if {len(goal.holds), len(goal.yaws)} - {0, count}:
            raise InputError("holds and yaws must be empty, or have a number for each stop")
        is_flat = (
            problem.planar[self._node.index_of(goal.robot)] if goal.robot else problem.planar.all()
        )
        stops = [
            Waypoint(
                convert.xyz(at)[: 2 if is_flat else 3].tolist(),
                goal.within,
                None,
                hold,
                None if math.isnan(yaw) else yaw,
            )
            for at, hold, yaw in zip(
                goal.stops,
                goal.holds or [0.0] * count,
                goal.yaws or [math.nan] * count,
                strict=True,
            )
        ]
        return Job(stops, goal.robot or None, goal.delay)
