"""One robot's shortest way round the obstacles, from one of its stops to the next."""

from __future__ import annotations

import math

import numpy as np

from ....model.limits import Z
from ....runtime.arrays import Array
from ..tracks import Body
from .polyline import length_of, simplified, taut
from .proposals import Proposer
from .way import Way
from .workspace import WORK_PER_CALL, WORK_PER_VERTEX, Workspace

_FAITHFUL = 0.15  # radii by which a polyline may stray from the trajectory that it stands for
_ROUNDABOUT = 1.05  # times the straight line, from which another way round obstacles is sought


class Hop:
    """`followed` is the polyline of some `samples`, such as those of a certified trajectory."""

    def __init__(self, shared: Workspace, body: Body, way: Way, samples: Array) -> None:
        self._shared, self.way, self.proposer = shared, way, Proposer(shared, way)
        self.least_ticks = math.inf  # without slowing for bends
        self.shortest = self.followed = way.tops
        if way.setting.is_vertical:
            self._consider(way.tops)
        elif (way.tops[:, Z] <= way.setting.box[1, Z]).all():
            self._learn_way(body, samples)

    def _learn_way(self, body: Body, samples: Array) -> None:
        way, box = self.way, self.way.setting.box
        cruise = samples[samples[:, Z] >= box[0, Z]] if way.setting.pads.any() else samples
        samples = np.vstack([way.tops[0], cruise.clip(*box), way.tops[1]])
        self.followed = simplified(way.sight, samples, box, _FAITHFUL * way.radius)
        self._shared.work += WORK_PER_VERTEX * len(samples) // 4
        has_way = self._pull_taut(self.followed) or self._consider(self.followed)
        if has_way and length_of(self.shortest) <= _ROUNDABOUT * length_of(way.tops):
            return
        in_plane = has_way and not way.mobility.turn
        if len(found := self.proposer.alone(body, self.shortest, in_plane)):
            self._pull_taut(found)

    def _pull_taut(self, samples: Array) -> bool:
        """With room to round its corners, if there is none otherwise."""
        way = self.way
        for sight in (way.sight, way.roomy):
            vertices = taut(way.roomy, simplified(sight, samples, way.setting.box, np.inf))
            self._shared.work += WORK_PER_CALL + 20 * WORK_PER_VERTEX * (len(vertices) - 2)
            if self._consider(vertices):
                return True
        return False

    def _consider(self, vertices: Array) -> bool:
        """Whether the polyline is clear."""
        self._shared.work += WORK_PER_CALL + WORK_PER_VERTEX * len(vertices)
        layout = self.way.lay_out(vertices)
        if layout and layout.arrival < self.least_ticks:
            self.shortest, self.least_ticks = vertices, layout.arrival
        return layout is not None
