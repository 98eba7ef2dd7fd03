"""One robot's part in the thesis's Algorithm 4. It hears only its neighbours in the graph.

After every few iterations on paths that may be out of date, each agent gets the exact ones that
come near its own. It certifies itself against them, and a plan stands only if every agent has said
yes to that same version.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....certify.certifier import certify, is_apart
from ....model.pieces import Pieces
from ....model.plan import Plan
from ....model.problem import TOUCH, Problem
from ....runtime.errors import InfeasibleError, listed
from ...core.budget import Budget
from ...optimise.scvx.solver import SPARE, Scvx
from ...optimise.scvx.unicycle import SPEED
from .first_guess import FirstGuess, make_first_guess, round_a_crowd
from .graph import Network
from .relay import NOTHING, largest_of_all
from .rounds import Distributed
from .surroundings import Surroundings

_STEP_LENGTH = 1.8  # of the least safe radius, on the longest trip: a little under a robot's width
_FEWEST_STEPS, _FEWEST_WITH_OBSTACLES = 30, 48  # detours need more steps than the straight line
_MOST_STEPS = 80  # which bounds the size of the subproblems and of the messages

_ITERATIONS_PER_VOTE = 4  # iterations between exchanges of exact paths
_VOTES_PER_ATTEMPT = 10  # after which all start from new first guesses, since the method is local

_LENGTHEN = 1.15  # factor on the horizon, when robots have pushed each other out of time
_TIGHT_HORIZON = 0.98  # of the horizon; an unsettled path that needs more is short of time
_VOTES_PER_LENGTHENING = 3  # even if nobody is short of time, since giving way takes some

_SOLVES = 2  # convex subproblems an iteration, at most, before the estimates are renewed
_OPENING_ITERATIONS = 2  # in which even a clear path is improved, since it is only a guess

# The consensus trust region starts as the larger of these, so that a detour is within reach.
_TRUST_OF_LENGTH = 0.25  # of the first guess
_TRUST_RADII = 4  # safe radii
_SHRINK = 1.1  # divides it when a penalty rises, as in the thesis
_RISE = 1.001  # times the last penalty; a smaller rise is taken for noise


class Agreement(NamedTuple):
    version: int
    robots: list[int]  # this agent's, and then those whose paths come near
    pieces: Pieces  # theirs
    max_accel: list[float]  # theirs
    clock: float  # the latest reading of any agent's clock when it said yes


class Agent:
    """`own` is this robot's problem alone.

    `run_on` is the seconds for which the robot may keep its speed if its controller dies. Paths
    that it could then reach count as near.
    """

    def __init__(
        self,
        index: int,
        network: Network,
        own: Problem,
        budget: Budget,
        seed: int,
        run_on: float = 0.0,
    ) -> None:
        self.index, self._network, self._own, self._run_on = index, network, own, run_on
        self._budget, self._random = budget, np.random.default_rng([seed, index])
        self._inflated, self._height = own.inflated(SPARE), float(own.start[0, 2])
        self.neighbours = network.neighbours[index]
        self.greeting_rounds = network.diameter + 1  # after which every agent is known to be there
        self.iteration = 0
        self.penalty = self.trust = 0.0
        self.has_refused = False  # the last version

    def negotiate(self, clock: Callable[[], float] = float) -> Distributed[Agreement]:
        for _ in range(self.greeting_rounds):
            yield dict.fromkeys(self.neighbours, NOTHING)
        self._steps = int((yield from self._largest(self._steps_wanted()))[0])
        self.heard = Surroundings(self.index, self._network, self._steps)
        yield from self._begin(0)
        version = 0
        while True:
            version += 1
            for _ in range(_ITERATIONS_PER_VOTE):
                yield from self._iterate(version)
            self.scvx.close_defects()
            yield from self._share()
            takes = self.scvx.time_needed()
            is_short = takes > _TIGHT_HORIZON * self.scvx.horizon
            is_short = is_short and not self.scvx.settled(self.heard.others())
            longest, any_short = yield from self._largest(takes, is_short)
            pieces = self.heard.pieces(self._own.duration or longest)
            self.has_refused = not self._proves(pieces)
            any_refused, latest = yield from self._largest(self.has_refused, clock())
            if not any_refused:
                robots = self.heard.robots
                limits = list(map(self.heard.max_accel, robots))
                return Agreement(version, robots, pieces, limits, latest)
            if version % _VOTES_PER_ATTEMPT == 0:
                yield from self._begin(version // _VOTES_PER_ATTEMPT)
            elif (any_short or version % _VOTES_PER_LENGTHENING == 0) and not self._own.duration:
                self.scvx.horizon *= _LENGTHEN

    def _largest(self, *values: float) -> Distributed[list[float]]:
        found = yield from largest_of_all(self.index, self._network, np.array(values, float))
        return [float(each) for each in found]

    def _steps_wanted(self) -> float:
        own, network = self._own, self._network
        step = _STEP_LENGTH * (network.radius + network.margin).min()
        fewest = _FEWEST_WITH_OBSTACLES if len(own.world.shapes) else _FEWEST_STEPS
        return float(np.clip(np.linalg.norm(own.goal - own.start) / step, fewest, _MOST_STEPS))

    def _begin(self, attempt: int) -> Distributed[None]:
        """Tell the first guess, and then one that goes round any crowd that it runs into."""
        guess = make_first_guess(self._inflated, self._budget, self._random, attempt)
        yield from self._adopt(guess)
        others = [self._network.names[j] for j in self.heard.robots[1:]]
        if taken := [others[k] for k in np.flatnonzero(self.heard.gaps_at(-1) < -TOUCH)]:
            raise InfeasibleError(
                f"the goal of {self._own.names[0]} overlaps that of {listed(taken)}"
            )
        wider = round_a_crowd(self._inflated, self.scvx.path, self.heard.others(), attempt)
        if (yield from self._largest(wider is not None))[0]:
            yield from self._adopt(wider or guess)
        self.penalty = self.scvx.penalty(self.heard.others())

    def _adopt(self, guess: FirstGuess) -> Distributed[None]:
        horizon = self._own.duration or (yield from self._largest(guess.duration))[0]
        self.scvx = Scvx(self._inflated, guess.places(self._steps, horizon), horizon)
        self.trust = max(
            _TRUST_OF_LENGTH * guess.length, _TRUST_RADII * float(self._own.safe_radius[0])
        )
        yield from self._share()

    def _share(self) -> Distributed[None]:
        own, scvx = self._own, self.scvx
        takes, accel = own.duration or scvx.time_needed(), float(own.max_accel[0])
        speed = float(np.abs(scvx.path[:, SPEED]).max()) * self._steps / takes
        run_off = (speed * self._run_on + speed**2 / (2 * accel)) * bool(self._run_on)
        reach = float(self._inflated.safe_radius[0]) + run_off
        yield from self.heard.share(scvx.path, self._height, reach, accel)

    def _iterate(self, version: int) -> Distributed[None]:
        scvx, before, others = self.scvx, self.scvx.path, self.heard.others()
        opening = version == 1 and self.iteration < _OPENING_ITERATIONS
        # Once clear, an agent stays put: two that both relax on stale paths would collide.
        if opening or not scvx.settled(others):
            scvx.improve(others, self.trust, _SOLVES)
        rounds = self._own.scenario.planner.consensus_rounds
        yield from self.heard.pass_on(scvx.path, self._height, rounds)
        penalty = scvx.penalty(others := self.heard.others())
        worse = penalty > self.penalty * _RISE
        if (
            worse
            and (old := scvx.penalty(others, before)) < penalty
            and self._random.random() < 0.5
        ):
            scvx.path, penalty = before, old  # by the toss of a coin, so that two do not both undo
        heard = yield dict.fromkeys(self.neighbours, np.ones(int(worse)))
        if worse or any(map(len, heard.values())):
            self.trust = max(self.trust / _SHRINK, float(self._own.safe_radius[0]))
        self.penalty = penalty
        self.iteration += 1
        self.believed = self.heard.tracks.copy(), self.heard.robots  # for an observer

    def _proves(self, pieces: Pieces) -> bool:
        mine = Plan.of({self._own.names[0]: pieces.trajectory(0)}, "decentralized")
        return bool(certify(self._own, mine)) and is_apart(0, self.heard.bodies(), pieces)
