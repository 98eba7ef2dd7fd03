"""Robots are improved one after another, each against the latest trajectories of all the others.

The first guesses are straight lines or an earlier plan. Where those fail, they come from a search
in space and time, which finds where to wait.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from itertools import chain, count, islice, repeat
from typing import Protocol

import numpy as np

from ...model.kinds import HOLONOMIC
from ...model.limits import ACCEL, JERK
from ...model.pieces import NO_PIECES, Pieces
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array
from ...runtime.errors import InfeasibleError
from ..core.budget import Budget
from ..core.gate import Gate
from ..core.strategy import Attempts, Options, Stall
from ..motion.timing import HEADROOM, working_limits
from ..optimise.guesses import Guesser, along, usual_limits
from ..optimise.spline_optimiser import Guess, Pace, SplineOptimiser, Surroundings
from ..optimise.unicycle_jerk import gentle_unicycles
from ..spacetime.traffic import Movers, Traffic
from .alternating.attempt import Attempt
from .alternating.optimiser import JOINT
from .alternating.strategy import following

METHOD = "timed"
# By pair of levels: the share of the radius kept spare, and that of its limits that a guess uses.
_LEVELS = (
    (0.1, 0.92),
    (0.1, 0.85),
    (0.06, 0.7),
    (0.04, 1.0),
    (0.02, 0.55),
    (0.06, 0.4),
    (0.02, 0.25),
)
_TANGLE = 4  # robots, from which on the joint optimiser goes first
_SWEEPS, _SETBACKS = 10, 2  # at most, and of those that do not cut the faults by this factor:
_PROGRESS = 0.6
_LENGTHEN, _FINER = 1.15, 0.85  # factors on the horizon and the spans of a robot that is stuck
_MOST_DELAY = 1.0  # s, for each setback of one that follows a reference
_HURRIED = 0.99  # of the limits, where a duration needs it
# By pair of levels: times its max_accel that a unicycle's sketch may have, since it also turns.
_SKETCH_ACCELS, _SKETCH_LEVELS = (2.5, 1.0, 0.6), 5
_LOOSER = 0.25  # the factor on a stuck robot's pull towards its reference
_NEAR_RADII, _NEAR_SHARE = 8.0, 0.1  # of its way: how far from a robot traffic is looked at


class Optimiser(Protocol):
    """One robot's."""

    horizon: float

    def improve(self, surroundings: Surroundings) -> Trajectory: ...


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    return TimedPlanner(gate, budget, options).attempts()


