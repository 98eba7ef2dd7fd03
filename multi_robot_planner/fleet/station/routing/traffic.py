"""The robots that a plan leaves alone, as traffic to plan round."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....model.limits import Z
from ....model.pieces import Pieces
from ....model.plan import Plan
from ....model.problem import Problem
from ....model.robot import LONGEST_NAME, Robot
from ....model.scenario import Scenario
from ....model.world import World
from ....runtime.arrays import Array
from ...right_of_way.prediction import STEP, Prediction
from ...right_of_way.route import SPEED
from ...right_of_way.timetable import COLUMN, Place, Reservation

_LONGEST_STEP = 1.0  # s between the places of a slow robot
_INSTANT = 0.01  # s
_ELBOW_ROOM = 0.99  # of the distance at which two robots stand


class Body(NamedTuple):
    """One of the shapes that stand for a robot, with its places at even times."""

    name: str
    places: Array
    step: float
    radius: float
    margin: float
    downwash: float
    is_guess: bool = False


def bodies_of(
    problem: Problem,
    held: Mapping[int, Reservation | Place],
    prediction: Prediction,
    start: float,
    starts: Mapping[int, Array],
) -> Iterator[Body]:
    """From a time on the prediction's clock. `starts` are where the robots being planned are."""
    rows, own = list(starts), np.array(list(starts.values()))

    def room(point: Array, downwash: float) -> float:
        offsets = own - point
        offsets[:, Z] /= np.maximum(problem.downwash[rows], downwash)
        return float((np.linalg.norm(offsets, axis=1) - problem.radius[rows]).min())

    for j, each in held.items():
        name, radius, margin = problem.names[j], float(problem.radius[j]), float(problem.margin[j])
        downwash = float(problem.downwash[j])
        if isinstance(each, Reservation) and j in prediction.routes:
            step = min(max(radius / (each.track[:, SPEED].max() + 1e-9), STEP), _LONGEST_STEP)
            count = max(math.ceil((prediction.rest_time(j) - start) / step), 0)
            places = prediction.places(j, start + step * np.arange(count + 1))
            yield Body(name, places, step, radius, margin, downwash)
        if not isinstance(each, Place):
            continue
        for k, point in enumerate(each.points):
            tall = each.is_column and room(point, COLUMN) > radius
            # It is not where another robot is now.
            if (fits := min(radius, _ELBOW_ROOM * room(point, downwash))) > radius / 2:
                label = f"{name[: LONGEST_NAME - 30]}, perhaps at place {j}.{k}" if k else name
                height = COLUMN if tall else downwash
                yield Body(
                    label, point[None], _INSTANT, fits, margin + each.spread, height, each.is_guess
                )


def among(scenario: Scenario, world: World, bodies: list[Body]) -> tuple[Problem, Plan | None]:
    """The problem with the bodies as its traffic, and their motion."""
    if not bodies:
        return Problem(scenario, world), None
    robots = [
        Robot(
            name=each.name,
            start=each.places[0].tolist(),
            goal=each.places[-1].tolist(),
            radius=each.radius,
            margin=each.margin,
            downwash=each.downwash,
        )
        for each in bodies
    ]
    problem = Problem(replace(scenario, robots=[*scenario.robots, *robots]), world)
    problem = problem.changed(is_traffic=np.arange(len(problem)) >= len(scenario.robots))
    ways = [each.places if len(each.places) > 1 else each.places[[0, 0]] for each in bodies]
    ends = np.concatenate([np.stack([way[:-1], way[1:]], axis=1) for way in ways])
    counts = [len(way) - 1 for way in ways]
    steps = [each.step if len(each.places) > 1 else _INSTANT for each in bodies]
    points = np.pad(ends, ((0, 0), (0, 0), (0, 1)))
    pieces = Pieces(np.cumsum([0, *counts]), np.repeat(steps, counts), points)
    return problem, Plan([each.name for each in bodies], pieces, "predicted")
