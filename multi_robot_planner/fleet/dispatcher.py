"""The ground station's conduct: plan requests one at a time, and replan after faults."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import NamedTuple, Protocol

import numpy as np

from ..control.progress import stopping_time
from ..model.arrays import Array
from ..model.compiled import working_time
from ..model.errors import CancelledError, InputError, PlannerError, listed
from ..model.plan import CERTIFIED, Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..planners.entry import plan
from ..planners.feasibility import refuse_impossible_ends
from .request import Request
from .snapshot import ASTRAY, Flight, likely_places, snapshot, states_at_rest, states_on
from .status import ANSWER_TIMEOUTS, HANDSHAKE, LEAD, STALLED, TIMEOUT, Status, plan_id_for

_ROLL_CALL = 5.0  # s for which the first plan waits for robots that are not yet well
_MOST_OFFERS = 3
_MOST_WAITING = 100
_RETRY_AFTER = 3.0  # s between plans that nobody asked for
_MOST_DOUBLINGS = 3  # of the lead, for plans that come too late; after that, waiting is quicker
_LEAST_NOTICE = HANDSHAKE / 2  # s before its start, after which a plan is not worth sending
# A robot is at rest below a share of its max_speed or a speed, plus what odometry's noise adds.
_CALM_SHARE, _CALM_SPEED, _SPEED_NOISE = 0.05, 0.05, 0.02  # of max_speed, m/s and m/s

_log = logging.getLogger(__name__)


class Radio(Protocol):
    def send(self, flight: Flight) -> None: ...

    def halt(self) -> None: ...


class _Job(NamedTuple):
    result: Future[Plan]
    goals: Array
    absent: frozenset[int]
    onward: tuple[int, float] | None  # from a moving state: on which plan, and when


class Dispatcher:
    """Call `hear` with each status, and `tick` often. Planning runs on the `worker`."""

    def __init__(
        self,
        problem: Problem,
        radio: Radio,
        worker: Executor,
        backend: str = "auto",
        timeout: float = TIMEOUT,
    ) -> None:
        self._problem, self._radio, self._worker = problem, radio, worker
        self._backend, self._timeout = backend, timeout
        self.statuses: dict[int, Status] = {}
        self.goals = problem.goal.copy()
        self.flight: Flight | None = None  # that the fleet has taken up
        self.paused = True  # whether goals that are not reached are left so
        self._waiting: deque[Request] = deque()
        self._job: _Job | None = None
        self._offered: Flight | None = None
        self._offered_goals = self.goals
        self._withdrawn: set[int] = set()
        self._now = self._next_try = 0.0

    def hear(self, status: Status) -> None:
        if status.robot not in self.statuses and status.has_flown:
            self.goals[status.robot] = status.destination  # this planner has been restarted
        if np.isfinite(status.state).all() and np.isfinite(status.intent).all():
            self.statuses[status.robot] = status

    def submit(self, request: Request) -> Request:
        if len(self._waiting) >= _MOST_WAITING:
            request.finish("too many requests are waiting")
        else:
            self._waiting.append(request)
        return request

    def pause(self) -> None:
        """Stop the fleet along its paths, and drop all requests. The goals are kept."""
        self._radio.halt()
        self._withdrawn = {each.plan_id for each in (self.flight, self._offered) if each}
        self.paused, self._offered, self._job = True, None, None
        while self._waiting:
            request = self._waiting.popleft()
            request.cancelled = True
            request.finish("the fleet was stopped")

    def stop(self) -> None:
        """As `pause`, but each robot's goal becomes wherever it comes to rest."""
        self.pause()
        self.goals[:] = np.nan

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def troubles(self) -> dict[int, str]:
        """Why each robot that cannot take part cannot."""
        found = {}
        for i in range(len(self._problem)):
            if (status := self.statuses.get(i)) is None:
                found[i] = "never heard"
            elif not status.is_fresh(self._now, self._timeout):
                found[i] = "silent"
            elif status.fault:
                found[i] = status.fault
        return found

    def tick(self, now: float) -> None:
        if now < self._now:  # after a clock jump, no time that was noted means anything
            self._offered, self._job, self._next_try = None, None, now
        self._now = now
        self._keep_halts()
        if not self._waiting and self._needs_recovery():
            self._next_try = now + _RETRY_AFTER
            self.submit(Request())
        if not self._waiting:
            return
        request = self._waiting[0]
        try:
            if self._offered is not None:
                self._await_switch(request, self._offered)
            elif request.cancelled:
                raise CancelledError("the request was cancelled")
            elif self._job is None:
                self._begin(request)
            elif self._job.result.done():
                job, self._job = self._job, None
                self._conclude(request, job)
        except PlannerError as error:
            request.finish(str(error))
            _log.warning("No new plan: %s", error)
        if request.done:
            self._job = None
            self._waiting.popleft()

    def _keep_halts(self) -> None:
        """Take anybody's halt for a pause, and repeat our own until it has taken hold."""
        present, flight = self._present(), self.flight
        if flight is not None and not self.paused:
            flying = [status for i, status in present.items() if i not in flight.absent]
            if any(status.was_halted_in(flight.start_time) for status in flying):
                self.pause()
        # A halt may be lost, or overtaken by the plan that it withdrew.
        held = {plan_id for each in present.values() for plan_id in (each.plan_id, each.ready_id)}
        if self._offered is None and held & self._withdrawn:
            self._radio.halt()

    def _present(self, request: Request | None = None) -> dict[int, Status]:
        allowed = (None, STALLED) if request and request.retry_stalled else (None,)
        troubles = self.troubles()
        return {i: status for i, status in self.statuses.items() if troubles.get(i) in allowed}

    def _at_rest(self, present: dict[int, Status]) -> bool:
        calm = np.minimum(_CALM_SHARE * self._problem.max_speed, _CALM_SPEED) + _SPEED_NOISE
        return all(
            status.finished and np.linalg.norm(status.state[4:]) < calm[i]
            for i, status in present.items()
        )

    def _needs_recovery(self) -> bool:
        """Whether the fleet stands short of its goals, and planning again could help."""
        present = self._present()
        if self.paused or self._now < self._next_try or not present or not self._at_rest(present):
            return False
        flight = self.flight
        if flight is None or any(status.plan_id != flight.plan_id for status in present.values()):
            misses = [
                np.linalg.norm(status.state[:3] - self.goals[i]) for i, status in present.items()
            ]
            return bool(np.nanmax([0.0, *misses]) > ASTRAY)
        return False

    def _begin(self, request: Request) -> None:
        problem, present, flight = self._problem, self._present(request), self.flight
        unheard = [name for i, name in enumerate(problem.names) if i not in self.statuses]
        if flight is None and self.troubles() and not request.dry_run:
            request.began = min(request.began, self._now)
            if self._now - request.began < _ROLL_CALL:
                request.stage = "waiting to hear from every robot"
                return
        if unheard and not request.dry_run:
            raise InputError(f"never heard from {listed(unheard)}; are their controllers running?")
        absent = frozenset(range(len(problem))) - frozenset(present)
        if request.dry_run and unheard:
            still = np.zeros((len(problem), 3, 4))
            still[:, 0] = np.column_stack([problem.start, np.nan_to_num(problem.start_yaw)])
            states, absent, onward = dict(enumerate(still)), frozenset(), None
        elif not present:
            raise InputError(f"no robot can fly: {self._described(absent)}")
        elif self._at_rest(present):
            states, onward = states_at_rest(present), None
        elif flight is not None and not request.from_rest and self._in_step(flight, present):
            onward = flight.plan_id, self._now + LEAD * 2 ** min(request.tries, _MOST_DOUBLINGS)
            states = states_on(flight, problem, onward[1])
        else:
            request.stage = "waiting for the fleet to come to rest"
            return
        if unable := absent & set(request.goals):
            raise InputError(f"cannot move {self._described(unable)}")
        goals = self.goals.copy()
        for i, state in states.items():
            goals[i] = request.goals.get(i, state[0, :3] if np.isnan(goals[i, 0]) else goals[i])
            if request.height is not None and not problem.planar[i]:
                goals[i] = *state[0, :2], request.height
        stopping = self._timeout + stopping_time(problem)
        lost = {
            j: likely_places(self.statuses[j], flight, problem.names[j], stopping) for j in absent
        }
        first = (
            not any(status.has_flown for status in present.values())
            and (goals == problem.goal).all()
        )
        scenario = snapshot(problem, states, goals, lost, bool(first))
        self._job = _Job(
            self._worker.submit(self._solver(request, scenario, onward)), goals, absent, onward
        )

    def _in_step(self, flight: Flight, present: dict[int, Status]) -> bool:
        """Whether all who can fly are on this plan, so that their future states are known."""
        return (
            flight.plan.separation == CERTIFIED
            and len(present) == len(flight.plan)
            and all(status.plan_id == flight.plan_id for status in present.values())
        )

    def _solver(
        self, request: Request, scenario: Scenario, onward: tuple[int, float] | None
    ) -> Callable[[], Plan]:
        flight, time_limit, now = self.flight, request.time_limit, self._now
        request.tries += 1
        request.stage = "planning"

        def progress(stage: str) -> bool:
            request.stage = stage
            return not request.cancelled

        def solve() -> Plan:
            began, earlier, limit = working_time(), None, time_limit
            if onward is not None and flight is not None:
                earlier = flight.plan.after(onward[1] - flight.start_time)
                limit = min(onward[1] - now - HANDSHAKE, limit or np.inf)
            result = plan(
                scenario,
                request.method,
                self._backend,
                request.seed,
                time_limit=limit,
                warm_start=earlier,
                progress=progress,
            )
            request.planning_time = working_time() - began
            return result

        if onward is not None:  # a bad goal is refused now, and not after every retry
            refuse_impossible_ends(Problem(scenario))
        return solve

    def _conclude(self, request: Request, job: _Job) -> None:
        try:
            result = job.result.result()
        except PlannerError as error:
            if job.onward is None or type(error) is InputError:
                raise
            return  # try again from a later moment, and in the end from rest
        start_time = self._now + LEAD if job.onward is None else job.onward[1]
        flight = Flight(plan_id_for(start_time), start_time, result, job.absent)
        if request.dry_run:
            request.flight = flight
            request.finish()
        elif job.onward is None or (
            start_time - self._now > _LEAST_NOTICE and self._is_on(job.onward[0])
        ):
            self._offered, self._offered_goals = flight, job.goals
            request.offers += 1
            request.stage = "waiting for every robot to take up the plan"
            self._radio.send(flight)

    def _is_on(self, plan_id: int) -> bool:
        return all(status.plan_id == plan_id for status in self._present().values())

    def _await_switch(self, request: Request, flight: Flight) -> None:
        if any(status.plan_id == flight.plan_id for status in self.statuses.values()):
            self.flight, self.goals, self.paused, self._offered = (
                flight,
                self._offered_goals,
                False,
                None,
            )
            request.flight = flight
            request.finish()
        elif self._now > flight.start_time + ANSWER_TIMEOUTS * self._timeout:
            self._offered = None
            if request.offers >= _MOST_OFFERS:
                raise PlannerError("the plan did not reach every robot, so none took it up")

    def _described(self, robots: frozenset[int]) -> str:
        troubles = self.troubles()
        return listed([f"{self._problem.names[i]} ({troubles[i]})" for i in sorted(robots)])
