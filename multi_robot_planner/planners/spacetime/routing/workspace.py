"""What the routers of a fleet share."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ....runtime.arrays import Array
from ...core.budget import Budget
from ..tracks import Tracks
from .roadmaps import Roadmaps

WORK_PER_CALL, WORK_PER_VERTEX = 42_000, 2_500  # of a kernel with the Python round it; of a path
_MOST_WORDS = 1 << 26  # in all the sets of one search; only what is used takes memory


@dataclass
class Workspace:
    tracks: Tracks
    tick: float  # s
    deadlines: tuple[int, int]  # ticks by which a route must arrive, and its last turn must end
    roadmaps: Roadmaps
    budget: Budget
    random: np.random.Generator
    sets: Array = field(default_factory=lambda: np.empty(_MOST_WORDS, np.uint64))
    needs_routes: bool = True  # False while a robot that finds none can keep what it has
    work: int = 0  # counted, and not timed, so that a seed repeats; a unit is about 1 ns