class TimedPlanner:
    """Plans every robot that `options.keep` does not hold."""

    def __init__(self, gate: Gate, budget: Budget, options: Options) -> None:
        self._gate, self._budget, self._options = gate, budget, options
        problem, keep = gate.problem, options.keep
        rows = {name: i for i, name in enumerate(problem.names)}
        self._kept = np.array([rows[name] for name in keep or ()], np.int64)
        self._kept_pieces = NO_PIECES if keep is None else keep.pieces
        self._free = np.setdiff1d(np.arange(len(problem)), self._kept).tolist()
        self._traffic = Traffic.of(problem, self._kept, self._kept_pieces)
        self._goal_free = np.zeros(len(problem))
        for robot in self._free:
            self._goal_free[robot] = self._last_visit(robot)
        self._planned: dict[int, Trajectory] = {}
        self._stuck: list[int] = []
        self._targets: dict[int, Guess] = {}  # of those who follow references
        self._boxes = np.empty((len(problem), 2, 3))

    def attempts(self) -> Attempts:
        if not self._free:
            if not self._gate.submit(self._kept_pieces.only(np.argsort(self._kept)), METHOD):
                self._at_fault()
            return
        levels: Iterable[tuple[int, bool]] = zip(count(), repeat(False))
        follows = self._gate.problem.follows[self._free].any()
        if len(self._kept) and len(self._free) < _TANGLE and not follows:
            # For a few robots, a search costs less than patience with a straight line.
            levels = chain([(0, True), (1, False)], levels)
        for level, hasty in levels:
            self.attempt(level, hasty)
            yield Stall.STUCK

    def attempt(self, level: int, hasty: bool = False) -> None:
        """Odd levels search only for the robots that the level before left stuck."""
        problem, options = self._gate.problem, self._options
        problem, windows = gentle_unicycles(problem, usual_limits(problem))
        spare, share = _LEVELS[(level + 1) // 2 % len(_LEVELS)]
        usual = usual_limits(problem)
        limits = working_limits(problem, _HURRIED if problem.duration and level % 2 else HEADROOM)
        if level % 2 == 0 or not self._stuck:
            self._stuck, self._planned = self._free, {}
        found: dict[int, Guess] | None
        is_sketched = problem.follows[self._free].any() and not (level % 2 and self._targets)
        if is_sketched:
            found = self._sketched(level // 2)
        elif level == 0:
            self._planned = self._without_traffic()
            earlier = dict(options.warm_start or {})
            earlier.update({problem.names[i]: way for i, way in self._planned.items()})
            guesser = Guesser(problem, usual, share, self._goal_free)
            found = guesser.direct(self._free, earlier, options.seed)
        else:
            traffic, goal_free = self._traffic_for_search()
            guesser = Guesser(problem, usual, share, goal_free)
            found = guesser.searched(
                self._stuck, traffic, self._budget, options.seed, (level - 1) // 2
            )
        if found is not None:
            pace = Pace(limits, usual, windows, hasty=hasty)
            self._refine(problem.inflated(spare), found, pace, is_sketched or level == 0)

    def _sketched(self, level: int) -> dict[int, Guess] | None:
        """Near the references, as if there were no traffic and all could move sideways."""
        own = self._gate.problem.only(self._free)
        stated, free = own.stated_limits, np.full(len(own), np.nan)
        factors = np.where(own.unicycle, _SKETCH_ACCELS[level % len(_SKETCH_ACCELS)], 1.0)
        relaxed = own.inflated(_LEVELS[level % len(_LEVELS)][0] * own.unicycle.any()).changed(
            kinds=[HOLONOMIC if kind.nonholonomic else kind for kind in own.kinds],
            stated_limits=stated | {key: factors * stated[key] for key in (ACCEL, JERK)},
            corridor=np.where(own.unicycle, np.inf, own.corridor),
            world=own.world.standing_still(),
            start_yaw=free,
            goal_yaw=free,
        )
        gate = Gate(relaxed)
        if not any(islice(following(gate, self._budget, self._options, JOINT), _SKETCH_LEVELS)):
            return None
        assert gate.best is not None
        self._planned = dict(zip(self._free, gate.best.values(), strict=True))
        found = {robot: along(way) for robot, way in self._planned.items()}
        self._targets = {i: found[i] for i in found if self._gate.problem.follows[i]}
        return found

    def _without_traffic(self) -> dict[int, Trajectory]:
        """The joint optimiser's plan for all but the unicycles. It is the better at tangles."""
        problem = self._gate.problem
        robots = [robot for robot in self._free if not problem.unicycle[robot]]
        if len(robots) < _TANGLE and not problem.start_velocity[robots].any():
            return {}
        if len(robots) == len(problem) and not len(self._traffic.ids):
            return {}  # that has just been tried
        alone = problem.only(robots).changed(world=problem.world.standing_still())
        gate, options = Gate(alone), self._options
        Attempt(alone, JOINT, options.backend, 0).run(
            gate, self._budget, options.seed, options.warm_start
        )
        if gate.best is None:
            return {}
        return dict(zip(robots, gate.best.values(), strict=True))

    def _traffic_for_search(self) -> tuple[Traffic, Array]:
        """The traffic for a search, with all who are not stuck, and when each goal is free."""
        problem, settled = self._gate.problem, [i for i in self._free if i not in self._stuck]
        if not settled:
            return self._traffic, self._goal_free
        pieces = Pieces.gathered(
            [self._kept_pieces, Pieces.of([self._planned[i] for i in settled])]
        )
        traffic = Traffic.of(problem, np.append(self._kept, settled), pieces)
        goal_free = self._goal_free.copy()
        goal_free[self._stuck] = [traffic.last_visit(problem, robot)[0] for robot in self._stuck]
        return traffic, goal_free

    def _refine(self, problem: Problem, found: dict[int, Guess], pace: Pace, settled: bool) -> None:
        """Sweep while that helps. If `settled`, only robots at fault leave their trajectories."""
        self._boxes[:, 0], self._boxes[:, 1] = np.inf, -np.inf
        for robot in self._free:
            if robot in self._planned and (settled or robot not in found):
                self._settle(robot, self._planned[robot])
        turn = [i for i in found if problem.unicycle[i] or not (settled and i in self._planned)]
        turn.sort(key=lambda robot: -found[robot].horizon)
        optimisers: dict[int, Optimiser] = {}
        least, setbacks = np.inf, 0
        for sweep in range(len(self._free) if pace.hasty else _SWEEPS):
            for robot in turn:
                self._budget.spend(f"timing the robots, sweep {sweep + 1}")
                if robot not in optimisers:
                    guess = found.get(robot) or along(self._planned[robot])
                    optimisers[robot] = self._optimiser(problem, robot, guess, pace)
                self._settle(
                    robot, optimisers[robot].improve(partial(self._movers, problem, robot))
                )
            if self._gate.submit(self._pieces(), METHOD):
                return
            self._stuck = turn = self._at_fault()
            faults = self._fault_size()
            if faults > _PROGRESS * least:
                setbacks += 1
                pace = pace._replace(fineness=pace.fineness * _FINER, pull=pace.pull * _LOOSER)
                if setbacks > _SETBACKS:
                    return
                for robot in optimisers.keys() & turn:
                    horizon = optimisers.pop(robot).horizon
                    if problem.duration is None or setbacks > 1:
                        most = _MOST_DELAY if robot in self._targets else np.inf
                        horizon = min(_LENGTHEN * horizon, horizon + setbacks * most)
                    found[robot] = along(self._planned[robot])._replace(horizon=horizon)
            least = min(least, faults)

    def _optimiser(self, problem: Problem, robot: int, guess: Guess, pace: Pace) -> Optimiser:
        if (target := self._targets.get(robot)) is not None:
            free = self._goal_free[robot] and self._goal_free[robot] + _MOST_DELAY
            guess = guess._replace(horizon=max(guess.horizon, target.horizon, free), target=target)
        if not problem.unicycle[robot]:
            return SplineOptimiser(problem, robot, guess, pace)
        from ..optimise.unicycle_optimiser import UnicycleOptimiser  # its solver is slow to load

        return UnicycleOptimiser(problem, robot, guess, pace)

    def _fault_size(self) -> float:
        assert self._gate.verdict is not None
        return sum(each.amount for each in self._gate.verdict.violations)

    def _settle(self, robot: int, trajectory: Trajectory) -> None:
        places = trajectory.control_points[..., :3].reshape(-1, 3)
        self._planned[robot], self._boxes[robot] = trajectory, (places.min(0), places.max(0))

    def _movers(self, problem: Problem, robot: int, times: Array, places: Array) -> Movers:
        radius = problem.safe_radius.max() * np.array([1.0, 1.0, problem.downwash.max()])
        reach = _NEAR_RADII * radius + _NEAR_SHARE * np.ptp(places, axis=0).max()
        box = np.array([places.min(0) - reach, places.max(0) + reach])
        movers = self._traffic.met_by(problem, robot, times, box)
        is_near = ((self._boxes[:, 0] <= box[1]) & (self._boxes[:, 1] >= box[0])).all(1)
        is_near[robot] = False
        if not len(near := np.flatnonzero(is_near)):
            return movers
        others = Traffic.of_robots(near, Pieces.of([self._planned[j] for j in near.tolist()]))
        return movers.beside(others.met_by(problem, robot, times, box))

    def _pieces(self) -> Pieces:
        planned = Pieces.of([self._planned[robot] for robot in self._free])
        if not len(self._kept):
            return planned
        order = np.argsort(np.concatenate([self._kept, self._free]))
        return Pieces.gathered([self._kept_pieces, planned]).only(order)

    def _at_fault(self) -> list[int]:
        """The robots, of those being planned, that the last verdict names."""
        problem, verdict = self._gate.problem, self._gate.verdict
        assert verdict is not None
        free, stuck = {problem.names[robot]: robot for robot in self._free}, {}
        for each in verdict.violations:
            named = [each.robot, each.other] if each.kind == "robot" else [each.robot]
            if not (own := [free[name] for name in named if name in free]):
                raise InfeasibleError(f"the plan to keep does not fit the scenario: {each}")
            stuck.update(dict.fromkeys(own))
        self._budget.obstruction = f"in the last proposal, {verdict.violations[0]}"
        return list(stuck)

    def _last_visit(self, robot: int) -> float:
        problem = self._gate.problem
        time, who = self._traffic.last_visit(problem, robot)
        if time == np.inf or time > (problem.duration or np.inf):
            other = problem.names[who] if who >= 0 else problem.world.describe(-1 - who)
            until = "for good" if time == np.inf else f"until t = {time:.4g} s, after the duration"
            raise InfeasibleError(f"{other} blocks the goal of {problem.names[robot]} {until}")
        return time
