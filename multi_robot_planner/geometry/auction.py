"""Bertsekas's auction with ε-scaling, for assignments that are too large for a matrix.

Costs are worked out when they are needed. The result costs at most ε more for each robot than the
best. Where robots and points differ in number, stand-ins that cost nothing make up the difference.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import inner, kernel
from .vectors import vec

_SHARE = 1e-4  # of the cost, by which the result may exceed the best
_FIRST_STEP, _LEAST_STEP, _SCALING = 0.02, 1e-12, 5.0  # of the scene's squared size; a factor
_WRONG_HEIGHT = 4.0  # times the most that all robots' ways could cost
_WORK_PER_CALL = 10_000_000  # costs
_BLOCK = 64  # costs that are looked at one by one only if their least could matter


class _Market(NamedTuple):
    robots: Array  # (robots, 5): x, y, z, the height that it must keep, and 0 for a stand-in
    points: Array  # (5, points), in the same order
    prices: Array
    owners: Array
    waiting: Array
    penalty: float


@inner
def _offers(market: _Market, robot: int, totals: Array) -> None:
    x, y, z = vec(market.robots[robot])
    height, is_real = market.robots[robot, 3], market.robots[robot, 4]
    xs, ys, zs = market.points[0], market.points[1], market.points[2]
    levels, real, prices = market.points[3], market.points[4], market.prices
    for k in range(len(totals)):
        cost = (xs[k] - x) ** 2 + (ys[k] - y) ** 2 + (zs[k] - z) ** 2
        totals[k] = prices[k] + is_real * real[k] * cost
    for k in range(len(totals) if height == height else 0):
        totals[k] += market.penalty * real[k] * (levels[k] != height)


@inner
def _best_two(totals: Array) -> tuple[int, float]:
    """The cheapest, and by how much."""
    best, least, second = 0, np.inf, np.inf
    for begin in range(0, len(totals), _BLOCK):
        block, matters = totals[begin : begin + _BLOCK], 0
        for k in range(len(block)):
            matters += block[k] < second
        for k in range(len(block) if matters else 0):
            if block[k] < least:
                best, least, second = begin + k, block[k], least
            elif block[k] < second:
                second = block[k]
    return best, second - least


@kernel
def _bid(market: _Market, left: int, step: float, bids: int) -> int:
    """For the first `left` of those who are waiting. Returns how many still are."""
    totals = np.empty(len(market.prices))
    while left and bids:
        robot = market.waiting[left - 1]
        _offers(market, robot, totals)
        point, lead = _best_two(totals)
        market.prices[point] += lead + step
        market.waiting[left - 1], market.owners[point] = market.owners[point], robot
        left, bids = left - (market.waiting[left - 1] < 0), bids - 1
    return left


def auction(places: Array, points: Array, heights: Array, spend: Callable[[str], None]) -> Array:
    """Each robot's point, or -1."""
    count, levels = max(len(places), len(points)), points[:, 2]
    # If all take part, moving all the points together changes every pairing's cost alike.
    origin = points.mean(0) if len(places) == len(points) else places.mean(0)
    places, points = places - places.mean(0), points - origin
    size = float((np.ptp(np.vstack([places, points]), axis=0) ** 2).sum()) or 1.0
    market = _Market(
        _padded(places, heights, count),
        _padded(points, levels, count).T.copy(),
        np.zeros(count),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        _WRONG_HEIGHT * count * size,
    )
    step, order = _FIRST_STEP * size, np.random.default_rng(0).permutation(count)
    if not np.isnan(heights).all():
        step = market.penalty / _SCALING
    while True:
        market.owners[:], market.waiting[:], left = -1, order, count
        while left:
            spend(f"sharing out {len(points)} points")
            left = _bid(market, left, step, _WORK_PER_CALL // count + 1)
        chosen = np.argsort(market.owners)[: len(places)]
        has_one = chosen < len(points)
        cost = ((places[has_one] - points[chosen[has_one]]) ** 2).sum()
        enough = max(
            _SHARE * cost / count, _LEAST_STEP * size, market.prices.max() * _LEAST_STEP / count
        )
        if step <= 2 * enough or not cost:
            return np.where(has_one, chosen, -1)
        step = max(step / _SCALING, enough)


def _padded(places: Array, heights: Array, count: int) -> Array:
    rows = np.tile([0.0, 0.0, 0.0, np.nan, 0.0], (count, 1))
    rows[: len(places)] = np.column_stack([places, heights, np.ones(len(places))])
    return rows
