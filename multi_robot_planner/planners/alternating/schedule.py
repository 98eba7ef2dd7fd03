"""The rho schedule, with each stage's matrices factorised once and cached."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.arrays import Array
from .basis import FREE, Basis

STAGE_LENGTH = 4  # iterations
_LAST_GROWTH = 1e6  # beyond it, the matrices are badly conditioned
# A push bends a trajectory over this share of its duration at first, with the usual spans. The
# width falls with these powers of the spans and of rho's growth, to a least share of a span.
_WIDEST, USUAL_SPANS = 0.14, 14
_SPANS_POWER, _GROWTH_POWER, _NARROWEST = 0.4, 0.11, 0.4


class Stage(NamedTuple):
    """The matrices act on the free coefficients of every robot and axis alike."""

    rho: float
    solve: Array  # the inverse of (cost + proximal term)
    solve_mean: Array  # what the joint method adds to it for the fleet's mean
    limit_gains: dict[int, float]  # by the order of the derivative


def factorise(
    basis: Basis, rho: float, stiffness: float, weight: float, mean_weight: float
) -> Stage:
    """Invert stiffness * Q + weight * P'P, with the end states eliminated."""
    cost, gram = stiffness * basis.bending[FREE, FREE], basis.gram[FREE, FREE]
    solve = np.linalg.inv(cost + weight * gram)
    gains = {
        order: 1 / float(np.abs(rate[:, FREE] @ solve @ rate[:, FREE].T).sum(1).max())
        for order, rate in enumerate(basis.rates[1:], 1)
    }
    return Stage(rho, solve, np.linalg.inv(cost + mean_weight * gram) - solve, gains)


@lru_cache(maxsize=512)
def stage_for(basis: Basis, growth: float, gain: float, mean_share: float) -> Stage:
    """The stage at which rho has grown by `growth`.

    A push bends a trajectory over a `width` of time, which narrows slowly as rho grows. Rho is
    set so that a lone contact is pushed out by the fraction `gain` of its depth.
    """
    growth = min(growth, _LAST_GROWTH)
    widest = _WIDEST * (USUAL_SPANS / basis.spans) ** _SPANS_POWER
    width = max(widest / growth**_GROWTH_POWER, _NARROWEST / basis.spans)
    stiffness = max(growth * (width / widest) ** 4, 1.0)
    weight = stiffness / (width**4 * len(basis.sample))
    stage = factorise(basis, 0.0, stiffness, weight, mean_share * weight)
    sample = basis.sample[:, FREE]
    response = ((sample @ stage.solve) * sample).sum(1).max()
    return stage._replace(rho=float(gain / (2 * response)))
