"""What the routers of a fleet share."""

from __future__ import annotations

import numpy as np

from ..tracks import Tracks
from .roadmaps import Roadmaps

WORK_PER_CALL = 35_000  # of a kernel, with the Python round it
_MOST_WORDS = 1 << 22  # in all the sets of one search


class Workspace:
    """A route must arrive by the first of the `deadlines`, in ticks, and end by the second."""

    def __init__(
        self, tracks: Tracks, roadmaps: Roadmaps, deadlines: tuple[int, int], seed: int
    ) -> None:
        self.roadmaps = roadmaps
        self.tracks, self.deadlines, self.random = tracks, deadlines, np.random.default_rng(seed)
        self.sets = np.empty(_MOST_WORDS, np.uint64)
        self.work = 0  # counted, and not timed, so that a seed repeats; a unit is about 1 ns
