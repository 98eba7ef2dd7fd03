"""What a range sensor can see. Every robot of a fleet carries the same kind."""

from __future__ import annotations

import math
from typing import NamedTuple

RAY_SPACING = 0.04  # rad between neighbouring rays of the simulated sensors


class Lidar(NamedTuple):
    """It looks all round, between two elevations. Nearer than `blind_range`, all counts as seen."""

    range: float
    ray_spacing: float = RAY_SPACING
    lowest: float = -math.pi / 2
    highest: float = math.pi / 2
    blind_range: float = 0.0


class Mounting(NamedTuple):
    """A sensor's pose on its robot, and the m above the floor within which a point is the floor."""

    pose: tuple[float, ...] = (0.0,) * 6
    floor_clearance: float = 0.05


USUAL_MOUNTING = Mounting()
