"""The ground station's node: the Plan action, the fleet's services, and the display."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from .. import action, msg, srv
from ..certify.certifier import check
from ..fleet.dispatcher import Dispatcher
from ..fleet.request import Request
from ..fleet.snapshot import ASTRAY, above_floor
from ..fleet.status import TIMEOUT
from ..formats.plan_file import parse_plan
from ..model.arrays import Array
from ..model.errors import InputError, PlannerError
from ..model.settings import BACKENDS
from ..model.validation import number, point
from ..planners.warm_up import compile_planners
from . import convert, topics
from .base import LATCHED, FleetNode, Inbox, run, status_qos
from .display import Display
from .radio import RosRadio
from .sensing import Sensing

_PERIOD = 0.05  # s


class PlannerNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("planner", **options)
        backend = self.setting("backend", "auto", "where the optimiser runs", BACKENDS)
        timeout = number(
            "timeout", self.setting("timeout", TIMEOUT, "s until a silent robot is lost"), 0.1, 60.0
        )
        self._autostart = self.setting(
            "autostart", False, "fly the scenario once every robot is heard"
        )
        self._heights = {
            "takeoff": number(
                "takeoff_height", self.setting("takeoff_height", 1.0, "m above the floor")
            ),
            "land": number(
                "land_height", self.setting("land_height", 0.0, "m above the floor"), 0.0
            ),
        }
        self.setting(
            "selected_robot",
            "",
            "the one that RViz's goal tool moves; default: the first",
            live=True,
        )
        compile_planners(self.problem, backend)
        self._radio, self._worker = RosRadio(self), ThreadPoolExecutor(1)
        self.dispatcher = Dispatcher(self.problem, self._radio, self._worker, backend, timeout)
        self._sensing = (
            Sensing(self, self._radio, self.dispatcher.statuses, timeout)
            if self.problem.scenario.sensing_range
            else None
        )
        self._display = Display(self, timeout)
        self._display.statuses = self.dispatcher.statuses
        self._statuses = Inbox(self, msg.Status, topics.STATUS, status_qos(len(self.problem)))
        self._echoes = [
            Inbox(self, Float64, topics.of(name, topics.EPOCH_ECHO), LATCHED)
            for name in (self.problem.names if len(self.problem.world.moving.shapes) else ())
        ]
        self._ticked = time.monotonic()
        self._watched: list[tuple[Request, Callable[[], None]]] = []
        self._announced = 0
        self._offer_interfaces()
        self.create_timer(_PERIOD, self._tick)
        self.get_logger().info(f"Ready for {len(self.problem)} robots.")

    def _offer_interfaces(self) -> None:
        self._server = ActionServer(
            self,
            action.Plan,
            topics.PLAN,
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )
        self.create_service(srv.CheckPlan, topics.CHECK_PLAN, self._check_plan)
        for name in topics.COMMANDS:
            self.create_service(
                Trigger,
                f"fleet/{name}",
                partial(self._command, name),
                callback_group=ReentrantCallbackGroup(),
            )
        self.create_subscription(PoseStamped, topics.GOAL_POSE, self._clicked, 10)

    def _tick(self) -> None:
        dispatcher = self.dispatcher
        for message in self._statuses:
            if (status := convert.to_status(message, self.indices)) is not None:
                dispatcher.hear(status)
        for robot, inbox in enumerate(() if dispatcher.obstacle_clock.settled else self._echoes):
            for message in inbox:
                dispatcher.obstacle_clock.hear(robot, message.data)
        before, self._ticked = self._ticked, time.monotonic()
        dispatcher.tick(self.now(), self._ticked - before)
        if self._autostart and not dispatcher.troubles():
            self._autostart = False
            self._start_mission()
        for _, notify in self._watched:
            notify()
        self._watched = [each for each in self._watched if not each[0].done]
        if (flight := dispatcher.flight) is not None and flight.plan_id != self._announced:
            self._announced = flight.plan_id
            self.get_logger().info(f"Flying plan {flight.plan_id}: {flight.plan!r}")
            self._worker.submit(self._radio.send_samples, flight)
        paused = self._sensing.exploration.paused if self._sensing else dispatcher.paused
        self._display.summary = "planning" if dispatcher.busy else "idle" if paused else "running"

    def _start_mission(self) -> None:
        """Gather at the starts, from the ground if need be, and then fly to the goals."""
        statuses, problem = self.dispatcher.statuses.values(), self.problem
        if any(status.has_flown for status in statuses):
            self.get_logger().warning("The fleet has flown already, so it is not started again.")
        elif self._sensing is not None:
            self._sensing.exploration.paused = False
        elif all(
            np.linalg.norm(status.state[:3] - problem.start[status.robot]) < ASTRAY
            for status in statuses
        ):
            self.dispatcher.submit(Request())
        else:
            self.dispatcher.submit(Request(dict(enumerate(problem.start)), prepares=True))
            self.dispatcher.submit(Request(dict(enumerate(problem.goal)), from_rest=True))

    def _submit(self, request: Request) -> Request:
        if self._sensing is not None:
            raise InputError(
                "with a sensing_range the swarm flies only to the scenario's goals; call resume"
            )
        return self.dispatcher.submit(request)

    async def _outcome(self, request: Request, meanwhile: Callable[[], None] = lambda: None) -> str:
        """Wait for a request, and describe the plan. Raises if there is none."""
        future = Future(executor=self.executor)

        def notify() -> None:
            if request.done:
                future.set_result(True)
            else:
                meanwhile()

        self._watched.append((self._submit(request), notify))
        await future
        if request.flight is None:
            raise PlannerError(request.error)
        plan = request.flight.plan
        assert plan.certificate is not None
        return f"{plan.duration:.2f} s by {plan.method}; {plan.certificate.verdict}"

    async def _execute(self, handle: Any) -> Any:
        goal, result, began = handle.request, action.Plan.Result(), self.now()
        request = Request(
            method=goal.method or "auto",
            seed=goal.seed,
            time_limit=goal.time_limit or None,
            dry_run=goal.dry_run,
        )

        def report() -> None:
            request.cancelled |= handle.is_cancel_requested
            handle.publish_feedback(
                action.Plan.Feedback(stage=request.stage, elapsed=self.now() - began)
            )

        try:
            if not len(set(goal.robots)) == len(goal.robots) == len(goal.goals):
                raise InputError("give one goal for each robot, and name each robot once")
            for name, place in zip(goal.robots, goal.goals, strict=True):
                request.goals.update(self._goal_for(self.index_of(name), convert.xyz(place)))
            result.message = await self._outcome(request, report)
        except PlannerError as error:
            result.message = str(error)
            (handle.canceled if handle.is_cancel_requested else handle.abort)()
            return result
        assert request.flight is not None
        result.success, result.plan_id = True, request.flight.plan_id
        result.start_time = convert.stamp(request.flight.start_time)
        result.duration, result.planning_time = request.flight.plan.duration, request.planning_time
        handle.succeed()
        return result

    def _goal_for(self, robot: int, place: Array) -> dict[int, Array]:
        point("goal", place)
        if self.problem.planar[robot]:
            place[2] = self.problem.start[robot, 2]
        return {robot: place}

    def _clicked(self, message: Any) -> None:
        """RViz's goal tool always sends z = 0, so the robot keeps the height of its last goal."""
        try:
            if message.header.frame_id not in ("", self.frame):
                raise InputError(
                    f"the goal is in the frame {message.header.frame_id}, not {self.frame}"
                )
            robot = self.index_of(
                str(self.get_parameter("selected_robot").value) or self.problem.names[0]
            )
            place, status = convert.xyz(message.pose.position), self.dispatcher.statuses.get(robot)
            if place[2] == 0.0 and status is not None:
                place[2] = above_floor(self.problem, robot, status.destination)[2]
            self._submit(Request(self._goal_for(robot, place)))
        except InputError as error:
            self.get_logger().error(str(error))

    async def _command(self, name: str, _: Any, response: Any) -> Any:
        try:
            if name in ("pause", "stop"):
                getattr(self.dispatcher, name)()
                self._autostart, response.message = False, "the fleet is stopping"
            if self._sensing is not None and name not in self._heights:
                if name == "resume":
                    self._sensing.exploration.paused = False
                else:
                    self._sensing.exploration.pause()
            elif name not in ("pause", "stop"):
                if name == "land":
                    self.dispatcher.stop()
                response.message = await self._outcome(
                    Request(height=self._heights.get(name), retry_stalled=name == "resume")
                )
            response.success = True
        except PlannerError as error:
            response.message = str(error)
        return response

    def _check_plan(self, request: Any, response: Any) -> Any:
        try:
            certificate = check(self.problem.scenario, parse_plan(request.plan, "the plan"))
            response.certified, response.message = bool(certificate), str(certificate)
        except InputError as error:
            response.message = str(error)
        return response

    def farewell(self) -> None:
        """Told to end, a planner stops the fleet. One that dies leaves a safe plan running."""
        self.dispatcher.pause()
        self._worker.shutdown(cancel_futures=True)


def main() -> int:
    return run(PlannerNode, "planner")


if __name__ == "__main__":
    raise SystemExit(main())
