"""One robot's part in the thesis's Algorithm 4. It hears only its neighbours in the graph.

After every few iterations on estimates, the agents pass round their exact paths. Each certifies
itself against them, and a plan stands only if every agent has said yes to that same version.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...certify.certifier import certify, is_apart
from ...model.arrays import Array
from ...model.pieces import Pieces
from ...model.plan import Plan
from ...model.problem import Problem
from ..budget import Budget
from .first_guess import make_first_guess
from .graph import Network
from .rounds import Distributed
from .scvx import Scvx
from .slabs import Others
from .unicycle import control_points

_ITERATIONS_PER_VOTE = 4  # iterations between exchanges of exact paths
_PROVED, _SHORT_OF_TIME, _CLOCK = range(3)  # the columns of the votes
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
    pieces: Pieces  # of the whole fleet
    clock: float  # the latest reading of any agent's clock when it said yes


class Agent:
    """`own` is this robot's problem alone, and `inflated` the same with a larger safe radius."""

    def __init__(
        self,
        index: int,
        network: Network,
        own: Problem,
        inflated: Problem,
        budget: Budget,
        seed: int,
    ) -> None:
        self.index, self._network, self._own, self._inflated = index, network, own, inflated
        self._budget, self._random = budget, np.random.default_rng([seed, index])
        self.neighbours = network.neighbours[index]
        self.greeting_rounds = network.diameter + 1  # after which every agent is known to be there
        self._rest = np.arange(len(network.names)) != index
        self.estimates = np.zeros((len(network.names), network.steps + 1, 4))
        self.last_estimates = self.estimates  # as they were when the last iteration ended
        self.iteration = 0
        self.penalty = self.trust = 0.0
        self.unproved: list[str] = []  # who refused the last version

    def negotiate(self, clock: Callable[[], float] = float) -> Distributed[Agreement]:
        for _ in range(self.greeting_rounds):
            yield np.empty(0)
        yield from self._begin(0)
        version = 0
        while True:
            version += 1
            for _ in range(_ITERATIONS_PER_VOTE):
                yield from self._iterate(version)
            pieces = yield from self._exchange_paths()
            settled = self.scvx.settled(self._others())
            short_of_time = (
                not settled and self.scvx.time_needed() > _TIGHT_HORIZON * self.scvx.horizon
            )
            votes = yield from self._flood(np.array([self._proves(pieces), short_of_time, clock()]))
            if votes[:, _PROVED].all():
                return Agreement(version, pieces, float(votes[:, _CLOCK].max()))
            self.unproved = [self._network.names[j] for j in np.flatnonzero(votes[:, _PROVED] == 0)]
            lengthen = votes[:, _SHORT_OF_TIME].any() or version % _VOTES_PER_LENGTHENING == 0
            if version % _VOTES_PER_ATTEMPT == 0:
                yield from self._begin(version // _VOTES_PER_ATTEMPT)
            elif lengthen and self._own.duration is None:
                self.scvx.horizon *= _LENGTHEN

    def _begin(self, attempt: int) -> Distributed[None]:
        """Agree on a horizon, and learn everyone's first guess."""
        guess = make_first_guess(self._inflated, self._budget, self._random, attempt)
        horizon = self._own.duration or float(
            (yield from self._flood(np.array([guess.duration]))).max()
        )
        self.scvx = Scvx(self._inflated, guess.places(self._network.steps, horizon), horizon)
        self.trust = max(
            _TRUST_OF_LENGTH * guess.length, _TRUST_RADII * float(self._own.safe_radius[0])
        )
        tracks = yield from self._flood(self.scvx.track().ravel())
        self.estimates = tracks.reshape(self.estimates.shape)
        self.penalty = self.scvx.penalty(self._others())

    def _iterate(self, version: int) -> Distributed[None]:
        scvx, before = self.scvx, self.scvx.path
        opening = version == 1 and self.iteration < _OPENING_ITERATIONS
        # Once clear, an agent stays put: two that both relax on stale estimates would collide.
        if opening or not scvx.settled(self._others()):
            scvx.improve(self._others(), self.trust, _SOLVES)
        self.estimates[self.index] = scvx.track()
        for _ in range(self._own.scenario.planner.consensus_rounds):
            heard = yield self.estimates.ravel().copy()
            self.estimates = consensus(self.index, self.estimates, heard)
        penalty = scvx.penalty(self._others())
        worse = penalty > self.penalty * _RISE
        if (
            worse
            and (old := scvx.penalty(self._others(), before)) < penalty
            and self._random.random() < 0.5
        ):
            scvx.path, penalty = before, old  # by the toss of a coin, so that two do not both undo
        heard = yield np.array([float(worse)])
        if worse or any(flag[0] for flag in heard.values()):
            self.trust = max(self.trust / _SHRINK, float(self._own.safe_radius[0]))
        self.penalty = penalty
        self.last_estimates = self.estimates.copy()
        self.iteration += 1

    def _exchange_paths(self) -> Distributed[Pieces]:
        scvx, steps = self.scvx, self._network.steps
        scvx.close_defects()
        record = np.concatenate(
            [[scvx.time_needed()], scvx.track().ravel(), scvx.path[:, 2:].ravel()]
        )
        records = yield from self._flood(record)
        self.estimates = records[:, 1 : 1 + 4 * (steps + 1)].reshape(self.estimates.shape).copy()
        motions = records[:, 1 + 4 * (steps + 1) :].reshape(-1, steps + 1, 2)
        points = [
            control_points(np.hstack([track[:, :2], motion]), track[0, 2])
            for track, motion in zip(self.estimates, motions, strict=True)
        ]
        duration = self._own.duration or records[:, 0].max()
        return Pieces.in_step(np.full(steps, duration / steps), np.array(points))

    def _proves(self, pieces: Pieces) -> bool:
        mine = Plan.of({self._own.names[0]: pieces.trajectory(self.index)}, "decentralized")
        return bool(certify(self._own, mine)) and is_apart(self.index, self._network.bodies, pieces)

    def _others(self) -> Others:
        return Others.of(self.index, self._network.inflated_bodies, self.estimates, self._rest)

    def _flood(self, record: Array) -> Distributed[Array]:
        """Everyone's record, a row each. In every round an agent passes on what is new to it."""
        known = {self.index: record}
        news = [self.index]
        for _ in range(self._network.diameter):
            heard = yield np.array([[j, *known[j]] for j in news]).ravel()
            rows = np.concatenate(list(heard.values())).reshape(-1, len(record) + 1)
            fresh = {int(row[0]): row[1:] for row in rows if int(row[0]) not in known}
            known.update(fresh)
            news = list(fresh)
        return np.array([known[j] for j in range(len(self._network.names))])


def consensus(index: int, estimates: Array, heard: dict[int, Array]) -> Array:
    """One round of the modified protocol (3.3): each agent is the authority on its own path."""
    theirs = {j: data.reshape(estimates.shape) for j, data in heard.items()}
    # The thesis's step of 1/N is needlessly slow; 1/(neighbours + 1) is as stable.
    updated = (estimates + sum(theirs.values())) / (len(theirs) + 1)
    for j, source in {**theirs, index: estimates}.items():
        updated[j] = source[j]
    return np.asarray(updated)
