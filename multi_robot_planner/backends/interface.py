"""What an optimiser asks of a back end, and the arrays that both back ends work on.

One iteration has three parts.

Contacts. Time is cut into windows, one for each span of the spline, with eight samples joined by
straight steps. A pair has at most one contact in a window: its closest approach. With depth d below
radii plus buffer, the push is rho * d along the normal. A remembered contact first updates its
multiplier, m = max(0, keep * m + rho * d), and pushes with m + rho * d. Of the obstacles, only the
deepest on each side of a robot pushes, so that a cloud acts as the surface that it shows.

Forces. Each robot adds up its pushes, the like for its limits, its multipliers and its bending.

Steps. The force is solved for a change of the coefficients, which is capped and clamped.

All is in single precision. Places are measured from each robot's anchor, which is about its start,
and what changes is only the deviation from its reference. So far-off worlds lose nothing.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..model.limits import LIMITS
from ..model.margins import Relaxed
from ..runtime.arrays import Array

ORDER = 6  # coefficients that shape one span
HIGHEST_DERIVATIVE = max(limit.order for limit in LIMITS)
SAMPLES = 8  # in a window
SIDES = 6  # of a robot
SLOTS = 8  # multipliers that a robot keeps per window; further contacts act as plain penalties
# Of a body, after its anchor: the safe radius, 1/downwash, m to keep spare, its longest step, and
# how far from its centre a contact may begin, sideways and vertically.
RADIUS, SQUASH, BUFFER, LONGEST_STEP, REACH, HEIGHT, BODY_COLUMNS = range(3, 10)
# Of a spline. LOW and HIGH bound the deviation, and MEASURED is the one before the last step.
REFERENCE, LOW, HIGH, DEVIATION, MEASURED, MULTIPLIER, FORCE, SPLINE_ROWS = range(8)


class Windows(NamedTuple):
    weights: Array  # (windows, ORDER + 1, SAMPLES); the last row is the share of the buffer to keep
    shares: Array  # (windows, SAMPLES + 1, 8): the weights by sample; the last sample is repeated


class Cells(NamedTuple):
    """A grid over two axes, for the low corners of the robots' boxes. Edge cells are endless."""

    along: int  # the axis of its rows
    across: int
    columns: int
    rows: int
    left: float
    bottom: float
    density: float  # cells in a metre


class Surroundings(NamedTuple):
    origin: Array  # from which anchors and the tree are measured, in double precision
    shapes: Array  # as the world has them
    tree: Array  # (nodes / 8, 6, 8): group k has the boxes of nodes 8k to 8k + 7
    relaxed: Relaxed


class Operators(NamedTuple):
    """A matrix has a row for each coefficient that it acts on, and `width` columns."""

    matrices: Array  # to a derivative and back to a force: for bending, and then for each limit
    exempt: Array  # (limits, 2, 3): the box of values that do not count
    bounds: Array  # (limits, robots)


class Task(NamedTuple):
    """The fixed inputs, on the host. `width` is the number of coefficients, padded."""

    bodies: Array  # a row per robot
    splines: Array  # (robots, SPLINE_ROWS, 3, width), which the back end takes over
    windows: Windows
    cells: Cells
    surroundings: Surroundings
    operators: Operators
    keep: float  # the share of a multiplier that outlives an iteration
    remembers: bool  # whether each contact has a multiplier, and not each coefficient


class Stage(NamedTuple):
    """What changes with rho."""

    rho: float
    solve: Array  # two matrices: for a robot's own force, and for the fleet's mean force
    limit_gains: Array  # one for each limit
    inertia: float = 0.0  # the share of a robot's last step that is added to its next
    step_share: float = 1.0  # of its longest step, that a robot may take


class Iteration(Protocol):
    def restart(self, deviations: Array) -> None:
        """From these, shape (robots, 3, width), with every multiplier zero."""

    def iterate(self, stage: Stage, count: int, enough: float) -> tuple[int, float]:
        """Returns the iterations done, and the largest penetration that the last one found.

        It may do fewer than `count`, as when that is below `enough`.
        """

    def penetrations(self) -> Array:
        """The largest share of its buffer that each robot had used up; above 1 it overlapped."""

    def deviations(self) -> Array:
        """Those for which the penetrations were found."""


class Backend(Protocol):
    name: str

    def iteration(self, task: Task) -> Iteration: ...
