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
from ..planners.budget import OutOfTimeError
from ..planners.entry import plan
from ..planners.feasibility import refuse_impossible_ends
from .obstacle_clock import ObstacleClock
from .request import Request
from .snapshot import (
    ARRIVED,
    ASTRAY,
    Flight,
    able_to_land,
    above_floor,
    ground,
    likely_places,
    snapshot,
    states_at_rest,
    states_on,
)
from .status import ANSWER_TIMEOUTS, HANDSHAKE, LEAD, STALLED, TIMEOUT, Status, is_jump, plan_id_for

_ROLL_CALL = 5.0  # s for which the first plan waits for robots that are not yet well
_MOST_OFFERS = 3
_MOST_WAITING = 100
_RETRY_AFTER = 3.0  # s between plans that nobody asked for
_MOST_DOUBLINGS = 3  # of the lead, for plans that come too late; after that, waiting is quicker
_LEAST_NOTICE = HANDSHAKE / 2  # s before its start, after which a plan is not worth sending
# Among moving obstacles the time for planning is set aside first, and doubled if too short.
_FIRST_ALLOWANCE, _USUAL_ALLOWANCE = 0.5, 16.0  # s; the second is about `plan`'s own time limit
_LONGEST_ALLOWANCE = 32.0  # s, since robots ignore a plan that starts a minute ahead
# A robot is at rest below a share of its max_speed or a speed, plus what odometry's noise adds.
_CALM_SHARE, _CALM_SPEED, _SPEED_NOISE = 0.05, 0.05, 0.02  # of max_speed, m/s and m/s

_log = logging.getLogger(__name__)


class Radio(Protocol):
    def send(self, flight: Flight) -> None: ...

    def halt(self) -> None: ...

    def announce(self, epoch: float) -> None: ...


