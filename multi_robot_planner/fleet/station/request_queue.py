"""Takes requests in turn: plans, tries again with more robots, offers the plan, and answers."""

from __future__ import annotations

import logging
from concurrent.futures import Executor

from ...model.validation import number
from ...planners.api import usual_time_limit
from ...runtime.errors import CancelledError, InputError, NoPlanError, PlannerError, listed
from ..protocol import GIVE_UP, Status
from .offer import Offer
from .planning_run import PlanningRun, is_mission
from .request import QUEUED, Flight, Request, RequestEvent, RequestKind, RequestStage, Scope
from .selection import Goals
from .station import Station
from .task_states import Absence, TaskEvent

ROLL_CALL = 5.0  # s for which the first plan waits for robots that are not yet well
_PATIENCE = 15.0  # s for which a request may let running routes go on
_LONGEST_ANSWER = 40.0  # s, beside the time limit for planning
_MOST_OFFERS = 3
_MOST_WAITING = 100

_log = logging.getLogger(__name__)


class RequestQueue:
    """One plan is made or on offer at a time. Planning runs on the `worker`."""

    def __init__(self, station: Station, worker: Executor, backend: str) -> None:
        self._station, self._worker, self._backend = station, worker, backend
        self._monitor, self._tasks = station.monitor, station.tasks
        self._selection = station.selection
        self.flight: Flight | None = None  # the last that robots have taken up
        self._requests: list[Request] = []  # in their order, until they are answered
        self._halts: list[Request] = []  # that robots have yet to confirm
        self._run: PlanningRun | None = None
        self._offer: Offer | None = None
        self._uptime, self._last_refusal = 0.0, ""

    def _in(self, *stages: RequestStage) -> list[Request]:
        return [each for each in self._requests if each.stage in stages]

    @property
    def busy(self) -> bool:
        return bool(self._in(*QUEUED))

    def jumped(self, seconds: float) -> None:
        self._drop_run()
        for request in (*self._requests, *self._halts):
            request.began += seconds
            request.deadline += seconds

    def submit(self, request: Request) -> Request:
        """A landing goes first."""
        request.began = self._monitor.now
        try:
            limit = request.time_limit or usual_time_limit(len(self._station.problem))
            request.deadline = request.began + number("time_limit", limit, 1e-6) + _LONGEST_ANSWER
            if len(self._in(*QUEUED)) >= _MOST_WAITING:
                raise InputError("too many requests are waiting")
            self._requests.insert(0 if request.lands else len(self._requests), request)
        except InputError as error:
            request.finish(str(error))
        return request

    def await_halt(self, request: Request) -> Request:
        request.began = self._monitor.now
        request.deadline = request.began + GIVE_UP * self._monitor.timeout
        self._halts.append(request)
        return request

    def withdraw_goals(self, robot: int, why: str) -> None:
        """So that no request that is under way sends a robot off again."""
        self._drop_run()
        if self._offer is not None:
            self._offer.withdraw(robot)
        for request in self._in(*QUEUED):
            if request.robots is not None:
                request.robots -= {robot}
            if request.goals.pop(robot, None) is not None and not request.goals:
                self._finish(request, f"cannot move {self._monitor.described({robot: why})}")
        self._forget_done()

    def refuse_all(self, why: str, but_landings: bool = False) -> None:
        if self._offer is not None:
            self._offer.settle()
            self._move_on(RequestStage.OFFERED, RequestEvent.TRY_AGAIN)
        self._offer = None
        for request in self._requests:
            if not (but_landings and request.lands):
                self._finish(request, why)
        self._forget_done()

    def serve(self, uptime: float) -> None:
        self._uptime = uptime
        if self._offer is not None:
            self._offer.follow()
            if not self._offer.undecided:
                offer, self._offer = self._offer, None
                self._conclude_offer(offer)
        self._answer_due()
        self._answer_halts()
        is_quiet = self._offer is None and not self._station.tracker.timetable.offered
        is_idle = (
            is_quiet and self._run is None and not any(r.is_recovery for r in self._in(*QUEUED))
        )
        if is_idle and (request := self._station.recovery.due()):
            self.submit(request)
        if self._run is not None and self._run.result.done():
            run, self._run = self._run, None
            self._conclude_run(run)
            self._move_on(RequestStage.PLANNING, RequestEvent.TRY_AGAIN)
        elif self._run is None and is_quiet and self.busy:
            batch = self._batch()
            try:
                self._begin(batch)
            except PlannerError as error:
                self._fail(batch, error)
        self._forget_done()

    def _answer_due(self) -> None:
        now, statuses = self._monitor.now, self._monitor.statuses
        for request in self._in(RequestStage.WAITING, RequestStage.PLANNING):
            if request.cancelled:
                self._finish(request, "the request was cancelled")
            elif now > request.deadline:
                self._finish(
                    request, f"gave up after {now - request.began:.0f} s, still {request.activity}"
                )
        for request in self._in(RequestStage.STARTING):
            well = request.taken_up - self._monitor.troubles.keys()
            if now > request.deadline or not any(statuses[i].ready_id for i in well):
                self._finish(request)
        self._forget_done()

    def _answer_halts(self) -> None:
        monitor, halted = self._monitor, self._station.signals.halted
        for request in self._halts:
            statuses = (monitor.statuses[i] for i in halted & (request.robots or set()))
            unreached = [s.robot for s in statuses if not s.halted_at and s.has_plan]
            if not unreached:
                request.finish()
            elif monitor.now > request.deadline:
                names = listed([self._station.problem.names[i] for i in sorted(unreached)])
                request.finish(f"the halt is not known to have reached {names}; it is repeated")
        self._halts = [each for each in self._halts if not each.done]

    def _finish(self, request: Request, error: str = "") -> None:
        request.finish(error)
        self._station.recovery.note(request)
        if request.kind is RequestKind.TAKE_OFF:
            for i in request.left_out.keys() & request.goals.keys():
                self._tasks.take_out(i, Absence.MISSED_TAKE_OFF, request.goals[i])

    def _forget_done(self) -> None:
        if self._run is not None and any(each.done for each in self._run.requests):
            self._drop_run()
        self._requests = [each for each in self._requests if not each.done]

    def _drop_run(self) -> None:
        if self._run is not None:
            self._run.is_dropped, self._run = True, None
            self._move_on(RequestStage.PLANNING, RequestEvent.TRY_AGAIN)

    def _move_on(self, stage: RequestStage, event: RequestEvent) -> None:
        for request in self._in(stage):
            request.on(event)

    def _batch(self) -> list[Request]:
        """The first request, and the new goals behind it, for one robot in flight at most."""
        first, *behind = self._in(RequestStage.WAITING)
        batch = [first]
        for request in behind:
            named = {i for each in (*batch, request) for i in each.goals}
            if (
                not first.merges_with(request)
                or sum(not self._selection.stands(i) for i in named) > 1
            ):
                break
            batch.append(request)
        return batch

    def _roll_call(self, request: Request) -> bool:
        """Whether enough has been heard to plan. Raises if it has waited in vain."""
        monitor, settled = self._monitor, self._station.obstacle_clock.settled
        has_flown = any(each.has_flown for each in monitor.statuses.values())
        if request.dry_run and (settled or not has_flown):
            return True
        if (why := self._station.interlocks.reason) and not (request.lands or request.is_recovery):
            raise InputError(f"nothing may set off: {why}")
        waits = (self._uptime if request.lands else monitor.now - request.began) < ROLL_CALL
        if (
            self.flight is None
            and waits
            and (monitor.troubles.keys() - self._tasks.removed or not settled)
        ):
            request.activity = "waiting to hear from every robot"
            return False
        exploration = self._station.exploration
        if waits and exploration is not None and not exploration.has_sensed:
            request.activity = "waiting for the first point cloud"
            return False
        named = request.goals or self._selection.concerned(request)
        if not (request.lands or request.is_recovery) and any(map(monitor.may_be_back, named)):
            request.activity = "waiting for a robot that has just fallen silent"
            return False
        if not settled and not request.lands:
            raise InputError(
                "the fleet has flown, but not every robot has said whether and when the obstacles "
                "set off on their paths"
            )
        return True

    def _begin(self, batch: list[Request]) -> None:
        first, selection = batch[0], self._selection
        if not self._roll_call(first):
            return
        wanted: Goals = {}
        for request in batch:
            own = selection.wanted(request)
            wanted = own | wanted | {i: goal for i, goal in own.items() if goal is not None}
        if not wanted:
            for request in batch:
                self._resume(request)
                self._succeed(request)
            return
        mission = is_mission(self._station, first, wanted)
        is_for_all = mission or first.method != "auto" or self._monitor.in_step
        is_for_all |= self._station.exploration is not None
        scope = Scope.EVERYBODY if is_for_all else first.tries.scope
        group = selection.group(first, wanted, scope)
        goals = {
            i: goal for i, goal in wanted.items() if goal is not None and not first.is_vertical
        }
        selection.refuse_cramped_goals(goals)
        if self._must_wait(first, group):
            first.activity = "waiting for robots to come to rest"
            return
        run = PlanningRun(self._station, batch, group, mission)
        may_wait = self._monitor.now - first.began < _PATIENCE
        if may_wait and not (first.lands or first.is_recovery) and run.stops_in_an_obstacles_way:
            first.activity = "waiting for robots to get past a moving obstacle"
            # Meanwhile another robot may have to get out of its way.
            self._requests.sort(key=lambda each: not each.is_recovery)
            return
        if run.is_trial and not first.dry_run and (first.tries.may_stop or not goals):
            self._station.signals.recall(run.moving)
            return
        run.start(self._worker, self._backend)
        self._run = run
        for request in batch:
            request.on(RequestEvent.PLAN)

    def _must_wait(self, request: Request, group: Goals) -> bool:
        """Whether a robot is on its way to rest, or may be left to finish its route."""
        is_patient = request.is_patient and self._monitor.now - request.began < _PATIENCE
        moving = [self._monitor.statuses[i] for i in group if not self._selection.stands(i)]

        def is_stopping(status: Status) -> bool:
            is_recalled = (
                status.robot not in self._station.tracker.unknown
                and self._station.signals.is_recalled(status.robot, status.route_id)
            )
            return status.finished or is_recalled or not status.has_plan

        is_lost_track_of = self._station.tracker.unknown - group.keys()
        return not request.dry_run and bool(
            is_lost_track_of or (moving and (is_patient or all(map(is_stopping, moving))))
        )

    def _conclude_run(self, run: PlanningRun) -> None:
        """Offer the plan. Where this just returns, the requests are planned again."""
        first, held = run.requests[0], self._station.tracker.timetable.held
        try:
            proposal = run.result.result()
        except PlannerError as error:
            # Their frames hold the search's arrays, in a cycle that is seldom collected.
            error.__traceback__ = error.__context__ = None
            self._fail(run.requests, error, run)
            return
        if first.dry_run:
            first.flight = Flight(
                self._monitor.next_id(), self._monitor.now, proposal.plan, proposal.duration
            )
            self._finish(first)
        elif run.is_trial:
            first.tries.may_stop = True
        elif (
            not self._station.tracker.unknown
            and all(i in held and held[i].id == run.held_ids.get(i) for i in run.group)
            and (start_time := run.start_time()) is not None
        ):
            self._offer = Offer(self._station, run, proposal, start_time)
            self._offer.send()
            for request in run.requests:
                request.on(RequestEvent.OFFER)
                request.tries.offers += 1
                request.activity = "waiting for the robots to take up the plan"
                self._resume(request, run.group)

    def _fail(
        self, batch: list[Request], error: PlannerError, run: PlanningRun | None = None
    ) -> None:
        """Try with fewer requests, from rest, and then with more robots."""
        first = batch[0]
        may_help = isinstance(error, NoPlanError) and not isinstance(error, CancelledError)
        if len(batch) > 1:
            for request in batch:
                request.tries.is_alone = True
        elif run and may_help and run.branch is not None:
            first.tries.may_branch = False
        elif run and may_help and not first.is_recovery and (scope := run.wider_scope()):
            first.tries.scope, first.tries.may_stop = scope, False
        elif run and first.tries.heeds_sensed and self._may_wait_on_the_way(first):
            first.tries.heeds_sensed, first.tries.scope = False, Scope.NOBODY_ELSE
        elif first.taken_up:
            first.left_out |= dict.fromkeys(first.goals.keys() - first.taken_up, str(error))
            self._succeed(first)
        else:
            if not first.is_recovery or str(error) != self._last_refusal:
                _log.warning("No new plan: %s", error)
            self._last_refusal = str(error)
            self._finish(first, str(error))

    def _may_wait_on_the_way(self, request: Request) -> bool:
        """Recovery and jobs ask again by themselves."""
        is_once = request.kind not in (RequestKind.RECOVERY, RequestKind.JOB)
        return is_once and not request.dry_run and self._station.changes.has_sensed

    def _resume(self, request: Request, group: Goals | None = None) -> None:
        """An operator's request clears the halts and the faults of the robots that take part."""
        if (
            request.kind in (RequestKind.RECOVERY, RequestKind.NEXT_LEG, RequestKind.JOB)
            or request.dry_run
        ):
            return
        able = {
            i for i in self._selection.concerned(request) if not self._selection.why_not(request, i)
        }
        self._station.signals.release(able, request.began)
        self._tasks.on(TaskEvent.OFFER, able & (group or {}).keys())
        self._tasks.on(TaskEvent.ASK, able - (group or {}).keys())
        for i in able if not request.lands else ():
            self._station.signals.retry(i)

    def _conclude_offer(self, offer: Offer) -> None:
        offer.settle()
        self._station.recovery.note_offer(offer.taken_up, offer.run.group.keys() - offer.taken_up)
        for request in self._in(RequestStage.WAITING):
            if request.is_recovery and request.robots:
                request.robots -= offer.taken_up
        if offer.taken_up:
            self.flight = offer.flight
        for request in self._in(RequestStage.OFFERED):
            request.taken_up |= offer.taken_up
            request.flight = offer.flight if offer.taken_up else request.flight
            missed = offer.run.group.keys() - offer.taken_up
            if missed and request.tries.offers < _MOST_OFFERS and not request.is_recovery:
                # A robot that gets no new route is best left on the one that it has.
                request.tries.is_patient |= not request.lands
                request.on(RequestEvent.TRY_AGAIN)
                continue
            request.left_out |= dict.fromkeys(missed, "the plan did not reach it")
            if request.taken_up and not (request.goals and request.goals.keys() <= missed):
                self._succeed(request)
            else:
                names = self._monitor.described(dict.fromkeys(missed, "did not take it up"))
                self._finish(request, f"the plan did not reach every robot: {names}")

    def _succeed(self, request: Request) -> None:
        request.flight = request.flight or self.flight
        if request.robots is None:
            self._tasks.on(TaskEvent.LEAVE_OUT, request.left_out)
        request.on(RequestEvent.SUCCEED)
