"""A robot's conduct in the fleet: which orders it takes, and what makes it stop."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...control.controller import STILL, Command, State, Tuning, controller_for
from ...control.estimator import Estimator, Measurement
from ...control.intent import FORECAST, SEGMENTS, YIELDS, make_intent
from ...control.obedience import Obedience
from ...model.lidar import USUAL_MOUNTING, Mounting
from ...model.problem import TOUCH, Problem
from ...model.scenario import watches
from ...model.settings import DRIVER_TIMEOUT
from ..digests import Digests
from ..protocol import (
    GIVE_UP,
    LONGEST_WAIT,
    SAME_TIME,
    TIMEOUT,
    Beacon,
    Fault,
    FlightState,
    Order,
    RightOfWay,
    Status,
    is_jump,
)
from ..states import StateMachine
from . import modes
from .flight_state import Airframe, FlightMonitor
from .halt import HaltLatch
from .in_step import InStep
from .link import Link
from .local_landing import Failsafe, LandingCause, LocalLanding
from .modes import Mode, ModeEvent
from .neighbours import Neighbours
from .obstacle_epoch import ObstacleEpoch
from .path_watch import PathWatch
from .route_following import RouteFollower
from .task_memory import TaskMemory

if TYPE_CHECKING:
    from .lookout import Lookout

_RECOVERY = 1.0  # s of good odometry before a robot takes part again
_STANDING_STEP = 0.1  # s between the places in the forecast of a robot that stands
_UNDER_WAY = FlightState.FLYING, FlightState.DRIVING
_CLOCK_JUMPED, _HALTED = "the clock jumped", "halted"


class PilotSettings(NamedTuple):
    """See the controller's parameters in docs/ros.md."""

    timeout: float = TIMEOUT
    driver_timeout: float = DRIVER_TIMEOUT
    least_margin: float = 0.0
    measures_from_start: bool = False  # so that its position is only as true as its scenario
    failsafe: Failsafe | None = None
    airframe: Airframe = Airframe()
    mounting: Mounting = USUAL_MOUNTING


