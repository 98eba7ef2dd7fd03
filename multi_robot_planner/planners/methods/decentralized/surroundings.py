"""What an agent has heard of the others: everyone's envelope, and the paths that come near."""

from __future__ import annotations

import numpy as np

from ....model.margins import Bodies, Relaxed
from ....model.pieces import Pieces
from ....runtime.arrays import Array
from ...optimise.scvx.slabs import Others
from ...optimise.scvx.solver import SPARE
from ...optimise.scvx.unicycle import bulges, control_points
from .graph import Network
from .relay import Relay
from .rounds import Distributed

_BOXES = 4  # in an envelope, each round a part of the path
_SLACK = 2.0  # safe radii round a new envelope, within which the path may change unannounced


class Surroundings:
    """Two paths are near if their envelopes meet. Only then is each sent to the other's agent."""

    def __init__(self, index: int, network: Network, steps: int) -> None:
        self._index, self._network = index, network
        self._envelopes, self._paths = Relay(index, network), Relay(index, network)
        self._envelope = np.array([[np.inf] * 2 + [-np.inf] * 2] * _BOXES)
        self.tracks = np.zeros((len(network.names), steps + 1, 4))
        self.near = np.zeros(len(network.names), bool)

    def share(self, path: Array, height: float, reach: float, accel: float) -> Distributed[None]:
        """Until every agent has the exact paths that come within both `reach`es of its own."""
        places = control_points(path, height)[..., :2]
        parts = [each.reshape(-1, 2) for each in np.array_split(places, _BOXES)]
        needed = np.array([[*each.min(0) - reach, *each.max(0) + reach] for each in parts])
        outwards = np.array([-1, -1, 1, 1])
        if (needed * outwards > self._envelope * outwards).any():
            safe_radius = self._network.radius[self._index] + self._network.margin[self._index]
            self._envelope = needed + _SLACK * safe_radius * outwards
        self._envelopes.put(np.append(self._envelope, accel))
        yield from self._envelopes.exchange()
        records = self._envelopes.records
        boxes = np.array([records[j][:-1] for j in range(len(self.near))]).reshape(-1, 4)
        is_before = (boxes[:, None, :2] <= boxes[:, 2:]).all(2)
        pairs = (is_before & is_before.T).reshape(len(self.near), _BOXES, -1, _BOXES)
        meet = np.asarray(pairs.any((1, 3)))
        np.fill_diagonal(meet, False)
        self.near = meet[self._index]
        self._paths.route(meet)
        yield from self.pass_on(path, height, None)

    def pass_on(self, path: Array, height: float, rounds: int | None) -> Distributed[None]:
        """In few rounds, the paths of agents that are far off in the graph stay out of date."""
        self._paths.put(np.append(path, height))
        for j in (yield from self._paths.exchange(rounds)) | {self._index}:
            theirs, self.tracks[j, :, 2] = self._path_of(j)
            self.tracks[j, :, :2], self.tracks[j, :-1, 3] = theirs[:, :2], bulges(theirs)

    def _path_of(self, agent: int) -> tuple[Array, float]:
        record = self._paths.records[agent]
        return record[:-1].reshape(-1, 4), float(record[-1])

    @property
    def robots(self) -> list[int]:
        """This one, and then those that are near."""
        return [self._index, *np.flatnonzero(self.near).tolist()]

    def max_accel(self, agent: int) -> float:
        return float(self._envelopes.records[agent][-1])

    def pieces(self, duration: float) -> Pieces:
        """Of the `robots`."""
        points = np.array([control_points(*self._path_of(j)) for j in self.robots])
        return Pieces.in_step(np.full(points.shape[1], duration / points.shape[1]), points)

    def gaps_at(self, step: int) -> Array:
        """Between this robot's body and those of the near ones."""
        network, (own, *others) = self._network, self.robots
        offsets = self.tracks[others, step, :3] - self.tracks[own, step, :3]
        offsets[:, 2] /= np.maximum(network.downwash[others], network.downwash[own])
        return np.asarray(
            np.linalg.norm(offsets, axis=1) - network.radius[others] - network.radius[own]
        )

    def bodies(self, inflation: float = 0.0) -> Bodies:
        """Of the `robots`. A margin is relaxed where this one has no room for it at an end."""
        network, robots = self._network, self.robots
        radius, others = network.radius[robots], np.arange(1, len(robots))
        room = np.minimum(self.gaps_at(0), self.gaps_at(-1)).clip(0) + radius[0] + radius[1:]
        pairs = np.append(0 * others, others), np.append(others, 0 * others), np.tile(room, 2)
        safe_radius = (radius + network.margin[robots]) * (1 + inflation)
        return Bodies(safe_radius, network.downwash[robots], Relaxed.of(len(robots), *pairs))

    def others(self) -> Others:
        robots = self.robots
        return Others.of(0, self.bodies(SPARE), self.tracks[robots], np.arange(len(robots)) > 0)
