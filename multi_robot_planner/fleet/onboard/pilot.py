"""A robot's conduct in the fleet: which orders it takes, and what makes it stop."""

from __future__ import annotations

import math

import numpy as np

from ...control.controller import STILL, Command, State, Tuning
from ...control.estimator import Estimator, Measurement
from ...control.guidance import controller_for
from ...control.intent import FORECAST, SEGMENTS, YIELDS, make_intent
from ...control.obedience import Obedience
from ...model.problem import Problem
from ..protocol import (
    GIVE_UP,
    LONGEST_WAIT,
    SAME_TIME,
    TIMEOUT,
    Beacon,
    Fault,
    Order,
    RightOfWay,
    Status,
    is_jump,
)
from ..right_of_way.run_off import DRIVER_TIMEOUT
from ..states import StateMachine
from . import modes
from .flight_state import Airframe, FlightMonitor
from .in_step import InStep
from .link import Link
from .local_landing import Failsafe, LandingCause, LocalLanding
from .modes import Mode, ModeEvent
from .neighbours import Neighbours
from .obstacle_epoch import ObstacleEpoch
from .route_following import RouteFollower

_RECOVERY = 1.0  # s of good odometry before a robot takes part again
_STANDING_STEP = 0.1  # s between the places in the forecast of a robot that stands
_CLOCK_JUMPED, _HALTED = "the clock jumped", "halted"