class Pilot:
    """Pass on what arrives, and call `step` once per period.

    A halt, and a loss of odometry or of control, are no modes: they can come in any, and only keep
    the robot from taking a plan.
    """

    def __init__(
        self, problem: Problem, index: int, tuning: Tuning, settings: PilotSettings | None = None
    ) -> None:
        problem, settings = problem.as_first_known(), settings or PilotSettings()
        timeout, driver_timeout, airframe = (
            settings.timeout,
            settings.driver_timeout,
            settings.airframe,
        )
        self._problem, self._index, self._timeout = problem, index, timeout
        self._driver_timeout = driver_timeout
        self._failsafe = settings.failsafe or Failsafe.usual(problem, index)
        digests = Digests(problem).of(index)
        self._digests = digests._replace(start=digests.start * settings.measures_from_start)
        airframe = Airframe() if problem.planar[index] else airframe
        self._least_margin = max(settings.least_margin, airframe.least_margin)
        tuning = replace(tuning, max_accel=airframe.max_accel)
        self.controller = controller = controller_for(problem, index, tuning)
        self._estimator = Estimator(problem, index, tuning)
        self._obedience = Obedience(controller, float(problem.max_speed[index]))
        self._neighbours = neighbours = Neighbours(len(problem), index, timeout)
        self.flight = FlightMonitor(
            problem, index, controller, airframe, self._failsafe.land_height
        )
        self._accel = accel = airframe.accel_within(float(problem.margin[index]))
        self.lookout: Lookout | None = None
        if watches(problem.scenario):
            from . import lookout  # SciPy is slow to import

            self.lookout = lookout.Lookout(problem, index, settings.mounting)
        self._routes = RouteFollower(
            problem, index, controller, neighbours, driver_timeout, accel, self.lookout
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
        self._halt, self._has_flown, self._started_at = HaltLatch(), False, 0.0
        self._path = PathWatch(problem, index, tuning.period)
        self._task = TaskMemory()
        self._told: tuple[object, ...] = ()
        self.stop_reason = self.odometry_trouble = ""
        self.epoch = ObstacleEpoch(controller.safety.world, controller.safety)
        self._state = State(
            problem.start[index], np.zeros(3), float(np.nan_to_num(problem.start_yaw[index]))
        )

    @property
    def mode(self) -> Mode:
        return self._modes.state

    @property
    def speaks(self) -> bool:
        """Whether the last status is due to the planner. Its neighbours get every one."""
        return self._link.speaks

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
        if self.lookout is not None and not order.by_right_of_way:
            return  # by the clock, it could not wait for what it sees
        if not order.by_right_of_way:
            self._in_step.offer(order, self._time or 0.0, self._state)
            self._last_start = order.start_time
        elif order.plan_id > max(self._routes.route_id, self._declined_id):
            self._offered, self._last_start = order, order.start_time

    def take_rules(self, rules: RightOfWay) -> None:
        self._routes.take_rules(rules)

    def halt(self, stamp: float = 0.0) -> None:
        """Stop along the path, and take no plan until an operator's request clears this."""
        if not self._halt.counts(stamp):
            return
        self._halt.set(True)
        self._stop(_HALTED)
        self.stop_reason = _HALTED
        if self.landing.cause is LandingCause.ORDERED:
            self._end_landing()

    def clear_halt(self) -> None:
        self._halt.set(False)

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
        jump = self._keep_time(now)
        self._halt.tick(now, jump)
        self._path.tick()
        self._neighbours.tick(now)
        while self._beacons:
            self._obey(self._beacons.pop(0), now)
        self._halt.tick(now, 0.0)
        self._watch_failsafe(now)
        if measured is None:
            self._give_up(Fault.NO_ODOMETRY)
            self._blind_until = now + _RECOVERY
            self._estimator.forget()
            self._watch_control(now, None)
        else:
            self._state = self._estimator.state(now, measured, self.controller.progress.finished)
            if self.lookout is not None:
                self.lookout.step(now, self._state.position, self._state.yaw)
            self._watch_control(now, self._state)
            self._watch_path(now)
            self._take_orders(now)
            self._watch_flight(now)
        if self.flight.refusal:
            command = self._standstill(now)
        elif measured is None or self.mode in modes.STALLED or self._must_stand:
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
    def _must_stand(self) -> bool:
        """Off its path, its safety filter may be steering it by a place that is wrong."""
        if self._path.report and self._problem.unicycle[self._index]:
            return True
        is_at_rest = self.controller.progress.finished and self.mode not in modes.LANDING
        return self._beacon.removed and is_at_rest

    @property
    def _not_ready(self) -> str:
        if (margin := self._problem.margin[self._index]) < self._least_margin - TOUCH:
            return f"its margin is {margin:g} m, and its driver needs {self._least_margin:g} m"
        is_blind = self.lookout is not None and self.lookout.trouble(self._time or 0.0)
        return self.flight.report.not_ready or is_blind or ""

    def _keep_time(self, now: float) -> float:
        """Returns the seconds by which the clock has jumped."""
        jump = 0.0
        if self._time is None:
            self._started_at = now
        elif is_jump(now - self._time):
            self.epoch.jumped(jump := now - self._time)
            self._give_up(_CLOCK_JUMPED)
            if self.stop_reason == Fault.NO_ODOMETRY and self._time < self._blind_until:
                self.stop_reason = _CLOCK_JUMPED  # odometry's stamps can jump before the clock
            self._blind_until = min(self._blind_until, now)
            self._link.jumped()
            self._estimator.forget()
        self.epoch.synchronise(self._link.clock_offset)
        self._time = now
        return jump

    def _obey(self, beacon: Beacon, now: float) -> None:
        before, self._beacon = self._beacon, beacon
        self._link.hear(beacon, now)
        if self.lookout is not None:
            self.lookout.hear_beacon(beacon, self._link.clock_offset)
        self._task.hear(beacon.task)
        self._halt.hear(beacon, before)
        if beacon.halted and not self._halt.is_set:
            self.halt()
        if beacon.recalled_id > before.recalled_id:
            self._stop("the planner recalled it", up_to=beacon.recalled_id)
        if beacon.retry_id > before.retry_id:
            self._modes.on(ModeEvent.RETRY)
            self._end_landing()
        may_land = self._modes.accepts(ModeEvent.LAND) and not self.flight.refusal
        if beacon.land_id > before.land_id and may_land:
            self._land(LandingCause.ORDERED)

    def _watch_failsafe(self, now: float) -> None:
        cause = self.landing.due(self.controller.period, self._link.echo_age(now))
        # Then it stays down when the link is back, since people may have walked up to it.
        has_come_down = self.landing.was_flying and self.flight.state is FlightState.ON_GROUND
        if cause is LandingCause.LINK_LOST and self.mode not in modes.LANDING:
            if self._may_land_here(now):
                self._land(cause)
        elif cause and (
            self.mode not in modes.LANDING or self.landing.cause is LandingCause.ORDERED
        ):
            self._land(cause)
        elif self.landing.cause is LandingCause.LINK_LOST and not (cause or has_come_down):
            self._end_landing()

    def _may_land_here(self, now: float) -> bool:
        """On the ground it could no longer dodge a moving obstacle."""
        here, routes = self._state.position, self._routes
        is_moving = not self.controller.progress.finished and self.controller.progress.pace > 0
        places = here, np.append(here[:2], self.landing.height)
        return routes.may_stay_at(now, places, is_moving)

    def _land(self, cause: LandingCause) -> None:
        self._stop(cause, ModeEvent.LAND)
        self.landing.begin(cause)
        self.landing.was_flying = self.flight.state is FlightState.FLYING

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

    def _watch_path(self, now: float) -> None:
        """Wherever it now is, it brakes. To make for its path could take it into somebody."""
        watch, progress, noise = self._path, self.controller.progress, self._estimator.noise
        if (
            self.flight.state not in _UNDER_WAY
            or self.flight.is_borrowed
            or self.mode in modes.LANDING
        ):
            return
        is_off = watch.has_jumped(self._estimator.jump)
        if progress.finished and not is_off:
            # A drone keeps to its place, or a wind would carry it off step by step.
            is_off = watch.was_moved(progress.error, noise) and self._problem.unicycle[self._index]
        elif progress.is_governed and not is_off:
            distance = self._routes.distance_from_route(now, self._state.position)
            is_off = watch.has_strayed(distance, noise)
        if is_off:
            self._give_up(f"{Fault.OFF_PATH}: {watch.report}")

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
        unable = now < self._blind_until or self.mode in modes.LANDING or self._halt.is_set
        if self._not_ready:
            self._stop(Fault.NOT_READY)
        if (
            unable
            or self._not_ready
            or self._path.report
            or self.flight.refusal
            or self.epoch.is_missing
        ):
            return
        if (
            order
            and self._modes.accepts(ModeEvent.TAKE_ROUTE)
            and routes.take(order, now, order.start_time - offset, self._state.position)
        ):
            self._offered, self._in_step.active, self.stop_reason = None, None, ""
            self._task.begin(order)
            self._link.has_lapsed = False
            self._modes.on(ModeEvent.TAKE_ROUTE)
        if self._in_step.starts(now + offset, offset, self._state):
            assert self._in_step.active is not None
            routes.give_up()
            self._task.begin(self._in_step.active)
            self._plan_id = self._in_step.active.plan_id
            self._has_flown, self.stop_reason = True, ""
            self._modes.on(ModeEvent.START_IN_STEP)
        if self._in_step.offered is not None:
            self._modes.on(ModeEvent.RETRY)  # whoever sent it wants this robot tried again

    def _watch_flight(self, now: float) -> None:
        link, routes, progress = self._link, self._routes, self.controller.progress
        witnesses = list(filter(None, map(self._neighbours.fresh, routes.rules.witnesses)))
        for witness in witnesses if link.is_orphan(now) else ():
            if self._neighbours.is_orphan(witness.robot):
                link.vouch(now, witness.echo_age)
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
        elif self._has_lost_its_route(now, hears_a_witness=bool(witnesses)):
            self._stop("the planner does not hear it")
        elif reason := self._in_step.reason_to_stop():
            self._stop(reason)

    def _has_lost_its_route(self, now: float, hears_a_witness: bool) -> bool:
        """While it hears nobody it waits within its reach, since the planner may be dead."""
        link, is_under_way = self._link, not self.controller.progress.finished
        has_lapsed = (
            self.mode is Mode.ON_ROUTE and bool(self._routes.rules.witnesses) and link.has_lapsed
        )
        return has_lapsed and is_under_way and (hears_a_witness or not link.is_orphan(now))

    def _fly(self, now: float, measured: Measurement) -> Command:
        controller, routes = self.controller, self._routes
        state, wind, flight = self._state, self._estimator.wind, self.flight
        if flight.airframe.takes_setpoints:  # the autopilot deals with the wind and its own lag
            wind = STILL
        else:
            controller.respond_in(self._estimator.response_time)
        if self.mode is Mode.LANDING:
            self.landing.guide(controller, now, state, self._neighbours.places())
        authority = self._link.authority if routes.rules.witnesses else math.inf
        # The delay may be the robot's, and not its odometry's. Then it has not yet come so far.
        surely_at = state.position - self._estimator.dead_time.seconds * state.velocity
        routes.govern(now, surely_at, wind, authority, self._path.top_pace)
        if self.mode is Mode.ON_ROUTE and routes.has_started:
            self._plan_id, self._has_flown = routes.route_id, True
        if self.mode is Mode.IN_STEP or controller.progress.is_governed:
            self._task.passed(
                controller.progress.phase if self.mode is Mode.IN_STEP else routes.cleared
            )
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
            return ": ".join(filter(None, (Fault.NO_ODOMETRY.value, self.odometry_trouble)))
        if self._not_ready and self.mode not in modes.LANDING:
            return f"{Fault.NOT_READY}: {self._not_ready}"
        if self.flight.refusal:
            return f"{Fault.NOT_IN_CONTROL}: {self.flight.refusal}"
        if self.mode in modes.LANDING:
            return f"{Fault.LANDING}: {self.landing.cause}"
        if self.mode is Mode.STALLED:
            return Fault.STALLED.value
        return self._path.report and f"{Fault.OFF_PATH}: {self._path.report}"

    def _report(self, now: float, command: Command) -> Status:
        progress, state = self.controller.progress, self._state
        routes, link = self._routes, self._link
        way = progress.trajectory if self.mode in modes.ON_PLAN else None
        ready_id = routes.route_id if self.mode is Mode.ON_ROUTE and not routes.has_started else 0
        if self._in_step.offered and self._in_step.is_ready:
            ready_id = self._in_step.offered.plan_id
        fault = self._fault(now)
        told = fault, self._halt.since, self._plan_id, self._declined_id, routes.held_revision
        has_news = told != self._told or bool(ready_id) or not progress.finished
        reach = link.ask(now, routes.onward_refuge(now, routes.stop + link.lookahead()), has_news)
        reach, self._told = routes.phase_of(reach), told
        return Status(
            self._index,
            now,
            self._plan_id,
            ready_id,
            self._has_flown,
            progress.finished,
            fault,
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
            halted_at=self._halt.since,
            orphaned_at=link.orphaned_at,
            echo_age=link.echo_age(now),
            round_trip=link.round_trip,
            clock_offset=link.clock_offset,
            response_time=self._estimator.response_time,
            driver_timeout=self._driver_timeout,
            wind=self._estimator.wind,
            lands_alone=self.flight.report.lands_alone or self.flight.airframe.needs_stream,
            flight_state=self.flight.state.value,
            land_after=self._failsafe.land_after,
            least_margin=self._least_margin,
            max_accel=self._accel if self._accel < self._problem.peak_accel[self._index] else 0.0,
            started_at=self._started_at,
            halt_stamp=self._halt.stamp,
            charge=self.landing.charge,
            digests=self._digests,
            task=self._task.record,
        )
