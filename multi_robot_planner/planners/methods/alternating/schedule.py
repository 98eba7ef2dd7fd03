"""The rho schedule, with each stage's matrices factorised once and cached."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ....backends.interface import BAND, ORDER, SAMPLES, Stage
from ....runtime.arrays import Array
from .basis import FREE, SMOOTHING, Basis, basis_for, cholesky, solved

STAGE_LENGTH = 4  # iterations
_INERTIA = 0.15
_LAST_GROWTH = 1e6  # beyond it, the matrices are badly conditioned
# A push bends a trajectory over a width of time. That falls with this power of rho's growth, to a
# least share of a span.
_GROWTH_POWER, _NARROWEST = 0.117, 0.55
# Limits of one order share its weight in the matrix. Together they may pull 4/3 as hard as that.
_SHARED = 0.75
_LIMIT_SHARES = 1.0, 0.7, 0.7, 0.1  # by order: a limit's weight, beside that on the samples
# Alone: the share of a ramp over which jerk is felt, and the weight of the bounds.
_JERK_RAMP, _BOUND_WEIGHT = 0.3, 2.0
_LONG = 120  # spans; a longer spline responds to a push as this one does

Weights = tuple[float, float, tuple[float, ...]]  # on the bending, the samples, and each derivative


def _factor(basis: Basis, weights: Weights) -> Array:
    stiffness, weight, by_order = weights
    band = stiffness * basis.bending + weight * basis.gram
    for squares, each in zip(basis.squared_rates, by_order, strict=False):
        band += each * squares
    return cholesky(band, basis)


def factorised(basis: Basis, weights: Sequence[Weights]) -> Array:
    """As `Stage.factors`."""
    tables = np.zeros((len(weights), 2, basis.size, ORDER), np.float32)
    for (forwards, backwards), each in zip(tables[:, :, FREE], weights, strict=True):
        factor = _factor(basis, each)
        forwards[:, 0] = backwards[:, 0] = inverse = 1 / factor[0]
        for d in range(1, BAND + 1):
            forwards[d:, d] = -factor[d, :-d] * inverse[d:]
            backwards[:-d, d] = -factor[d, :-d] * inverse[:-d]
    return tables


@lru_cache(maxsize=1024)
def _response(basis: Basis, weights: Weights) -> float:
    """The most that a unit push moves its own place."""
    inverse, own = np.zeros((basis.size,) * 2), np.arange(basis.spans)[:, None] + np.arange(ORDER)
    inverse[FREE, FREE] = solved(_factor(basis, weights), np.eye(len(inverse[FREE])))
    return float(
        (basis.samples @ inverse[own[..., None], own[:, None]] * basis.samples).sum(2).max()
    )


def _for_limits(
    orders: tuple[int, ...], by_order: Sequence[float]
) -> tuple[tuple[float, ...], Array]:
    """The weights of the orders that are in use, and each limit's gain."""
    gains = [by_order[order] / max(_SHARED * orders.count(order), 1.0) for order in orders]
    used = tuple(weight * (order in orders) for order, weight in enumerate(by_order))
    return used if orders else (), np.array(gains, np.float32)


def usual_weight(widest: float) -> float:
    """On the samples, beside 1 on the bending, for a push to spread over so many spans."""
    return 1 / (SAMPLES * widest**4)


@lru_cache(maxsize=256)
def stage_for(
    basis: Basis,
    widest: float,
    growth: float,
    gain: float,
    mean_share: float,
    orders: tuple[int, ...],
) -> Stage:
    """The stage at which rho has grown by `growth`. `orders` are those of the limits.

    A push spreads over `widest` spans at first, and ever fewer as rho grows. Rho is set so that a
    lone contact is pushed out by the fraction `gain` of its depth. With a `mean_share` of 1, the
    fleet's mean has no step of its own.
    """
    growth = min(growth, _LAST_GROWTH)
    width = max(widest / growth**_GROWTH_POWER, _NARROWEST)
    stiffness = max(growth * (width / widest) ** 4, 1.0)
    weight = stiffness * usual_weight(width)
    usual = [share * SAMPLES * weight * width ** (2 * k) for k, share in enumerate(_LIMIT_SHARES)]
    by_order, gains = _for_limits(orders, usual)
    weights = [(stiffness, share * weight, by_order) for share in dict.fromkeys((1.0, mean_share))]
    response = _response(basis_for(_LONG) if basis.spans > _LONG else basis, weights[0])
    rho = gain / (2 * response)
    return Stage(rho, factorised(basis, weights), gains, SAMPLES * weight, _INERTIA)


def stage_alone(
    basis: Basis, closeness: float, width: float, ramp: float, orders: tuple[int, ...]
) -> Stage:
    """One without contacts, in which a limit reshapes a trajectory over `width` spans.

    A robot needs about `ramp` of them to reach its speed.
    """
    weight, ramps = SAMPLES * closeness, (min(width, ramp), min(width, _JERK_RAMP * ramp))
    by_order, gains = _for_limits(
        orders, [weight * width, *weight * np.cumprod([width, *ramps]) ** 2]
    )
    factors = factorised(
        basis, [(weight * SMOOTHING**4, closeness * (1 + _BOUND_WEIGHT), by_order)]
    )
    return Stage(0.0, factors, gains, _BOUND_WEIGHT * weight, 0.0, np.inf)
