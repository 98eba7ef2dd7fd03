"""How each attempt of an optimiser differs from the one before."""

from __future__ import annotations

from typing import NamedTuple

from ....model.problem import Problem
from ...motion.lift import on_pads
from ...motion.timing import straight_distances

_CYCLE = 6  # levels, after which the spans and the pace start over, with other random bends
_BUFFERS = (0.08, 0.08, 0.04, 0.15, 0.02)  # of the radius, by level; it covers what samples miss
_WILDER, _WILDEST = 2.0, 7  # the first guess's spread grows by so much, for so many levels

# The usual spans suit a way of this many radii, and grow with a power of its length.
_USUAL_SPANS, _USUAL_LENGTH, _LENGTH_POWER = 14, 44, 0.4
# With the usual spans, a push at first spreads over so many, and that grows with a power of them.
_WIDEST, _SPANS_POWER = 2.24, 0.6
_FEWEST_SPANS, _FEWEST_WITH_LIMITS = 8, 12  # limits need spans for the ramps
_PAD_SPANS = 5  # more for a climb from a pad, and for a descent
_MOVING_SPANS = 1.5  # times as many, since a moving start is fixed over the first
_MOST_AT_FIRST, _SPAN_GROWTH, _MOST_SPANS = 60, 1.35, 120
_MOST_ROBOT_SPANS = 1e6  # for the whole fleet, which bounds the memory

# Rho grows by this share a stage, over a power of the level.
_FIRST_GROWTH, _GROWTH_DECAY = 1.8, 0.7
_PATIENCE, _MORE_PATIENCE = 60, 20  # iterations without progress, and more for each level
_LEISURE, _MORE_LEISURE = 1.1, 0.1  # times the straight time, which detours need
_STEERING, _LESS_STEERING = 0.85, 0.87  # of its limits that a moving robot's guess uses, and factor


class Effort(NamedTuple):
    """Each level up takes more spans, a slower schedule and a wilder first guess."""

    spans: int
    buffer: float
    growth: float
    patience: int
    leisure: float
    steering: float
    spread: float

    @property
    def widest(self) -> float:
        return float(_WIDEST * (self.spans / _USUAL_SPANS) ** _SPANS_POWER)

    @classmethod
    def at(cls, level: int, problem: Problem, limited: bool) -> Effort:
        phase = level % _CYCLE
        length = straight_distances(problem).max() / problem.safe_radius.mean()
        spans = max(
            _USUAL_SPANS * (length / _USUAL_LENGTH) ** _LENGTH_POWER,
            _FEWEST_WITH_LIMITS if limited else _FEWEST_SPANS,
        )
        spans = min(spans * (_MOVING_SPANS if problem.moving else 1), _MOST_AT_FIRST)
        spans = min(
            spans * _SPAN_GROWTH**phase, _MOST_ROBOT_SPANS / len(problem) + _FEWEST_WITH_LIMITS
        )
        return cls(
            spans=int(min(spans + _PAD_SPANS * on_pads(problem).any(1).sum(), _MOST_SPANS)),
            buffer=_BUFFERS[level % len(_BUFFERS)],
            growth=1.0 + _FIRST_GROWTH / (1 + level) ** _GROWTH_DECAY,
            patience=_PATIENCE + _MORE_PATIENCE * min(level, _CYCLE) + int(len(problem) ** 0.5),
            leisure=_LEISURE + _MORE_LEISURE * phase,
            steering=_STEERING * _LESS_STEERING**phase,
            spread=1.0 + _WILDER * (level % _WILDEST),
        )


class ClockEffort(NamedTuple):
    """The same where each robot has its own clock. The defaults are for a fleet of flights."""

    speed: float = 0.96  # the share of each limit on velocity that a flight uses
    accel: float = 0.86  # and of the others
    aim: float = 0.975  # of the limits, for the optimiser
    most: float = 0.995  # and for a plan
    slack: float = 0.15  # the share of the time that is added for those who are held up
    buffer: float = 0.1
    width: float = 1.4  # times the time for a dodge, over which a push spreads at first
    growth: float = 2.0
    patience: int = 30  # stages
    spread: float = 1.0
    leaves_pads_early: bool = False  # whatever a reference does

    @classmethod
    def at(cls, level: int, problem: Problem) -> ClockEffort:
        if not problem.follows.any():
            return cls()
        effort = _FOLLOWING[min(level, 1 + (level - 1) % (len(_FOLLOWING) - 1))]
        if not problem.follows.all():
            effort = effort._replace(slack=max(effort.slack, cls().slack), spread=1.0)
        return effort._replace(spread=effort.spread * (1 + level // len(_FOLLOWING)))


# At first all arrive on time and stay as near as they can. A tangle needs room and time.
_CLOSE = ClockEffort(
    aim=0.987, most=0.9995, slack=0.0, buffer=0.05, width=1.1, growth=1.6, spread=0.0
)
_FOLLOWING = (
    _CLOSE,
    _CLOSE._replace(width=2.5, spread=1.0, patience=40),
    ClockEffort(width=2.5, spread=2.0, patience=50),
    ClockEffort(0.85, 0.7, slack=0.5, buffer=0.03, width=1.8, patience=60, leaves_pads_early=True),
    ClockEffort(0.7, 0.5, slack=1.5, width=4.0, spread=4.0, patience=80, leaves_pads_early=True),
)
