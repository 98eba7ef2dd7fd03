"""Running the fleet's common clock as fast as every robot's limits allow.

All robots share the clock, so who is where together, and hence clearance, does not change.
"""

from __future__ import annotations

import numpy as np

from ...geometry.bezier import bernstein, interpolation
from ...model.limits import ACCEL, Limits
from ...model.pieces import Pieces
from ...runtime.arrays import Array
from ..core.budget import Budget
from ..core.gate import Gate
from ..motion.braking import Braking
from ..motion.jerk import jerk_limited, window_and_limits
from .corridors import arrival_points

_FASTEST = 1e3  # spans a second
_ALLOWANCES = (0.4, 0.12, 0.03, 0.005)  # radii by which limiting the jerk may move a robot, in turn


def submit_paced(
    gate: Gate, braking: Braking, points: Array, limits: Limits, budget: Budget, method: str
) -> bool:
    """Whether the splines of `paced` are proved, after any braking and with any jerk limited."""
    problem = braking.problem_at_rest
    if problem.smoothness.max() <= 1:
        return gate.submit(braking.then(paced(points, limits)), method)
    for allowance in _ALLOWANCES:
        budget.spend("limiting the jerk")
        window, gentle = window_and_limits(problem, limits, allowance)
        if gate.submit(braking.then(jerk_limited(problem, paced(points, gentle), window)), method):
            return True
    return False


def paced(points: Array, limits: Limits) -> Pieces:
    """Quartic pieces for quadratic B-splines with these control points, (robots, spans + 2, 3).

    They keep within max_accel and every limit on velocity.
    """
    spans = np.maximum(arrival_points(points), 1)
    points = points[:, : spans.max() + 2]
    rates = np.sqrt(_squared_rates(points, limits))
    durations = 2 / (rates[:-1] + rates[1:])
    # Within a span the rate changes evenly, so the spline's parameter is quadratic in time.
    nodes, fit = interpolation(4)
    early = (rates[:-1] * durations)[:, None]
    weights = fit @ bernstein(2, early * nodes + (1 - early) * nodes**2)
    middle = points[:, 1:-1]
    before, after = (points[:, :-2] - middle) / 2, (points[:, 2:] - middle) / 2
    curves = np.zeros((*middle.shape[:2], 5, 4))
    curves[..., :3] = weights[..., :1] * before[:, :, None] + weights[..., 2:] * after[:, :, None]
    curves[..., :3] += middle[:, :, None]
    kept = np.arange(len(durations)) < spans[:, None]
    return Pieces(
        np.cumsum([0, *spans]), np.broadcast_to(durations, kept.shape)[kept], curves[kept]
    )


def _squared_rates(points: Array, limits: Limits) -> Array:
    """The square x of the clock's rate at each knot: a ceiling, then passes to reach it gently.

    In a span with second difference b and slope at most p, acceleration is at most
    b max(x) + p |change of x| / 2.
    """
    steps = np.diff(points, axis=1)
    lengths = np.linalg.norm(steps, axis=2)
    slope = np.maximum(lengths[:, :-1], lengths[:, 1:]) + 1e-15
    bend = np.linalg.norm(np.diff(steps, axis=1), axis=2) + 1e-15
    max_accel = limits[ACCEL][:, None]
    ceiling = (max_accel / bend).min(0, initial=_FASTEST**2)
    for limit, bounds in limits.items():
        if limit.order == 1:
            rates = (bounds[:, None] / (limit.demand(steps) + 1e-15)).min(0)
            ceiling = np.minimum(ceiling, np.minimum(rates[:-1], rates[1:]) ** 2)
    squares = np.minimum(np.append(ceiling, ceiling[-1]), np.insert(ceiling, 0, ceiling[0]))
    base, carry = (max_accel / (bend + slope / 2)).T.copy(), (slope / (2 * bend + slope)).T.copy()
    for span in range(len(ceiling)):
        squares[span + 1] = min(squares[span + 1], (base[span] + carry[span] * squares[span]).min())
    for span in reversed(range(len(ceiling))):
        squares[span] = min(squares[span], (base[span] + carry[span] * squares[span + 1]).min())
    return np.asarray(squares)