class _Job(NamedTuple):
    result: Future[Plan]
    goals: Array
    absent: frozenset[int]
    start_time: float | None  # if the plan holds for no other
    onward: int | None  # the plan from whose moving state it starts
    is_mission: bool  # whether the obstacles set off with it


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
        self.obstacle_clock = ObstacleClock(problem, lambda epoch: radio.announce(epoch))
        self._waiting: deque[Request] = deque()
        self._job: _Job | None = None
        self._offered: Flight | None = None
        self._offered_goals = self.goals
        self._withdrawn: set[int] = set()
        self._now = self._next_try = 0.0
        self._ticked = False

    def hear(self, status: Status) -> None:
        if status.robot not in self.statuses and status.has_flown:
            # This planner has been restarted.
            self.goals[status.robot] = above_floor(self._problem, status.robot, status.destination)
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
        self._call_off_obstacles()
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

    def tick(self, now: float, waited: float = 0.0) -> None:
        """`waited` is the real time since the last tick, so that being busy is no clock jump."""
        if is_jump(now - self._now, waited) and self._ticked:
            self.obstacle_clock.jumped(now - self._now)
            self._job = None
        if now < self._now:  # after a clock jump, no time that was noted means anything
            self._offered, self._job, self._next_try = None, None, now
        self._now, self._ticked = now, True
        self._learn_epoch()
        self._keep_halts()
        if not self._waiting and self._needs_recovery():
            self._next_try = now + _RETRY_AFTER
            self.submit(Request(prepares=True))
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

    def _learn_epoch(self) -> None:
        statuses = self.statuses
        if not self.obstacle_clock.settled and len(statuses) == len(self._problem):
            self.obstacle_clock.settle(
                self._now,
                [i for i, status in statuses.items() if status.has_flown],
                [i for i, status in statuses.items() if status.is_fresh(self._now, self._timeout)],
            )

    def _call_off_obstacles(self) -> bool:
        """Whether there was still time to. Once they have set off, nothing brings them back."""
        if in_time := _LEAST_NOTICE < self.obstacle_clock.epoch - self._now < np.inf:
            self.obstacle_clock.set(np.inf)
        return in_time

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

    def _roll_call(self, request: Request) -> bool:
        """Whether enough has been heard to plan. Raises if it has waited in vain."""
        settled = self.obstacle_clock.settled
        unheard = [name for i, name in enumerate(self._problem.names) if i not in self.statuses]
        if request.dry_run and (settled or not any(s.has_flown for s in self.statuses.values())):
            return True
        if self.flight is None and (self.troubles() or not settled):
            request.began = min(request.began, self._now)
            if self._now - request.began < _ROLL_CALL:
                request.stage = "waiting to hear from every robot"
                return False
        if unheard:
            raise InputError(f"never heard from {listed(unheard)}; are their controllers running?")
        if not settled:
            raise InputError(
                "the fleet has flown, but not every robot has said whether and when the obstacles "
                "set off on their paths"
            )
        return True

    def _begin(self, request: Request) -> None:
        if not self._roll_call(request):
            return
        problem, present, flight = self._problem, self._present(request), self.flight
        absent = frozenset(range(len(problem))) - frozenset(present)
        is_mission = self._is_mission(request)
        # If the mission were not taken up, an older plan would go on among obstacles that move.
        from_rest = request.from_rest or is_mission
        start_time, onward = None, None
        if request.dry_run and len(self.statuses) < len(problem):
            still = np.zeros((len(problem), 3, 4))
            still[:, 0] = np.column_stack([problem.start, np.nan_to_num(problem.start_yaw)])
            states, absent = dict(enumerate(still)), frozenset()
        elif not present:
            raise InputError(f"no robot can fly: {self._described(absent)}")
        elif self._at_rest(present):
            states = states_at_rest(problem, present)
            if self.obstacle_clock.is_running(self._now):
                start_time = self._now + _allowance(request) + LEAD
        elif flight is not None and not from_rest and self._in_step(flight, present):
            start_time = self._now + LEAD * 2 ** min(request.tries, _MOST_DOUBLINGS)
            states, onward = states_on(flight, problem, start_time), flight.plan_id
        else:
            request.stage = "waiting for the fleet to come to rest"
            return
        if unable := absent & set(request.goals):
            raise InputError(f"cannot move {self._described(unable)}")
        goals = self._goals_for(request, states)
        stopping = self._timeout + stopping_time(problem)
        lost = {
            j: likely_places(self.statuses[j], flight, problem.names[j], stopping) for j in absent
        }
        first = (
            not any(status.has_flown for status in present.values())
            and (goals == problem.goal).all()
        )
        obstacles = (
            problem.scenario.obstacles
            if is_mission
            else self.obstacle_clock.obstacles(self._now if start_time is None else start_time)
        )
        scenario = able_to_land(
            snapshot(problem, states, goals, lost, bool(first), obstacles),
            request.height is not None,
        )
        result = self._worker.submit(
            self._solver(request, scenario, start_time, onward is not None)
        )
        self._job = _Job(result, goals, absent, start_time, onward, is_mission)

    def _goals_for(self, request: Request, states: dict[int, Array]) -> Array:
        goals = self.goals.copy()
        for i, state in states.items():
            goals[i] = request.goals.get(i, state[0, :3] if np.isnan(goals[i, 0]) else goals[i])
            if request.height is not None and not self._problem.planar[i]:
                goals[i] = *state[0, :2], ground(self._problem) + request.height
        return goals

    def _is_mission(self, request: Request) -> bool:
        """Whether this is the first plan to the scenario's own goals, which starts the paths."""
        if request.prepares or request.height is not None or not self.obstacle_clock.awaits_mission:
            return False
        goals = np.array([request.goals.get(i, goal) for i, goal in enumerate(self.goals)])
        own = np.linalg.norm(goals - self._problem.goal, axis=1) < ARRIVED
        return bool(own[list(self._present(request)) or slice(None)].all())

    def _in_step(self, flight: Flight, present: dict[int, Status]) -> bool:
        """Whether all who can fly are on this plan, so that their future states are known."""
        return (
            flight.plan.separation == CERTIFIED
            and len(present) == len(flight.plan)
            and all(status.plan_id == flight.plan_id for status in present.values())
        )

    def _solver(
        self, request: Request, scenario: Scenario, start_time: float | None, onward: bool
    ) -> Callable[[], Plan]:
        flight, time_limit, now = self.flight, request.time_limit, self._now
        request.tries += 1
        request.stage = "planning"

        def progress(stage: str) -> bool:
            request.stage = stage
            return not request.cancelled

        def solve() -> Plan:
            began, earlier, limit = working_time(), None, time_limit
            if start_time is not None:
                limit = min(start_time - now - HANDSHAKE, limit or np.inf)
                if onward and flight is not None:
                    earlier = flight.plan.after(start_time - flight.start_time)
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

        if onward:  # a bad goal is refused now, and not after every retry
            refuse_impossible_ends(Problem(scenario))
        return solve

    def _conclude(self, request: Request, job: _Job) -> None:
        """Offer the plan. Where this just returns, the request is planned again from later on."""
        try:
            result = job.result.result()
        except PlannerError as error:
            if job.onward is not None and type(error) is not InputError:
                return  # in the end, from rest
            hurried = job.start_time is not None and isinstance(error, OutOfTimeError)
            longest = min(request.time_limit or _USUAL_ALLOWANCE, _LONGEST_ALLOWANCE)
            if not hurried or _allowance(request) >= longest:
                raise
            request.late += 1
            return
        start_time = self._now + LEAD if job.start_time is None else job.start_time
        flight = Flight(plan_id_for(start_time), start_time, result, job.absent)
        in_time = start_time - self._now > _LEAST_NOTICE
        if request.dry_run:
            request.flight = flight
            request.finish()
        elif in_time and (job.onward is None or self._is_on(job.onward)):
            self._offered, self._offered_goals = flight, job.goals
            request.offers += 1
            request.stage = "waiting for every robot to take up the plan"
            if job.is_mission:
                self.obstacle_clock.set(start_time)
            else:
                self.obstacle_clock.announce()  # again, for a robot that has lost it
            self._radio.send(flight)
        elif job.onward is None:
            if _allowance(request) >= _LONGEST_ALLOWANCE:
                raise PlannerError("every plan came too late for the moving obstacles' times")
            request.late += 1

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
        elif self._now > flight.start_time + ANSWER_TIMEOUTS * self._timeout or (
            self._is_false_start(flight) and self._call_off_obstacles()
        ):
            self._offered = None
            if request.offers >= _MOST_OFFERS:
                raise PlannerError("the plan did not reach every robot, so none took it up")

    def _is_false_start(self, flight: Flight) -> bool:
        """Whether the obstacles are about to set off with a plan that some robot does not hold."""
        return self.obstacle_clock.epoch == flight.start_time < self._now + HANDSHAKE and any(
            status.ready_id != flight.plan_id
            for i, status in self.statuses.items()
            if i not in flight.absent
        )

    def _described(self, robots: frozenset[int]) -> str:
        troubles = self.troubles()
        return listed([f"{self._problem.names[i]} ({troubles[i]})" for i in sorted(robots)])


def _allowance(request: Request) -> float:
    """The seconds set aside for a plan from rest whose start time must be fixed beforehand."""
    return float(_FIRST_ALLOWANCE * 2**request.late)
