"""Loading or compiling the fleet's kernels, which must not happen in flight."""

from __future__ import annotations

import numpy as np

from ..control.controller import Tuning
from ..control.estimator import Measurement
from ..model.obstacles import Sphere
from ..model.problem import Problem
from ..model.robot import Robot
from ..model.scenario import Scenario
from ..model.settings import DRIVER_TIMEOUT
from ..model.trajectory import Trajectory
from ..model.world import World
from ..runtime.compile_ahead import compiling_ahead
from ..runtime.compiled import compiling_in_turn
from .onboard.pilot import Pilot
from .protocol import Order, RightOfWay
from .right_of_way.conflicts import Passage, Spacing
from .right_of_way.gap_acceptance import phase_to_wait_at
from .right_of_way.pace import distance_between
from .right_of_way.precedence import conditions_between, conditions_near
from .right_of_way.prediction import Position, predict
from .right_of_way.refuges import Refuges
from .right_of_way.reports import Reports
from .right_of_way.route import PHASE, Route, braking_on, track_of
from .right_of_way.run_off import Braking, run_off
from .right_of_way.timetable import Reservation, Timetable

_WAY = Trajectory([1.0], [[(0, 0, 0, 0), (1, 0, 0, 0)]])


def _pair() -> Problem:
    robots = [Robot(name=f"r{k}", start=(0, k, 0), goal=(1, k, 0), radius=0.2) for k in (0, 1)]
    return Problem(Scenario(robots=robots))


@compiling_in_turn(is_pilot=True)
@compiling_ahead("pilot")
def compile_pilot() -> None:
    pilot, tuning = Pilot(_pair(), 0, Tuning()), Tuning()
    pilot.offer(Order(1, 0.0, _WAY, by_right_of_way=True))
    pilot.take_rules(RightOfWay(1, 0, 1, ()))
    for now in (tuning.period, 2 * tuning.period):
        _, status = pilot.step(now, Measurement(now, np.zeros(3), np.zeros(3), 0.0))
        pilot.hear(status._replace(robot=1))
        pilot.listens_to()
    pilot.controller.progress.catch_up(np.zeros(3))
    moving = World([Sphere(radius=1.0, path=((0, 9, 9), (1, 9, 8)))]).moving
    track, braking = track_of(Route(1, _WAY), 1.0, 0.0), Braking(1.0, 1.0, 1.0, 1.0)
    distance_between(track, np.zeros(3), 0.0, 0.0)
    Refuges(moving, 1.0).holds(np.zeros(3), 0.0)
    phase_to_wait_at(track, (0.0, 0.0), braking, (moving, 0.0), 1.0)


@compiling_in_turn()
def compile_right_of_way() -> None:
    """The planner's part of it."""
    problem, route = _pair(), Route(1, _WAY)
    track, timetable = track_of(route, 1.0, 0.0), Timetable(problem)
    braking, spacing = (
        braking_on(track, float(problem.max_accel[0]), DRIVER_TIMEOUT, 0.0),
        Spacing.of(problem, 0, 1),
    )
    passage = Passage(track, track[:, PHASE].copy(), braking)
    conditions_between(passage, passage, spacing)
    conditions_near(track, braking, problem.start, spacing, False)
    run_off(1.0, braking)
    timetable.held[0] = Reservation(route, track, braking, 0.0)
    predict(timetable, {0: Position(0.0, 0.0, 0.0)}, Reports(len(problem)), 0)


@compiling_in_turn()
def compile_lanes() -> None:
    """A job may come at any time to a fleet that has ground robots."""
    from ..planners.lifelong.planner import Goal  # a controller has no use for these
    from .station.jobs.traffic import planner_for

    robot = Robot(name="r", start=(0, 0), goal=(2, 0), radius=0.2)
    planner = planner_for(Problem(Scenario(robots=[robot])))
    planner.join(0, np.zeros(4), np.empty((0, 2)))
    planner.aim(0, Goal((2, 0), 0.1, 0.0), True, 0.0)
    planner.improve()
