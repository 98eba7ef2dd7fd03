"""What an optimiser asks of a back end, and the arrays that both back ends work on.

One iteration has three parts.

Contacts. Time is cut into windows, one for each span of the spline, with eight samples joined by
straight steps. A pair has at most one contact in a window: its closest approach. With depth d below
radii plus buffer, the push is rho * d along the normal. A remembered contact first updates its
multiplier, m = max(0, keep * m + rho * d), and pushes with m + rho * d. Of the obstacles, only the
deepest on each side of a robot pushes, so that a cloud acts as the surface that it shows.

Forces. Each robot adds up its pushes, the like for its limits, and the pull of its cost. That is
the size of its deviation if it has a closeness, and otherwise the bending of the deviation.

Steps. The force is solved for a change of the free coefficients, which is capped and clamped. Each
robot has its own clock: its coefficients from FREE_END on stay as they are. One factor serves them
all, since the Cholesky factor of a leading block is the leading block of the factor.

All is in single precision. Places are measured from each robot's anchor, which is about its start,
and what changes is only the deviation from its reference. So far-off worlds lose nothing.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..model.margins import Relaxed
from ..runtime.arrays import Array

ORDER = 6  # coefficients that shape one span
FIXED = 3  # coefficients at the start, which set the position, velocity and acceleration
BAND = ORDER - 1  # diagonals on each side of the main one
NO_LIMIT = 1e30
SAMPLES = 8  # in a window
SIDES = 6  # of a robot
SLOTS = 8  # multipliers that a robot keeps per window; further contacts act as plain penalties
# Of a body, after its anchor: the safe radius, 1/downwash, m to keep spare, its longest step, and
# how far from its centre a contact may begin, sideways and vertically.
RADIUS, SQUASH, BUFFER, LONGEST_STEP, REACH, HEIGHT = range(3, 9)
FREE_END, CLOSENESS, BODY_COLUMNS = range(9, 12)
# Of a spline. OFFSET is that of the reference from the middle of its corridor. LOW and HIGH bound
# the deviation, and MEASURED is the one before the last step. The multipliers come last: for the
# bounds, for the pushes, and then one for each limit.
OFFSET, LOW, HIGH, REFERENCE, DEVIATION, MEASURED, FORCE, REACTION, MULTIPLIER = range(9)
# Of the matrices: to the derivative of each order, and back; and then those of the two costs.
TRANSPOSED, ACCEL_GRAM, DISTANCE, MATRICES = 4, 8, 9, 10
# Of a limit, after the low and high corner of the values that do not count. See `Limit`.
LIFT, WIDENING, LIMIT_ORDER, LIMIT_COLUMNS = range(6, 10)
PENETRATION, WINDOW, EXCESS, RESIDUALS = range(4)


class Windows(NamedTuple):
    weights: Array  # (windows, ORDER, SAMPLES)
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
    """A limit of order 0 is a corridor. The others bound derivatives of the whole spline."""

    matrices: Array  # (MATRICES, 2 * BAND + 1, width): entry (k, k + d) is at [BAND + d, k]
    limits: Array  # (limits, LIMIT_COLUMNS)
    bounds: Array  # (robots, limits)


class Given(NamedTuple):
    """In double precision, with the shape (size, robots, 3), and from each robot's start."""

    reference: Array
    low: Array  # bounds on each coefficient, or on all of a robot's
    high: Array
    offset: Array | None
    shifts: Array  # (robots, 3): each start, from its anchor


class Task(NamedTuple):
    """The fixed inputs, on the host. `width` is the number of coefficients, padded."""

    bodies: Array  # a row per robot
    splines: Array  # (robots, rows, 3, width), all zero, for the back end to use
    windows: Windows
    cells: Cells
    surroundings: Surroundings
    operators: Operators
    keep: float  # the share of a contact's multiplier that outlives an iteration
    limit_keep: float  # and that of a limit's
    remembers: bool  # whether each contact has a multiplier, and not each coefficient


class Stage(NamedTuple):
    """What changes with rho."""

    rho: float  # with 0, contacts are not looked for
    # (1 or 2, 2, size, ORDER): for a robot's own force, and for the fleet's mean force if that has
    # a step. Forwards and then backwards, the weights of a value and of the results before it.
    factors: Array
    limit_gains: Array  # one for each limit
    bound_gain: float
    inertia: float = 0.0  # the share of a robot's last step that is added to its next
    step_share: float = 1.0  # of its longest step, that a robot may take


class Iteration(Protocol):
    def restart(self, coefficients: Array) -> None:
        """From these, with every multiplier zero."""

    def revise(self, robots: Array, bodies: Array, bounds: Array) -> None:
        """Other rows for some robots, for which what was `Given` may have changed too."""

    def iterate(self, stage: Stage, count: int, enough: float) -> tuple[int, float]:
        """Returns the iterations done, and the largest penetration that the last one found.

        It may do fewer than `count`, as when that is below `enough`.
        """

    def residuals(self) -> Array:
        """For each robot, shape (RESIDUALS, robots), as the last iteration found them.

        PENETRATION is the largest share of its buffer that it had used up; above 1 it overlapped.
        That was in WINDOW. EXCESS is the largest share by which it was over a limit.
        """

    def coefficients(self) -> Array:
        """Those for which the residuals were found."""


class Backend(Protocol):
    name: str

    def iteration(self, task: Task, given: Given) -> Iteration: ...
