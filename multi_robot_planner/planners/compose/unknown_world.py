"""The next stage of a journey through an unknown world: a tube, or a certified plan in sight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.known_space import KnownSpace
from ...model.plan import Plan
from ...model.problem import Problem
from ...runtime.errors import NoPlanError
from ..core.budget import Budget, failure_ignored
from ..core.feasibility import refuse_impossible_ends
from ..core.strategy import Options
from ..methods.tube.ends import gathering_places, keeps_formation, travels_far
from ..methods.tube.planner import METHOD, TubePlanner, on_the_way, proved
from .explorer import Explorer, committed
from .in_sight import LegWatch, leg_in_sight, with_room_to_leave
from .journey import refuse_unsuitable
from .trackability import within_thrust

LEGS_AFTER_A_JAM = 2  # certified ones, before a tube is tried again
_ATTEMPTS = 2  # each with other random spheres, and twice the samples
_TUBE_TIME = 0.3  # of the time limit

Watch = Explorer | LegWatch


def stage_in_sight(
    problem: Problem, known: KnownSpace, budget: Budget, options: Options, knows_goals: bool
) -> Plan:
    """A tube only if the method says so. It ends at the goals only if each robot `knows_goals`."""
    if not len(known.viewpoints):
        raise NoPlanError("nothing has been sensed yet")
    problem = with_room_to_leave(problem.changed(world=known.world, duration=None), known)
    refuse_impossible_ends(problem.without_traffic, warns=False)
    problem = within_thrust(problem, options.kept(problem))
    direct = replace(options, method="auto", effort=0.0)
    if options.method == METHOD and travels_far(problem):
        part, sensing_range = budget.part(_TUBE_TIME * budget.left), known.lidar.range
        random = np.random.default_rng([options.seed, len(known.world.shapes)])
        with failure_ignored():
            refuse_unsuitable(problem)
            planner = TubePlanner(problem, part, sensing_range, to_goals=False)
            if not planner.is_open(problem.start):
                places = gathering_places(problem, sensing_range, random, part)
                if (
                    places is not None
                    and np.abs(places - problem.start).max() > problem.radius.min()
                ):
                    return leg_in_sight(on_the_way(problem, places), known, part, direct)
            else:
                if knows_goals and keeps_formation(problem) and planner.is_open(problem.goal):
                    planner = TubePlanner(problem, part, sensing_range)
                if (stage := _tube(problem, planner, known, random)) is not None:
                    return stage
    return leg_in_sight(problem, known, budget, direct)


def watch_over(problem: Problem, stage: Plan, seed: int) -> Watch:
    """What follows a stage in flight. The problem's world is the one that it was planned in."""
    return Explorer(problem, stage.tube, seed) if stage.tube else LegWatch(problem, stage)


def _tube(
    problem: Problem, planner: TubePlanner, known: KnownSpace, random: np.random.Generator
) -> Plan | None:
    for attempt in range(_ATTEMPTS):
        tube = planner.plan(random, attempt)
        if tube is not None and (stage := proved(problem, tube).best) and stage.tube is not None:
            stage.tube = committed(problem, replace(stage.tube, committed=0), known, problem.start)
            if stage.tube.committed:
                return stage
    return None
