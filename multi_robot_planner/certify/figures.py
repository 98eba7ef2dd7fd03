"""How close a plan comes to its rules.

Each figure is found by the proof itself: a bound that samples show to be broken is tightened by
the worst violation until it holds. So the figures are true in continuous time, to 0.1 mm or mm/s.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..geometry.bezier import bernstein, derivative, gram
from ..model.clearance import clearances
from ..model.limits import ACCEL, GRAVITY, LIMITS, MIN_THRUST, SPEED, THRUST_LIMITS, Limit
from ..model.margins import Bodies, Relaxed, shape_id
from ..model.problem import TOUCH, Problem
from ..runtime.arrays import Array
from ..runtime.errors import listed
from .deviation import Deviation, deviations
from .hull import PRECISION
from .motion import check_limit
from .obstacles import check_obstacles
from .pairs import check_pairs
from .proof import AMOUNT, MOST_FINDINGS, Curves, Proof
from .thrust import check_thrust_limit
from .unicycle import check_along_heading

_SAMPLES = 9  # for a first bound
_MOST_NAMED = 8  # relaxed margins
_NODES = 16  # of Gauss's rule, for the length of a piece


@dataclass(frozen=True)
class Extreme:
    """A least or a largest value, whose it is, and when (s). `other` is a robot or an obstacle."""

    value: float
    robot: str
    other: str | None
    time: float


@dataclass(frozen=True)
class RelaxedMargin:
    """A pair that keeps less margin (m) than it should, since a start or goal has no more."""

    robot: str
    other: str
    kept: float
    wanted: float

    def __str__(self) -> str:
        return f"{self.robot} keeps {self.kept:.3f} of {self.wanted:.3f} m from {self.other}"


class Costs(NamedTuple):
    """Of a robot's whole motion: its length in m, and the integrals of two squared norms.

    `effort` is that of acceleration, in m²/s³, and `jerk` is in m²/s⁵. Jumps do not count.
    """

    length: float
    effort: float
    jerk: float


@dataclass(frozen=True)
class Figures:
    """Clearances are in m between the bodies, so they include the margins. None means no pair.

    `peaks` is by the key of a limit: speed and acceleration, and every other that a robot has.
    `costs` and `deviations` are by the name of the robot.
    """

    robot_clearance: Extreme | None = None
    obstacle_clearance: Extreme | None = None
    peaks: dict[str, Extreme] = field(default_factory=dict)
    relaxed_margins: tuple[RelaxedMargin, ...] = ()
    costs: dict[str, Costs] = field(default_factory=dict)
    deviations: dict[str, Deviation] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = [
            f"least clearance {what}: {round(each.value, 4) + 0.0:.4g} m, "
            f"{each.robot} and {each.other} at t = {each.time:.2f} s"
            for what, each in (
                ("between robots", self.robot_clearance),
                ("to obstacles", self.obstacle_clearance),
            )
            if each is not None
        ]
        lines += [
            f"{'least' if limit is MIN_THRUST else 'peak'} {limit.quantity}: "
            f"{round(each.value, 4):.4g} {limit.unit}, "
            f"{each.robot} at t = {each.time:.2f} s"
            for limit in LIMITS + THRUST_LIMITS
            if (each := self.peaks.get(limit.key))
            and (limit in (SPEED, ACCEL, MIN_THRUST) or each.value > PRECISION)
        ]
        if self.deviations:
            name, worst = max(self.deviations.items(), key=lambda each: each[1].largest)
            lines.append(
                f"largest deviation: {round(worst.largest, 4):.4g} m, "
                f"{name} at t = {worst.time:.2f} s"
            )
        if each_rms := [(d.rms, name) for name, d in self.deviations.items() if d.rms is not None]:
            whole, (most, name) = np.sqrt(np.mean([r * r for r, _ in each_rms])), max(each_rms)
            lines.append(
                f"RMS deviation: {round(whole, 4):.4g} m; "
                f"the most is {round(most, 4):.4g} m, {name}"
            )
        if self.relaxed_margins:
            lines.append(f"margin relaxed: {describe_margins(self.relaxed_margins)}")
        return "\n".join(lines)


def describe_margins(margins: tuple[RelaxedMargin, ...]) -> str:
    return listed([str(each) for each in margins], _MOST_NAMED, "; ")


def relaxed_margins(problem: Problem) -> tuple[RelaxedMargin, ...]:
    """The narrowest first. An obstacle of many shapes is named once."""
    relaxed, names = problem.relaxed, problem.names
    found: dict[tuple[int, str], tuple[float, float]] = {}
    robots = np.repeat(np.arange(len(problem)), np.diff(relaxed.first))
    for i, j, distance in zip(robots.tolist(), relaxed.others, relaxed.distances, strict=True):
        pair = [i, j] if j >= 0 else [i]
        kept, wanted = distance - problem.radius[pair].sum(), problem.margin[pair].sum()
        if kept < wanted - TOUCH and not 0 <= j < i:
            other = names[j] if j >= 0 else problem.world.describe(int(shape_id(j)))
            found[i, other] = min(found.get((i, other), (np.inf, 0.0)), (kept, wanted))
    margins = [
        RelaxedMargin(names[i], other, *map(float, pair)) for (i, other), pair in found.items()
    ]
    return tuple(sorted(margins, key=lambda each: each.kept))


def measure(problem: Problem, curves: Curves) -> Figures:
    times = np.linspace(0.0, curves.times.max(), _SAMPLES)
    gaps = clearances(problem, curves.pieces.sample(times)[..., :3], times)
    between, around = (float(each.min()) for each in gaps)
    names, world, proof = problem.names, problem.world, Proof.about(curves)

    def bodies(extra: float) -> Bodies:
        return Bodies(problem.radius + extra, problem.downwash, Relaxed.none(len(problem)))

    def least(
        sampled: float, check: Callable[[float], None], name: Callable[[int], str]
    ) -> Extreme | None:
        if sampled == np.inf:
            return None
        value, robot, other, time = _tightest(-sampled, lambda bound: check(-bound), proof)
        return Extreme(-value, names[robot], name(other), time)

    peaks = {
        limit.key: _peak(problem, limit, curves, proof)
        for limit, bounds in problem.stated_limits.items()
        if limit in (SPEED, ACCEL) or bounds.min() < np.inf
    }
    peaks |= {limit.key: _thrust_peak(problem, limit, curves, proof) for limit in problem.thrust}
    guided = np.flatnonzero(problem.follows | (problem.corridor < np.inf))
    found = deviations(problem, curves, guided, np.full(len(problem), PRECISION / 2))
    return Figures(
        least(between, lambda gap: check_pairs(bodies(gap / 2), curves, proof), names.__getitem__),
        least(
            around, lambda gap: check_obstacles(world, bodies(gap), curves, proof), world.describe
        ),
        peaks,
        relaxed_margins(problem),
        dict(zip(names, map(Costs._make, _costs(curves).tolist()), strict=True)),
        {names[i]: each for i, each in found},
    )


def _costs(curves: Curves) -> Array:
    rates, (nodes, weights) = curves.points[..., :3], np.polynomial.legendre.leggauss(_NODES)
    rates = derivative(rates, curves.durations)
    velocities = np.tensordot(rates, bernstein(rates.shape[1] - 1, (nodes + 1) / 2), (1, 1))
    means = [np.sqrt(np.einsum("pan,pan->pn", velocities, velocities)) @ weights / 2]
    for _ in range(2):
        rates = derivative(rates, curves.durations)
        means.append(np.einsum("pka,pka->p", gram(rates.shape[1] - 1) @ rates, rates))
    return np.add.reduceat(np.transpose(means * curves.durations), curves.first[:-1])


def _thrust_peak(problem: Problem, limit: Limit, curves: Curves, proof: Proof) -> Extreme:
    """Among the robots that have the limit."""
    others = np.where(np.isfinite(problem.thrust[limit]), 0.0, np.inf)
    value, robot, _, time = _tightest(
        0.0, lambda bound: check_thrust_limit(limit, others + bound, curves, proof), proof
    )
    value = GRAVITY - value if limit is MIN_THRUST else max(value, 0.0)
    return Extreme(value, problem.names[robot], None, time)


def _peak(problem: Problem, limit: Limit, curves: Curves, proof: Proof) -> Extreme:
    along = np.array([limit in kind.limits_along_heading for kind in problem.kinds])
    rates = curves.points
    for _ in range(limit.order):
        rates = derivative(rates, curves.durations)
    middles = bernstein(rates.shape[1] - 1, np.array(0.5)) @ rates
    sampled = float((limit.demand(middles) * ~along[curves.pieces.owners()]).max())

    def check(bound: float) -> None:
        check_limit(limit, np.where(along, np.inf, bound), curves, proof)
        check_along_heading(limit, np.where(along, bound, np.inf), curves, proof)

    value, robot, _, time = _tightest(sampled, check, proof)
    return Extreme(max(value, 0.0), problem.names[robot], None, time)


def _tightest(
    reached: float, check: Callable[[float], None], proof: Proof
) -> tuple[float, int, int, float]:
    """The largest value of what `check` bounds, given one that is reached; then who and when."""
    bound, worst = reached - PRECISION / 2, (reached, 0, 0, 0.0)
    while True:
        check(bound)
        if not len(found := proof.take()):
            return worst
        _, robot, other, time, amount = found[found[:, AMOUNT].argmax()].tolist()
        worst = bound + amount, int(robot), int(other), time
        if len(found) < MOST_FINDINGS:
            return worst
        bound += amount + PRECISION
