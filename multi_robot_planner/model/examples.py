"""Ready scenarios of any size."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import InputError, unknown
from .mission_examples import patrol, show
from .obstacles import Bounds, Cylinder, Sphere
from .presets import PRESETS
from .robot import Robot
from .scenario import MOST_ROBOTS, Scenario
from .settings import EXAMPLES, PlannerSettings

_DECIMALS = 4  # of a place in m, so that a scenario's file is short to read
_DRAWS_PER_POINT = 200  # on average, after which the box is taken to be full
_USUAL_ROBOTS = 16  # unless a count is given, or it is one of these:
_USUAL_COUNTS = {"forest": 6, "show": 60, "patrol": 6}


def fleet(starts: Iterable[Any], goals: Iterable[Any], **shared: Any) -> list[Robot]:
    """Robots r0, r1, ... with their places rounded to a tenth of a millimetre."""
    return [
        Robot(
            name=f"r{i}",
            start=np.round(start, _DECIMALS) + 0.0,
            goal=np.round(goal, _DECIMALS) + 0.0,
            **shared,
        )
        for i, (start, goal) in enumerate(zip(starts, goals, strict=True))
    ]


def scattered(count: int, low: Any, high: Any, apart: float, random: np.random.Generator) -> Array:
    """Random points in a box, at least `apart` from each other."""
    cells: dict[tuple[int, ...], list[Array]] = {}
    around = list(product((-1, 0, 1), repeat=len(low)))
    points: list[Array] = []
    for _ in range(_DRAWS_PER_POINT * count):
        point = random.uniform(low, high)
        cell = tuple((point // apart).astype(int).tolist())
        near = (cells.get(tuple(map(sum, zip(cell, step, strict=True))), ()) for step in around)
        if all(math.dist(point, other) >= apart for others in near for other in others):
            cells.setdefault(cell, []).append(point)
            points.append(point)
        if len(points) == count:
            return np.array(points)
    raise InputError(f"{count} points do not fit {apart:g} m apart")


def _drones(starts: Any, goals: Any) -> list[Robot]:
    return fleet(starts, goals, **PRESETS["crazyflie"])


def _grid(count: int, across: int, spacing: float) -> Array:
    """Points in rows of `across`, centred on the origin."""
    points = np.column_stack(np.divmod(np.arange(count), across)) * spacing
    return np.asarray(points - points.max(0) / 2)


def circle(count: int) -> Scenario:
    radius, angles = max(3.0, count * 0.13), np.arange(count) * math.tau / count
    starts = np.column_stack(
        [radius * np.cos(angles), radius * np.sin(angles), np.full(count, 1.5)]
    )
    wide = round(radius + 1, 1)
    bounds = Bounds((-wide, -wide, 0.3), (wide, wide, round(2.5 + count**0.5 / 4, 1)))
    return Scenario(robots=_drones(starts, starts * [-1, -1, 1]), bounds=bounds)


def square(count: int) -> Scenario:
    half = max(3.0, count * 0.12)
    side, along = np.divmod(np.arange(count) * 4 / count, 1)
    places = half * (2 * along - 1 - 1j) * 1j**side
    starts = np.column_stack([places.real, places.imag, np.full(count, 1.5)])
    wide = round(half + 1, 1)
    bounds = Bounds((-wide, -wide, 0.3), (wide, wide, round(2.5 + count**0.5 / 4, 1)))
    return Scenario(robots=_drones(starts, starts * [-1, -1, 1]), bounds=bounds)


def grid_to_line(count: int) -> Scenario:
    starts = np.column_stack([_grid(count, math.isqrt(count - 1) + 1, 0.7), np.ones(count)])
    far = round(starts[:, 1].max() + 5, 1)
    line = _grid(count, 1, 0.7)[:, 0]
    goals = np.column_stack([line, np.full(count, far), np.ones(count)])
    obstacles = [Sphere((x, far - 2.5, 1.0), 0.3) for x in (-2.0, 0.0, 2.0)]
    return Scenario(robots=_drones(starts, goals), obstacles=obstacles)


def random_crowd(count: int) -> Scenario:
    random, side = np.random.default_rng(0), round(max(4.0, (2 * count) ** 0.5), 1)
    starts, goals = (
        scattered(count, (0, 0, 0.25), (side, side, 1.75), 0.7, random) * (1, 1, 2)  # for downwash
        for _ in range(2)
    )
    return Scenario(
        robots=_drones(starts, goals), bounds=Bounds((-1, -1, 0.3), (side + 1, side + 1, 4))
    )


def hallway(count: int) -> Scenario:
    """Two groups change ends."""
    pair, side = np.divmod(np.arange(count), 2)
    row, lane = np.divmod(pair, 4)
    starts = np.column_stack(
        [(4.0 + 0.8 * row) * (2 * side - 1), 0.7 * lane - 1.05, np.ones(count)]
    )
    end = round(np.abs(starts[:, 0]).max() + 1, 1)
    bounds = Bounds((-end, -1.4, 0.3), (end, 1.4, 2.2))
    return Scenario(robots=_drones(starts, starts * [-1, 1, 1]), bounds=bounds)


def forest(count: int) -> Scenario:
    """A swarm crosses trees that it sees only from close by."""
    block = _grid(count, math.isqrt(count - 1) + 1, 0.9)
    size = round(float(np.abs(block).max()), 1)
    starts = np.column_stack([block[:, 0] - size - 4, block[:, 1], np.full(count, 1.5)])
    wide = 8 + size
    trees = scattered(int(wide * 2.2), (0, -wide), (20, wide), 2.6, np.random.default_rng(0))
    return Scenario(
        robots=_drones(starts, starts + np.array([2 * size + 28, 0, 0])),
        obstacles=[Cylinder(tree.round(2), 0.3) for tree in trees],
        bounds=Bounds((-2 * size - 6, -wide, 0.5), (2 * size + 26, wide, 3.0)),
        sensing_range=8.0 + 4 * size,
        planner=PlannerSettings(method="tube"),
    )


_MAKERS: tuple[Callable[[int], Scenario], ...] = (
    circle,
    square,
    grid_to_line,
    random_crowd,
    hallway,
    forest,
    show,
    patrol,
)


def example(name: str, count: int | None = None) -> Scenario:
    if name not in EXAMPLES:
        raise InputError(unknown("example", name, EXAMPLES))
    if count is not None and not 1 <= count <= MOST_ROBOTS:
        raise InputError(f"--robots must be from 1 to {MOST_ROBOTS:,}")
    usual = _USUAL_COUNTS.get(name, _USUAL_ROBOTS)
    return _MAKERS[EXAMPLES.index(name)](count or usual)
