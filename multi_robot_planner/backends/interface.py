"""What the optimisers need from a back end: an array module, and the contact kernel."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from ..model.arrays import Array
from ..model.margins import Relaxed

SLOTS = 12  # multipliers that a robot keeps per window; further contacts act as plain penalties
RADIUS, SQUASH, BUFFER = range(3)  # of a body: its safe radius, 1/downwash, and m to keep spare


class Scene(NamedTuple):
    """The fixed inputs of the contact kernel, on the host."""

    bodies: Array  # a row per robot, with the columns above
    fade: Array  # (windows, samples): the share of the buffer that applies, less near the ends
    shapes: Array
    tree: Array
    relaxed: Relaxed
    remember: bool = False  # whether each contact keeps a multiplier of its own


class Contacts(Protocol):
    """Finds where robots are too close, and pushes them apart.

    Time is cut into windows of a few samples, joined by straight steps. A pair has at most one
    contact in a window: its closest approach. With depth d below radii plus buffer, the push is
    rho * d along the normal, shared between the two samples of that step. A remembered contact
    first updates its multiplier, m = max(0, keep * m + rho * d), and pushes with m + rho * d.
    """

    def __call__(self, positions: Any, rho: float, keep: float) -> tuple[Any, Any]:
        """Pushes shaped like `positions`, (windows, samples, robots, 3), and penetrations.

        A robot's penetration is the largest share of its buffer that it has used up, so above 1 it
        overlaps. Both arrays are valid until the next call.
        """

    def forget(self) -> None:
        """Set every contact's multiplier to zero."""


class Backend(Protocol):
    name: str
    xp: Any  # numpy or cupy
    check_every: int  # iterations between looks at the residual, which make the host wait

    def contacts(self, scene: Scene) -> Contacts: ...

    def to_host(self, array: Any) -> Array: ...
