"""A decentralized agent's conduct: when it negotiates, and what it hands to its controller."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...model.problem import Problem
from ...model.settings import DRIVER_TIMEOUT
from ...planners.core.budget import Budget
from ...planners.core.feasibility import refuse_impossible_ends
from ...planners.core.support import refuse_unsupported
from ...planners.methods.decentralized.agent import Agent, Agreement
from ...planners.methods.decentralized.graph import make_network
from ...planners.methods.decentralized.rounds import Rounds
from ...runtime.arrays import Array
from ...runtime.errors import NoPlanError, PlannerError, listed
from ..protocol import Beacon, Order, RightOfWay, Status, plan_id_for
from ..right_of_way.agreement import rules_from
from ..snapshot import at_rest, snapshot
from ..states import Named, StateMachine

_AT_REST, _RESTING_FOR = 0.02, 0.5  # m/s, and s


class AgentState(Named):
    WAITING = "waiting"  # for its robot to be well, and at rest
    NEGOTIATING = "negotiating"
    CONFIRMING = "confirming"  # it repeats its last word, which a neighbour may have lost
    IDLE = "idle"
    FAILED = "failed"


class AgentEvent(Named):
    CALL_OFF = "any robot gets a new goal"
    MISS = "it finds that it has missed one"
    BEGIN = "its robot is ready"
    AGREE = "all agree"
    FALL_SILENT = "patience runs out"
    FAIL = "no agreement"


_TALKING = AgentState.NEGOTIATING, AgentState.CONFIRMING

TRANSITIONS: dict[AgentEvent, dict[AgentState, AgentState]] = {
    AgentEvent.CALL_OFF: dict.fromkeys(AgentState, AgentState.WAITING),
    AgentEvent.MISS: {AgentState.WAITING: AgentState.IDLE},
    AgentEvent.BEGIN: {AgentState.WAITING: AgentState.NEGOTIATING},
    AgentEvent.AGREE: {AgentState.NEGOTIATING: AgentState.CONFIRMING},
    AgentEvent.FALL_SILENT: {AgentState.CONFIRMING: AgentState.IDLE},
    AgentEvent.FAIL: {AgentState.NEGOTIATING: AgentState.FAILED},
}


class AgentSettings(NamedTuple):
    """See the agent's parameters in docs/ros.md."""

    seed: int = 0
    patience: float = 10.0
    time_limit: float = 120.0
    lead: float = 3.0
    driver_timeout: float = DRIVER_TIMEOUT


class Links(Protocol):
    """To the neighbours. Any message may be lost, late or repeated."""

    renegotiation: int

    def listen(self) -> tuple[int, bool] | None: ...
    def receive(self, rounds: Rounds[Any]) -> None: ...
    def send(self, rounds: Rounds[Any], is_news: bool) -> None: ...


