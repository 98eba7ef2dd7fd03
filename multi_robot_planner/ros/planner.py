"""The ground station's node: the Plan action, the fleet's services, and the display."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.task import Future
from std_msgs.msg import Empty, Float64, String
from std_srvs.srv import Trigger

from .. import action, msg, srv
from ..certify.certifier import check
from ..fleet.protocol import TIMEOUT
from ..fleet.snapshot import above_floor
from ..fleet.station.autostart import Autostart
from ..fleet.station.dispatcher import Dispatcher
from ..fleet.station.fleet_state import StationSettings
from ..fleet.station.operator import Operator
from ..fleet.station.request import Request
from ..fleet.warm_up import compile_lanes, compile_right_of_way
from ..formats.plan_file import parse_plan
from ..model.scenario import explores
from ..model.settings import BACKENDS
from ..model.validation import number, point
from ..planners.warm_up import compile_planners
from ..runtime.arrays import Array
from ..runtime.errors import InputError, PlannerError
from . import convert, topics
from .base import HALTS, LATCHED, Inbox, run, status_qos
from .display import Display
from .fleet_messages import to_status
from .fleet_node import FleetNode
from .jobs import JobServer
from .lookout import ChangeServer
from .radio import RosRadio
from .sensing import Sensing

_PERIOD = 0.05  # s
_WATCHDOG, _LONGEST_PAUSE = 1.0, 20.0  # s on the steady clock
_FOREIGN = {
    False: "it is a real robot, and this planner runs on use_sim_time",
    True: "it runs on use_sim_time, and this planner does not",
}


def _state_folder() -> Path:
    root = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(root, "multi_robot_planner")


class PlannerNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("planner", **options)
        backend = self.setting("backend", "auto", "where the optimiser runs", BACKENDS)
        timeout = number(
            "timeout", self.setting("timeout", TIMEOUT, "s until a silent robot is lost"), 0.1, 60.0
        )
        settings = StationSettings(
            backend,
            timeout,
            self.setting("in_step", False, "fly by the clock, without right of way"),
            self.setting("check_starts", True, "refuse robots that seem mixed up or misplaced"),
            Path(self.setting("journals", str(_state_folder()), "a folder for jobs and areas")),
            *self._charges(),
        )
        autostart = self.setting("autostart", False, "fly the scenario once every robot is heard")
        heights = (
            number("takeoff_height", self.setting("takeoff_height", 1.0, "m above the floor")),
            number("land_height", self.setting("land_height", 0.0, "m above the floor"), 0.0),
        )
        self.setting(
            "selected_robot",
            "",
            "the one that RViz's goal tool moves; default: the first",
            live=True,
        )
        compile_planners(self.problem, backend)
        compile_right_of_way()
        if self.problem.planar.any():
            compile_lanes()
        self._radio, self._worker = RosRadio(self), ThreadPoolExecutor(1)
        scenario = self.problem.scenario
        reach = scenario.sensing_range if explores(scenario) else None
        self._sensing = sensing = Sensing(self, reach) if reach else None
        sensors = (sensing.lidar, sensing.voxel_size) if sensing else (None, None)
        self.dispatcher = Dispatcher(self.problem, self._radio, self._worker, settings, *sensors)
        self._operator = Operator(self.dispatcher, *heights)
        self._jobs = JobServer(self, self.dispatcher)
        self._changes = ChangeServer(self, self.dispatcher)
        self._own_halts = 0  # published, and not yet heard back
        self._autostart = Autostart(self.dispatcher, self._operator.start) if autostart else None
        self._display = Display(self, timeout)
        self._display.statuses = self.dispatcher.monitor.statuses
        self._statuses = Inbox(self, msg.Status, topics.STATUS, status_qos(len(self.problem)))
        self._halts = Inbox(self, Empty, topics.HALT, HALTS)
        self._echoes = [
            Inbox(self, Float64, topics.of(name, topics.EPOCH_ECHO), LATCHED)
            for name in (
                self.problem.names if len(self.dispatcher.problem.world.moving.shapes) else ()
            )
        ]
        self._ticked = time.monotonic()
        self._watched: list[tuple[Request, Callable[[], None]]] = []
        self._announced, self._mission_left = 0, "?"
        self._mission = self.create_publisher(String, topics.MISSION, LATCHED)
        self._offer_interfaces()
        self.create_timer(_PERIOD, self._tick)
        self.create_timer(
            _WATCHDOG, self._watch_clock, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.get_logger().info(f"Ready for {len(self.problem)} robots.")

    def _charges(self) -> tuple[float, float]:
        usual = StationSettings()
        low = self.setting(
            "recharge_below", usual.recharge_below, "charge that ends a robot's work"
        )
        high = self.setting("charged_above", usual.charged_above, "charge at which it goes on")
        return number("recharge_below", low, 0.0, 1.0), number("charged_above", high, low, 1.0)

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
        for name in (*topics.COMMANDS, *topics.ROBOT_COMMANDS):
            self.create_service(
                Trigger if name in topics.COMMANDS else srv.CommandRobot,
                f"fleet/{name}",
                self._server_of(name),
                callback_group=ReentrantCallbackGroup(),
            )
        self.create_subscription(PoseStamped, topics.GOAL_POSE, self._clicked, 10)

    def _server_of(self, name: str) -> Callable[[Any, Any], Any]:
        async def serve(call: Any, response: Any) -> Any:  # Humble may not await a partial
            return await self._command(name, call, response)

        return serve

    def _tick(self) -> None:
        dispatcher = self.dispatcher
        for stamp in self._halts.source_times():
            self._hear_halt(stamp)
        for message in self._statuses:
            self._hear(message)
        for robot, inbox in enumerate(() if dispatcher.obstacle_clock.settled else self._echoes):
            for message in inbox:
                dispatcher.obstacle_clock.hear(robot, message.data)
        self._changes.tick()
        before, self._ticked = self._ticked, time.monotonic()
        dispatcher.tick(self.now(), self._ticked - before)
        if self._autostart is not None and self._autostart.is_over():
            self._autostart = None
        if self._sensing is not None and dispatcher.exploration is not None:
            self._sensing.pass_on(dispatcher.exploration)
        self._notify()
        self._jobs.tick()
        if (flight := dispatcher.flight) is not None and flight.plan_id != self._announced:
            self._announced = flight.plan_id
            self.get_logger().info(f"Flying plan {flight.plan_id}: {flight.plan!r}")
            self._worker.submit(self._radio.send_samples, flight)
        if (left := self._operator.mission_left()) != self._mission_left:
            self._mission_left = left
            self._mission.publish(String(data=left))
        out_of_service, shift = dispatcher.tasks.out_of_service, dispatcher.shift
        self._display.notes = {i: str(out.reason) for i, out in out_of_service.items()}
        self._display.summary = dispatcher.interlocks.reason or (
            "planning"
            if dispatcher.requests.busy
            else "running"
            if dispatcher.tasks.asked or (shift and shift.runs and shift.board.open)
            else "idle"
        )

    def _notify(self) -> None:
        for _, notify in self._watched:
            notify()
        self._watched = [each for each in self._watched if not each[0].done]

    def _watch_clock(self) -> None:
        """The tick runs on the ROS clock, which may not have started, or may halt."""
        if time.monotonic() - self._ticked > _LONGEST_PAUSE:
            self.dispatcher.requests.refuse_all("the ROS clock stands still; is /clock published?")
            self._notify()

    def _hear(self, message: Any) -> None:
        interlocks = self.dispatcher.interlocks
        if self.is_foreign(message):
            interlocks.hear_stranger(message.robot, _FOREIGN[message.is_simulated])
        elif (status := to_status(message, self.indices)) is None:
            interlocks.hear_stranger(message.robot)
        else:
            self.dispatcher.hear(status)

    def _hear_halt(self, stamp: float) -> None:
        is_new = self.dispatcher.signals.known_halts.is_new(stamp)
        if self._own_halts:
            self._own_halts -= 1
        elif is_new:
            self._autostart = None
            self.dispatcher.pause()

    async def _outcome(self, request: Request, meanwhile: Callable[[], None] = lambda: None) -> str:
        """Wait for a request, and describe the plan. Raises if it is not being carried out."""
        future = Future(executor=self.executor)

        def notify() -> None:
            if request.done:
                future.set_result(self._operator.answer(request))
            else:
                meanwhile()

        self._watched.append((request, notify))
        success, message = await future
        if not success:
            raise PlannerError(message)
        return str(message)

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
                action.Plan.Feedback(stage=request.activity, elapsed=self.now() - began)
            )

        try:
            if not len(set(goal.robots)) == len(goal.robots) == len(goal.goals):
                raise InputError("give one goal for each robot, and name each robot once")
            for name, place in zip(goal.robots, goal.goals, strict=True):
                request.goals.update(self._goal_for(self.index_of(name), convert.xyz(place)))
            result.message = await self._outcome(self.dispatcher.submit(request), report)
        except PlannerError as error:
            result.message = str(error)
            (handle.canceled if handle.is_cancel_requested else handle.abort)()
            return result
        result.success, result.planning_time = True, request.planning_time
        if (flight := request.flight) is not None:
            result.plan_id, result.start_time = flight.plan_id, convert.stamp(flight.start_time)
            result.duration = float(flight.duration)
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
            place, status = convert.xyz(message.pose.position), self._display.statuses.get(robot)
            if place[2] == 0.0 and status is not None:
                place[2] = above_floor(self.problem, robot, status.destination)[2]
            self.dispatcher.submit(Request(self._goal_for(robot, place)))
        except InputError as error:
            self.get_logger().error(str(error))

    async def _command(self, name: str, call: Any, response: Any) -> Any:
        arguments = [] if name in topics.COMMANDS else [call.robot]
        try:
            if name in ("pause", "stop", "land"):
                self._autostart = None
                if self.dispatcher.monitor.in_step:  # such a controller hears no beacons
                    self._own_halts += 1
                    self._radio.halt()
            request = getattr(self._operator, name)(*map(self.index_of, arguments))
            response.message = await self._outcome(request)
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
        self._radio.halt()
        self.dispatcher.pause()
        self._worker.shutdown(cancel_futures=True)


def main() -> int:
    return run(PlannerNode, "planner")


if __name__ == "__main__":
    raise SystemExit(main())
