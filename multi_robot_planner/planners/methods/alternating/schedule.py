"""The rho schedule, with each stage's matrices factorised once and cached."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ....backends.interface import Stage
from .basis import Basis

STAGE_LENGTH = 4  # iterations
_LIMIT_GAIN = 1.15  # the most of an excess that one step takes away; from 4/3 it could oscillate
_INERTIA = 0.15
_LAST_GROWTH = 1e6  # beyond it, the matrices are badly conditioned
# A push bends a trajectory over this share of its duration at first, with the usual spans. The
# width falls with these powers of the spans and of rho's growth, to a least share of a span.
_WIDEST, USUAL_SPANS = 0.16, 14
_SPANS_POWER, _GROWTH_POWER, _NARROWEST = 0.4, 0.117, 0.55


def factorise(
    basis: Basis, rho: float, weights: tuple[float, float, float], orders: tuple[int, ...]
) -> Stage:
    """Invert stiffness * Q + weight * P'P, with the end states eliminated.

    `weights` are the stiffness, that weight, and the one for the fleet's mean. `orders` are those
    of the limits.
    """
    (bending, shapes), (stiffness, weight, mean_weight) = basis.modes, weights
    solve = (shapes / (stiffness * bending + weight)) @ shapes.T
    mean = (shapes / (stiffness * bending + mean_weight)) @ shapes.T - solve
    responses = (basis.rates[order] @ solve @ basis.rates[order].T for order in orders)
    gains = [_LIMIT_GAIN / np.abs(each).sum(1).max() for each in responses]
    return Stage(rho, basis.padded([solve, mean]), np.array(gains, float))


@lru_cache(maxsize=1024)
def stage_for(
    basis: Basis, growth: float, gain: float, mean_share: float, orders: tuple[int, ...]
) -> Stage:
    """The stage at which rho has grown by `growth`.

    A push bends a trajectory over a `width` of time, which narrows slowly as rho grows. Rho is
    set so that a lone contact is pushed out by the fraction `gain` of its depth.
    """
    growth = min(growth, _LAST_GROWTH)
    widest = _WIDEST * (USUAL_SPANS / basis.spans) ** _SPANS_POWER
    width = max(widest / growth**_GROWTH_POWER, _NARROWEST / basis.spans)
    stiffness = max(growth * (width / widest) ** 4, 1.0)
    weight = stiffness / (width**4 * len(basis.sample))
    bending, shapes = basis.modes
    response = ((basis.sample @ shapes) ** 2 @ (1 / (stiffness * bending + weight))).max()
    weights = stiffness, weight, mean_share * weight
    return factorise(basis, float(gain / (2 * response)), weights, orders)._replace(
        inertia=_INERTIA
    )