class Negotiator:
    """A new goal for any robot has all stop, and negotiate again from where they stand.

    Call `watch` at all times, and `exchange` as often as may be while it `is_talking`. `now` is the
    fleet's clock, and `steady` one that never jumps.
    """

    def __init__(
        self,
        problem: Problem,
        index: int,
        settings: AgentSettings,
        now: Callable[[], float],
        steady: Callable[[], float] = time.monotonic,
    ) -> None:
        self._problem, self._index, self._settings = problem, index, settings
        self._now, self._steady = now, steady
        self.own = own = problem.only([index])
        refuse_impossible_ends(own)
        if own.is_mission:
            raise NoPlanError("the agents fly one leg; via and formations need the planner node")
        if own.moving:
            raise NoPlanError("the agents start from rest; remove start_velocity")
        refuse_unsupported("decentralized", own)
        self._network = network = make_network(problem)
        self.neighbours = network.neighbours[index]
        shared = network.neighbours, problem.scenario.planner, own.duration
        self.session = int(problem.digest(*shared, settings.seed, settings.driver_timeout), 16)
        self._states = StateMachine(TRANSITIONS, AgentState.WAITING)
        self.activity = "waiting for the robot and the neighbours"  # in words, for the user
        self._goal: Array | None = own.goal[0]  # None to stay wherever it stands
        self._status: Status | None = None
        self._plan_id = self._recalled_id = 0
        self._stirred = self._progressed = steady()

    @property
    def state(self) -> AgentState:
        return self._states.state

    @property
    def is_talking(self) -> bool:
        return self.state in _TALKING

    def take_goal(self, place: Array, links: Links) -> None:
        """At the height of the scenario's goal. Raises if the robot cannot stand there."""
        goal = np.append(place[:2], self.own.goal[0, 2])
        refuse_impossible_ends(self.own.changed(goal=goal[None]))
        self._goal = goal
        self._call_off(links, links.renegotiation + 1)

    def watch(self, statuses: Iterable[Status], links: Links) -> Beacon | None:
        """Takes its own robot's statuses. Returns the beacon that recalls it, while one must."""
        for status in statuses:
            if self._status is None and status.has_flown:  # this agent has been restarted
                self._goal = None
                if not links.renegotiation:
                    self._states.on(AgentEvent.MISS)
            self._status = status
            if status.fault or not status.finished or np.linalg.norm(status.state[4:]) > _AT_REST:
                self._stirred = self._steady()
        if called := links.listen():
            renegotiation, is_open = called
            self._call_off(links, renegotiation)
            if not is_open:
                self._states.on(AgentEvent.MISS)
        if self._states.accepts(AgentEvent.BEGIN) and self._status and not self._status.fault:
            if not links.renegotiation:
                self._begin(self.own)
            elif self._steady() - self._stirred > _RESTING_FOR:
                self._begin(self._from_here(self._status))
        is_recalled = self._recalled_id > 0 and self._recalled_id >= self._plan_id
        return Beacon(0.0, 0.0, 0.0, self._recalled_id) if is_recalled else None

    def exchange(self, links: Links) -> tuple[RightOfWay, Order] | None:
        """What to hand to the controller, once all have agreed."""
        try:
            return self._exchange(links) if self.is_talking else None
        except PlannerError as error:
            self.activity, self._goal = f"stopped: {error}", None
            self._states.on(AgentEvent.FAIL)
            return None

    def _call_off(self, links: Links, renegotiation: int) -> None:
        links.renegotiation = renegotiation
        self._recalled_id = max(self._plan_id, self._status.route_id if self._status else 0)
        self._stirred, self.activity = self._steady(), "stopping for a new goal"
        self._states.on(AgentEvent.CALL_OFF)

    def _from_here(self, status: Status) -> Problem:
        own, state = self.own, at_rest(self.own, 0, status.state[:4])
        goal = state[0, :3] if self._goal is None else self._goal
        return Problem(snapshot(own, {0: state}, {0: goal}, {0: ()}, False, own.scenario.obstacles))

    def _begin(self, own: Problem) -> None:
        seed, self._budget = self._settings.seed, Budget(np.inf)
        run_on = self._settings.driver_timeout + own.scenario.planner.response_time
        self._agent = agent = Agent(self._index, self._network, own, self._budget, seed, run_on)
        self._rounds = Rounds(self._index, agent.neighbours, agent.negotiate(self._now))
        self._progressed = self._steady()
        self._states.on(AgentEvent.BEGIN)

    def _exchange(self, links: Links) -> tuple[RightOfWay, Order] | None:
        rounds, route = self._rounds, None
        links.receive(rounds)
        if self.state is AgentState.NEGOTIATING:
            self._budget.spend(self.activity)
        if advanced := rounds.advance():
            self._progressed = self._steady()
            self.activity = f"negotiating, iteration {self._agent.iteration}"
            if rounds.round == self._agent.greeting_rounds:
                self._budget.seconds = self._budget.elapsed + self._settings.time_limit
            if rounds.result is not None:
                route = self._commit(rounds.result)
        links.send(rounds, advanced)
        if not advanced and self._steady() - self._progressed > self._settings.patience:
            if self.state is AgentState.NEGOTIATING and rounds.round >= self._agent.greeting_rounds:
                silent = listed([self._network.names[j] for j in rounds.missing()])
                raise NoPlanError(f"no word from {silent}")
            self._states.on(AgentEvent.FALL_SILENT)
        return route

    def _commit(self, agreement: Agreement) -> tuple[RightOfWay, Order]:
        start_time = agreement.clock + self._settings.lead
        if start_time < self._now():
            raise NoPlanError("the agreement came too late to start together; raise `lead`")
        self._plan_id = plan_id = plan_id_for(start_time)
        rules = rules_from(self._problem, agreement, plan_id, self._settings.driver_timeout)
        self.activity = f"agreed on version {agreement.version}"
        self._states.on(AgentEvent.AGREE)
        way = agreement.pieces.trajectory(0)
        return rules, Order(plan_id, start_time, way, by_right_of_way=True)
