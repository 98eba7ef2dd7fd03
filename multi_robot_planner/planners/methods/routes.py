"""Prioritised routing: each robot in turn, by its waypoints if it has any, round those before."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from itertools import count

import numpy as np

from ...model.pieces import Pieces
from ...model.plan import Plan
from ...model.problem import Problem
from ...model.settings import EARLIEST
from ...model.trajectory import Trajectory, standing
from ...runtime.arrays import Array
from ...runtime.errors import InfeasibleError, NoPlanError, listed
from ..core.budget import Budget
from ..core.gate import Gate
from ..core.strategy import Attempts, Options, Stall
from ..spacetime.lns import METHOD
from ..spacetime.prioritised import rebuild
from ..spacetime.roadmap.diagnosis import explain_no_way
from ..spacetime.roadmap.search import LEVELS
from ..spacetime.routing.itinerary import CARE, Errand
from ..spacetime.routing.roadmaps import Roadmaps
from ..spacetime.routing.router import Failure
from ..spacetime.routing.stops import meeting_places
from ..spacetime.routing.times import least_times, leg_to, put_off, with_ample_limits, with_goal
from ..spacetime.schedule import Schedule, Task
from .earliest import improved

_MOST_NAMED = 3
_HORIZON, _EXTRA_TIME = 2.5, 20.0  # times the slowest robot's least time, and s
_LONGER, _MOST_LONGER = 2.0, 4  # the factor on the horizon for each level, and for how many
_WAITING_LONGER = 10.0  # the same for the time that is allowed for traffic to pass
_SEED_STEP = 1000  # between levels, so that those of neighbouring seeds differ
_UNRESERVED_EVERY = 3  # levels
_WORK = 3e7  # for each waypoint and goal, after which no other order is tried on one level
_ROUNDS_EVERY = 3  # levels; after as many, the times are blamed

Fallback = Callable[[Problem, dict[int, Array], Budget, Options, int], Plan | None]


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    """It gives up at once if a robot has no route even alone."""
    planner = WaypointPlanner(gate.problem, budget, options)
    for level in count() if planner.robots else ():
        earlier, found = budget.obstruction, planner.route_all(level)
        budget.obstruction = earlier or budget.obstruction  # the other strategies say more
        if found:
            gate.keep(found)
        if found and gate.best is found:
            gate.improve = partial(
                improved, gate.problem, budget=budget, options=options, schedule=planner.schedule
            )
        elif planner.fails_alone:
            return
        yield Stall.STUCK


class WaypointPlanner:
    """After `solve` has failed, `late` has the robots that missed their times.

    For each, that is when it could meet its waypoints at the soonest, and the first that it missed.
    """

    def __init__(self, problem: Problem, budget: Budget, options: Options) -> None:
        self.problem, self._budget, self._options = problem, budget, options
        keep: Mapping[str, Trajectory] = options.keep or {}
        self._kept = [i for i, name in enumerate(problem.names) if name in keep]
        self.robots = [i for i, name in enumerate(problem.names) if name not in keep]
        self._places = {i: meeting_places(problem, i) for i in self.robots}
        self._roadmaps = Roadmaps(problem, budget)
        poses = np.column_stack([problem.start, np.nan_to_num(problem.start_yaw)])
        self._standing = Pieces.of(
            [
                keep[name] if name in keep else standing(pose, 1e-3)
                for name, pose in zip(problem.names, poses, strict=True)
            ]
        )
        self.schedule: Schedule | None = None  # of the plan that was last found
        self.fails_alone = self.is_far_off = False  # in the last try; the latter if most failed
        self._failed: dict[int, Failure] = {}
        self.late: dict[int, tuple[dict[int, float], int]] = {}

    def solve(
        self, otherwise: Fallback, may_hurry: bool = True, patient: bool = True
    ) -> Plan | None:
        """None if it is the times that stand in the way. Otherwise it tries until time is up."""
        is_hurried = False
        for level in count():
            if found := self.route_all(level, is_hurried):
                return found
            self._refuse_walled_off()
            is_hopeless = bool(self.late) and self.fails_alone and (is_hurried or not may_hurry)
            is_far_off = level > 0 and not self.late and self.is_far_off
            gives_way = (level + 1) % _ROUNDS_EVERY == 0 or is_far_off
            if gives_way and not is_hopeless:
                self.schedule = None
                budget = self._budget.part(self._budget.left / 2)
                if found := otherwise(self.problem, self._places, budget, self._options, level):
                    return found
            levels = _ROUNDS_EVERY if patient else 1 + may_hurry
            if is_hopeless or (self.late and level + 1 >= levels):
                return None
            is_hurried |= may_hurry and bool(self.late)
            self._budget.spend("routing the robots by their waypoints")
        raise AssertionError

    def put_off(self, delay: float) -> None:
        """Make the times later that the last try missed; by `delay` s if nothing says how much."""
        problem, via, duration = self.problem, list(self.problem.via), self.problem.duration
        late = self.late or {i: (dict(enumerate(least_times(problem, i))), 0) for i in self.robots}
        for robot, (soonest, at) in late.items():
            *via[robot], goal = put_off(with_goal(problem, robot), soonest, at, delay)
            duration = duration and max(duration, goal.time or 0.0)
        self.problem = problem.changed(via=via, duration=duration)

    def _errands(self) -> dict[int, Errand]:
        """With a duration all arrive then, or under `earliest` just the one who needs longest."""
        problem, errands = self.problem, {}
        on_time = self.robots if problem.duration else []
        if on_time and problem.scenario.planner.arrive == EARLIEST:
            on_time = [max(self.robots, key=lambda i: least_times(problem, i)[-1])]
        for i, places in self._places.items():
            via = with_goal(problem, i) if i in on_time else problem.via[i]
            errands[i] = Errand(via, np.vstack([places, problem.goal[i]])[: len(via)])
        return errands

    def _horizon(self, level: int) -> float:
        problem = with_ample_limits(self.problem, False)
        least = max(least_times(problem, i)[-1] for i in self.robots)
        others = max(float(self._standing.arrivals().max()), problem.world.moving.end)
        usual = _HORIZON * least + _EXTRA_TIME
        return usual * _LONGER ** min(level, _MOST_LONGER) + min(
            others, usual * _WAITING_LONGER ** min(level, _MOST_LONGER)
        )

    def route_all(self, level: int, is_hurried: bool = False) -> Plan | None:
        problem, robots, budget = self.problem, self.robots, self._budget
        seed = self._options.seed + _SEED_STEP * level
        horizon = problem.duration or self._horizon(level)
        task = Task(self._errands(), (horizon, horizon), False, is_hurried)
        self.schedule = Schedule(problem, self._standing, task, self._roadmaps, budget, seed)
        schedule = self.schedule
        failed = {i: each.failures[0] for i in robots if (each := schedule.router(i)).failures}
        self.fails_alone = bool(failed)
        for robot in robots:
            # Not on every level: either can shut out a robot that has to pass close.
            router = schedule.router(robot)
            router.reserves_times = level % _UNRESERVED_EVERY != 1
            router.stays = level % 2 == 0 and router.priority == router.ideal
        left, hops = robots, sum(len(problem.via[i]) + 1 for i in robots)
        for _ in range(0 if failed else len(CARE) + 1):
            rebuild(schedule, left, schedule.shared.work + _WORK * hops)
            worst = max(robots, key=lambda i: len(schedule.router(i).failures))
            failures = list(schedule.router(worst).failures)
            # Those who are left may yet find a way, while the rest stand at their starts.
            for robot in (i for i in robots if i not in schedule.routes):
                if not schedule.replan([robot]):
                    break
            if len(schedule.routes) < len(robots):
                failed = {worst: failures[-1]} if failures else {}
                break
            gate = Gate(problem, self._kept)
            if gate.submit_whole(Plan(problem.names, schedule.pieces(), METHOD)) and gate.best:
                return gate.best
            if not (left := self._more_careful(schedule, gate)):
                break
            schedule.restore({i: each for i, each in schedule.routes.items() if i not in left})
        self._failed, self.is_far_off = failed, len(schedule.routes) < len(robots) / 2
        self._note_failures(schedule)
        return None

    def _more_careful(self, schedule: Schedule, gate: Gate) -> list[int]:
        """The robots that a verdict names, if all of them can take more care."""
        assert gate.verdict is not None
        free = {self.problem.names[i] for i in self.robots}
        for each in gate.verdict.violations:
            if not free & {each.robot, each.other}:
                raise InfeasibleError(f"the plan to keep does not fit the scenario: {each}")
            self._budget.obstruction = f"in the last proposal, {each}"
        blamed = schedule.blamed(gate.verdict)
        can = [schedule.router(robot).take_more_care(blamed[robot]) for robot in blamed]
        return sorted(blamed) if all(can) else []

    def _refuse_walled_off(self) -> None:
        problem = self.problem
        for i in self._failed if self.fails_alone else ():
            places = np.vstack([problem.start[i], self._places[i], problem.goal[i]])
            for k in range(len(places) - 1):
                if not len(self._roadmaps.alone(i, places[k : k + 2])):
                    start, goal = problem.start.copy(), problem.goal.copy()
                    start[i], goal[i] = places[k : k + 2]
                    leg = problem.changed(start=start, goal=goal)
                    cause = explain_no_way(leg, i, self._budget, LEVELS[-1][0])
                    target = f"via[{k}]" if k < len(problem.via[i]) else "its goal"
                    raise NoPlanError(f"on the leg of {problem.names[i]} to {target}: {cause}")

    def _note_failures(self, schedule: Schedule) -> None:
        problem, causes, self.late = self.problem, [], {}
        for i, (waypoint, blockers) in self._failed.items():
            router, waypoint = schedule.router(i), min(waypoint, len(problem.via[i]))
            if router.legs and any(w.time is not None for w in with_goal(problem, i)[waypoint:]):
                self.late[i] = router.flat_out_times(), waypoint
            who = [problem.names[j] if j < len(problem) else "an obstacle" for j in blockers]
            how = f", past {listed(who, _MOST_NAMED)}" if who else ""
            what = "no way in time" if i in self.late else "no way"
            causes.append(f"{problem.names[i]} found {what} {leg_to(problem, i, waypoint)}{how}")
        self._budget.obstruction = listed(causes, _MOST_NAMED, "; ") or self._budget.obstruction