class Pilot:
    """Pass on what arrives, and call `step` once per period.

    A halt, and a loss of odometry or of control, are no modes: they can come in any, and only keep
    the robot from taking a plan.
    """

    def __init__(
        self,
        problem: Problem,
        index: int,
        tuning: Tuning,
        timeout: float = TIMEOUT,
        driver_timeout: float = DRIVER_TIMEOUT,
        failsafe: Failsafe | None = None,
        airframe: Airframe | None = None,
    ) -> None:
        self._problem, self._index, self._timeout = problem, index, timeout
        self._driver_timeout, self._failsafe = driver_timeout, failsafe or Failsafe()
        self.controller = controller = controller_for(problem, index, tuning)
        self._estimator = Estimator(problem, index, tuning)
        self._obedience = Obedience(controller, float(problem.max_speed[index]))
        self._neighbours = neighbours = Neighbours(len(problem), index, timeout)
        self.flight = FlightMonitor(
            problem, index, controller, airframe or Airframe(), self._failsafe.land_height
        )
        self._routes = RouteFollower(
            problem, index, controller, neighbours, driver_timeout, self.flight.airframe.max_accel
        )
        self._in_step = InStep(problem, index, controller, neighbours)
        self._link = Link(timeout, tuning.period)
        self.landing = LocalLanding(problem, index, self._failsafe, GIVE_UP * timeout)
        self._beacons: list[Beacon] = []
        self._beacon = Beacon(0.0, 0.0, 0.0)
        self._offered: Order | None = None  # a route
        self._last_start = math.nan  # of the last plan that it was offered
        self._declined_id = self._plan_id = 0
        self._time: float | None = None
        self._blind_until = -math.inf
        self._modes = StateMachine(modes.TRANSITIONS, Mode.HOLDING)
        self._is_halted = self._has_flown = False
        self._halted_at = 0.0
        self.stop_reason = ""
        self.epoch = ObstacleEpoch(controller.safety.world, controller.safety)
        self._state = State(
            problem.start[index], np.zeros(3), float(np.nan_to_num(problem.start_yaw[index]))
        )

    @property
    def mode(self) -> Mode:
        return self._modes.state

    @property
    def height(self) -> float:
        return float(self._state.position[2])

    def hear(self, status: Status) -> None:
        self._neighbours.hear(status)

    def hear_beacon(self, beacon: Beacon) -> None:
        if math.isfinite(beacon.time + beacon.echo + beacon.heard_at):
            self._beacons.append(beacon)

    def hear_epoch(self, epoch: float) -> None:
        if abs(self.epoch.hear(epoch) - self._last_start) < SAME_TIME:
            self._stop("the obstacles did not set off as planned")

    def offer(self, order: Order) -> None:
        if not order.by_right_of_way:
            self._in_step.offer(order, self._time or 0.0, self._state)
            self._last_start = order.start_time
        elif order.plan_id > max(self._routes.route_id, self._declined_id):
            self._offered, self._last_start = order, order.start_time

    def take_rules(self, rules: RightOfWay) -> None:
        self._routes.take_rules(rules)

    def halt(self) -> None:
        """Stop along the path, and take no plan until an operator's request clears this."""
        self._is_halted, self._halted_at = True, 0.0
        self._stop(_HALTED)
        self.stop_reason = _HALTED
        if self.landing.cause is LandingCause.ORDERED:
            self._end_landing()

    def clear_halt(self) -> None:
        self._is_halted, self._halted_at = False, 0.0

    def listens_to(self) -> set[int] | None:
        """The robots whose statuses it needs; None for all."""
        progress = self.controller.progress
        if self._in_step.offered or self.mode in (Mode.IN_STEP, *modes.LANDING):
            return None
        return self._routes.listens_to() | set(
            () if progress.finished else self._routes.rules.witnesses
        )

    def step(self, now: float, measured: Measurement | None) -> tuple[Command, Status]:
        """`measured` is the latest measurement, or None if that is stale."""
        self._keep_time(now)
        self._neighbours.tick(now)
        while self._beacons:
            self._obey(self._beacons.pop(0), now)
        if self._is_halted and not self._halted_at:
            self._halted_at = now
        cause = self.landing.due(self.controller.period, self._link.echo_age(now))
        if cause and (self.mode not in modes.LANDING or self.landing.cause is LandingCause.ORDERED):
            self._land(cause)
        if measured is None:
            self._give_up(Fault.NO_ODOMETRY)
            self._blind_until = now + _RECOVERY
            self._estimator.forget()
            self._watch_control(now, None)
        else:
            self._state = self._estimator.state(now, measured, self.controller.progress.finished)
            self._watch_control(now, self._state)
            self._take_orders(now)
            self._watch_flight(now)
        if self.flight.refusal:
            command = self._standstill(now)
        elif measured is None or self.mode in modes.STALLED or self._is_left_alone:
            self.controller.abandon()
            command = self._standstill(now)
            if self.mode in modes.LANDING:
                period = self.controller.period
                command.velocity[2] = self.landing.blind_climb_rate(period, self._state)
        else:
            command = self._fly(now, measured)
        command = self.flight.restrain(command, self._state)
        self._estimator.commanded(now, command.velocity, command.yaw_rate)
        return command, self._report(now, command)

    def leaving(self, now: float) -> Status:
        """The last word of a controller that is shut down, so that the others need not time out."""
        self._give_up(Fault.SHUT_DOWN)
        return self._report(now, self._standstill(now))._replace(fault=Fault.SHUT_DOWN.value)

    @property
    def _is_left_alone(self) -> bool:
        is_at_rest = self.controller.progress.finished and self.mode not in modes.LANDING
        return self._beacon.removed and is_at_rest

    def _keep_time(self, now: float) -> None:
        if self._time is not None and is_jump(now - self._time):
            self.epoch.jumped(now - self._time)
            self._give_up(_CLOCK_JUMPED)
            if self.stop_reason == Fault.NO_ODOMETRY and self._time < self._blind_until:
                self.stop_reason = _CLOCK_JUMPED  # odometry's stamps can jump before the clock
            self._blind_until = min(self._blind_until, now)
            self._halted_at += (now - self._time) * bool(self._halted_at)
            self._link.jumped()
            self._estimator.forget()
        self.epoch.synchronise(self._link.clock_offset)
        self._time = now

    def _obey(self, beacon: Beacon, now: float) -> None:
        before, self._beacon = self._beacon, beacon
        self._link.hear(beacon, now)
        if beacon.halted and not self._is_halted:
            self.halt()
        elif (
            not beacon.halted
            and abs(beacon.cleared_halt - self._halted_at) < SAME_TIME < self._halted_at
        ):
            self.clear_halt()
        if beacon.recalled_id > before.recalled_id:
            self._stop("the planner recalled it", up_to=beacon.recalled_id)
        if beacon.retry_id > before.retry_id:
            self._modes.on(ModeEvent.RETRY)
            self._end_landing()
        may_land = self._modes.accepts(ModeEvent.LAND) and not self.flight.refusal
        if beacon.land_id > before.land_id and may_land:
            self._land(LandingCause.ORDERED)

    def _land(self, cause: LandingCause) -> None:
        self._stop(cause, ModeEvent.LAND)
        self.landing.begin(cause)

    def _end_landing(self) -> None:
        if self._modes.accepts(ModeEvent.END_LANDING):
            self._modes.on(ModeEvent.END_LANDING)
            self.controller.progress.stop()

    def _decline(self, order: Order | None) -> None:
        if order is not None and order.by_right_of_way and order.plan_id > self._routes.route_id:
            self._declined_id = max(self._declined_id, order.plan_id)

    def _stop(
        self, reason: str, event: ModeEvent = ModeEvent.STOP, up_to: float = math.inf
    ) -> None:
        """Slow down along the path, and forget any offer. Routes newer than `up_to` are spared."""
        if self._offered is not None and self._offered.plan_id <= up_to:
            self._decline(self._offered)
            self._offered = None
        self._in_step.offered = None
        if self.mode is Mode.ON_ROUTE and self._routes.route_id > up_to:
            return
        if self.mode in modes.ON_PLAN:
            self._in_step.active, self._plan_id, self.stop_reason = None, 0, str(reason)
            self._routes.give_up()
            self.controller.progress.stop()
        self._modes.on(event)

    def _give_up(self, reason: str, event: ModeEvent = ModeEvent.STOP) -> None:
        self._stop(reason, event)
        self.controller.abandon()

    def _watch_control(self, now: float, state: State | None) -> None:
        """Whatever the robot does in other hands is no fault of its own, and teaches nothing."""
        flight, was_refused = self.flight, bool(self.flight.refusal)
        flight.observe(now, state)
        if flight.refusal or was_refused:
            self._give_up(Fault.NOT_IN_CONTROL)
            self._modes.on(ModeEvent.RETRY)
            self._obedience.forgive()
            # An order to land lapses. A failsafe begins again once control is back.
            self.landing.begin(self.landing.cause)
            if self.landing.cause is LandingCause.ORDERED:
                self._modes.on(ModeEvent.END_LANDING)
        if flight.refusal or (flight.is_borrowed and not flight.airframe.takes_setpoints):
            self._estimator.unlearn()
        if flight.is_waiting_to_rise:
            self._obedience.forgive()

    def _take_orders(self, now: float) -> None:
        offset, routes, order = self._link.clock_offset, self._routes, self._offered
        if order is not None:
            wait = order.start_time - offset - now
            recalled = order.plan_id <= self._beacon.recalled_id
            if (
                recalled
                or routes.is_past(order)
                or not -GIVE_UP * self._timeout < wait < LONGEST_WAIT
            ):
                self._decline(order)
                self._offered = order = None
        unable = now < self._blind_until or self.mode in modes.LANDING or self._is_halted
        if unable or self.flight.refusal or self.epoch.is_missing:
            return
        if (
            order
            and self._modes.accepts(ModeEvent.TAKE_ROUTE)
            and routes.take(order, now, order.start_time - offset, self._state.position)
        ):
            self._offered, self._in_step.active, self.stop_reason = None, None, ""
            self._modes.on(ModeEvent.TAKE_ROUTE)
        if self._in_step.starts(now + offset, offset, self._state):
            assert self._in_step.active is not None
            routes.give_up()
            self._plan_id = self._in_step.active.plan_id
            self._has_flown, self.stop_reason = True, ""
            self._modes.on(ModeEvent.START_IN_STEP)
        if self._in_step.offered is not None:
            self._modes.on(ModeEvent.RETRY)  # whoever sent it wants this robot tried again

    def _watch_flight(self, now: float) -> None:
        link, routes, progress = self._link, self._routes, self.controller.progress
        witnesses = routes.rules.witnesses
        if link.is_orphan(now) and any(map(self._neighbours.is_orphan, witnesses)):
            link.vouch(now)
        if self.mode not in modes.ON_PLAN:
            return
        if progress.finished and progress.error < progress.tolerance:
            return
        behind = self._in_step.is_behind(now + link.clock_offset, link.clock_offset)
        if self._obedience.is_stalled(behind) or self.flight.has_failed_to_rise:
            self._give_up(Fault.STALLED, ModeEvent.STALL)
            self._estimator.forget(learnt=True)
            self._obedience.forgive()
        elif behind or (self._obedience.is_far_off and progress.finished and not progress.queues):
            self._stop("fell behind its plan")
        elif (
            self.mode is Mode.ON_ROUTE
            and witnesses
            and link.is_unheard(now)
            and not progress.finished
        ):
            self._stop("the planner does not hear it")
        elif reason := self._in_step.reason_to_stop():
            self._stop(reason)

    def _fly(self, now: float, measured: Measurement) -> Command:
        controller, routes = self.controller, self._routes
        state, wind, flight = self._state, self._estimator.wind, self.flight
        if flight.airframe.takes_setpoints:  # the autopilot deals with the wind and its own lag
            wind = STILL
        else:
            controller.respond_in(self._estimator.response_time)
        if self.mode is Mode.LANDING:
            self.landing.guide(controller, now, state)
        authority = self._link.authority if routes.rules.witnesses else math.inf
        # The delay may be the robot's, and not its odometry's. Then it has not yet come so far.
        surely_at = state.position - self._estimator.dead_time.seconds * state.velocity
        routes.govern(now, surely_at, wind, authority)
        if self.mode is Mode.ON_ROUTE and routes.has_started:
            self._plan_id, self._has_flown = routes.route_id, True
        flight.depart(now, state)
        intents = self._neighbours.intents(self._link.clock_offset)
        command = controller.step(now, state, intents, flight.model)
        command = command._replace(velocity=controller.against(wind, command.velocity))
        self._obedience.observe(command.velocity, wind, state.velocity, measured.velocity)
        return command

    def _standstill(self, now: float) -> Command:
        position = self._state.position
        intent = make_intent(
            (now, _STANDING_STEP),
            self.controller.safety.body,
            position,
            np.zeros(3),
            np.tile(position, SEGMENTS + 1),
        )
        intent[YIELDS] = 0.0
        return Command(np.zeros(3), 0.0, intent)

    def _fault(self, now: float) -> str:
        if now < self._blind_until:
            return Fault.NO_ODOMETRY.value
        if self.flight.refusal:
            return f"{Fault.NOT_IN_CONTROL}: {self.flight.refusal}"
        if self.mode in modes.LANDING:
            return f"{Fault.LANDING}: {self.landing.cause}"
        return Fault.STALLED.value if self.mode is Mode.STALLED else ""

    def _report(self, now: float, command: Command) -> Status:
        progress, state = self.controller.progress, self._state
        routes, link = self._routes, self._link
        way = progress.trajectory if self.mode in modes.ON_PLAN else None
        ready_id = routes.route_id if self.mode is Mode.ON_ROUTE and not routes.has_started else 0
        if self._in_step.offered and self._in_step.is_ready:
            ready_id = self._in_step.offered.plan_id
        reach = routes.phase_of(link.ask(now, routes.stop))
        return Status(
            self._index,
            now,
            self._plan_id,
            ready_id,
            self._has_flown,
            progress.finished,
            self._fault(now),
            self.stop_reason,
            np.array([*state.position, state.yaw, *state.velocity]),
            command.intent[FORECAST : FORECAST + 3]
            if way is None
            else way.control_points[-1, -1, :3],
            command.intent,
            route_id=routes.route_id,
            declined_id=self._declined_id,
            held_revision=routes.held_revision,
            cleared=routes.cleared,
            phase=routes.phase,
            pace=progress.pace * (way is not None),
            reach=reach,
            waits_for=routes.waits_for,
            wants_news=routes.waits_for >= 0 and self._neighbours.fresh(routes.waits_for) is None,
            halted_at=self._halted_at,
            orphaned_at=link.orphaned_at,
            echo_age=link.echo_age(now),
            round_trip=link.round_trip,
            clock_offset=link.clock_offset,
            response_time=self._estimator.response_time,
            driver_timeout=self._driver_timeout,
            wind=self._estimator.wind,
            lands_alone=self._failsafe.land_after > 0 or self.flight.airframe.needs_stream,
            flight_state=self.flight.state.value,
        )
