"""A floor as lanes: lines along x and y, so far apart that robots on any two are clear.

A node is where two lanes cross, or the middle of a free cell, by which a robot cuts across it. The
lanes need not be evenly spaced, so they follow the aisles.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ...model.world import World
from ...runtime.arrays import Array
from ..spacetime.sight import Sight, are_clear

BLOCKED, UNREACHABLE = 1e4, 1e7  # m that a blocked node adds, and that stand for no way at all
DRIVING = 0.05  # what a metre costs beside its time, so that nobody drives without need
_PITCH, _WIDEST = 2.8, 1.8  # safe radii between two lanes at least, and times that at most
_PIXELS_PER_PITCH, _MOST_PIXELS = 20, 4e6
_SPARE = 1.02  # times the safe radius, that a lane keeps from obstacles
_ROOMY = 0.5  # what a lane gains by a further radius of clearance
_INSET = 0.3  # safe radii inside the bounds, since a robot may swing wide of a corner
_THROUGH = 8  # pitches; a lane counts for less where it ends sooner
_FADING = 0.7  # from one lane to the next, of the wish to run the other way
# What a metre against a lane's direction costs, in the open and in a passage, for each share of
# the nodes that robots take up; and at most.
_AGAINST, _AGAINST_NARROW, _MOST_AGAINST = 0.7, 3.0, 1.0
_ACROSS = 1.0  # the same for a metre across a cell, since that takes up four nodes
_STEPS = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])


class Lanes:
    """`links` has each node's neighbours or -1, and `tolls` what a metre to each costs besides."""

    def __init__(self, world: World, box: Array, height: float, radius: float, robots: int) -> None:
        """`box` is the low and the high corner for a centre, and `radius` includes the margin."""
        self.height, self.radius, self._world = height, radius, world
        self.covered = np.empty(0, int)
        self.lines = _lines(self, box)
        self.pitch = float(
            min(np.diff(each).min(initial=_PITCH * radius * 2) for each in self.lines)
        )
        places = np.stack(np.meshgrid(*self.lines, indexing="ij"), axis=-1)
        is_free = self.clearance(places) >= _SPARE * radius
        self.places, cells = places[is_free], np.argwhere(is_free)
        self._nodes = np.where(is_free, is_free.cumsum().reshape(is_free.shape) - 1, -1)
        beside = cells[:, None] + _STEPS + 1
        self.links = np.pad(self._nodes, 1, constant_values=-1)[beside[..., 0], beside[..., 1]]
        node, side = np.nonzero(self.links >= 0)
        is_cut = ~self.are_clear(self.places[node], self.places[self.links[node, side]], _SPARE)
        self.links[node[is_cut], side[is_cut]] = -1
        self.is_narrow = (self.links >= 0).sum(1) <= 2
        crowding = robots / max(len(cells), 1)
        self.tolls = DRIVING + self._against(cells, crowding)
        self._add_middles(crowding)
        self.block(np.zeros(len(self), bool))

    def _add_middles(self, crowding: float) -> None:
        """`claims` has the nodes that a robot takes up at each: at a middle, all four corners."""
        count, links = len(self), self.links
        corners = np.column_stack(
            [np.arange(count), links[:, 0], links[links[:, 0], 1], links[:, 1]]
        )
        corners = corners[(corners >= 0).all(1) & (links[links[:, 1], 0] == corners[:, 2])]
        for k in (0, 1):
            starts, ends = self.places[corners[:, [k, k + 2]].T]
            corners = corners[self.are_clear(starts, ends, _SPARE)]
        # From corner k, a middle lies between the directions k and k + 1.
        outwards = (self.tolls + np.roll(self.tolls, -1, 1))[
            corners, range(4)
        ] / 2 + _ACROSS * crowding
        self.places = np.vstack([self.places, self.places[corners].mean(1)])
        self.links = np.pad(np.vstack([links, corners]), ((0, 0), (0, 4)), constant_values=-1)
        self.tolls = np.pad(np.vstack([self.tolls, np.roll(outwards, 2, 1)]), ((0, 0), (0, 4)))
        self.links[corners, range(4, 8)] = count + np.arange(len(corners))[:, None]
        self.tolls[corners, range(4, 8)] = outwards
        own = np.pad(np.arange(count)[:, None], ((0, 0), (0, 3)), constant_values=-1)
        self.claims = np.vstack([own, corners])
        self.is_narrow = np.append(self.is_narrow, np.ones(len(corners), bool))

    def __len__(self) -> int:
        return len(self.places)

    def raised(self, places: Array) -> Array:
        flat = np.reshape(places, (-1, 2))
        return np.column_stack([flat, np.full(len(flat), self.height)])

    def clearance(self, places: Array) -> Array:
        found = self._world.nearest(self.raised(places), 3 * self.radius).distance
        return found.reshape(places.shape[:-1])

    def are_clear(
        self, starts: Array, ends: Array, share: float = 1.0, from_tight: bool = False
    ) -> Array:
        """Whether each straight way keeps a share of the radius from the obstacles.

        `from_tight` lets it keep no more than its start does.
        """
        world, nowhere = self._world, np.empty((0, 3))
        sight = Sight(world.shapes, world.tree, share * self.radius, nowhere)
        return are_clear(sight, self.raised(starts), self.raised(ends), from_tight)

    def _against(self, cells: Array, crowding: float) -> Array:
        """Lanes run one way and the other in turn. One with few links hardly counts."""
        against = np.zeros(self.links.shape)
        for axis in (0, 1):
            line, wish, runs = cells[:, 1 - axis], 0.0, []
            for length in np.bincount(line, self.links[:, axis] >= 0).tolist():
                runs.append(-1.0 if wish > 0 else 1.0)
                wish = _FADING * (wish + runs[-1] * length)
            against[:, axis], against[:, axis + 2] = (
                np.array(runs)[line] * way < 0 for way in (1, -1)
            )
        is_narrow = self.is_narrow[:, None] | self.is_narrow[self.links]
        tolls = crowding * np.where(is_narrow, _AGAINST_NARROW, _AGAINST)
        return np.asarray(against * np.minimum(tolls, _MOST_AGAINST))

    def change_world(self, world: World) -> None:
        """Nodes that it takes up are `covered`, and so are the ends of links that it cuts."""
        self._world = world
        node, side = np.nonzero(self.links >= 0)
        is_free = self.clearance(self.places) >= self.radius
        ends = np.array([node, self.links[node, side]])
        ends = ends[:, is_free[ends].all(0)]
        is_free[ends[:, ~self.are_clear(*self.places[ends])]] = False
        claims = self.claims[~is_free]
        # A middle is shut by any of its corners, and shuts them only if all are free.
        is_open = np.all(is_free[claims] | (claims < 0), axis=1) | (claims[:, 1] < 0)
        self.covered = np.setdiff1d(claims[is_open], [-1])

    def block(self, is_blocked: Array) -> None:
        """From now on, a way leads into these nodes only if there is no other."""
        self.is_blocked = is_blocked
        node, side = np.nonzero(self.links >= 0)
        onward = self.links[node, side]
        lengths = np.linalg.norm(self.places[onward] - self.places[node], axis=1)
        is_shut = (is_blocked[self.claims[onward]] & (self.claims[onward] >= 0)).any(1)
        costs = lengths * (1 + self.tolls[node, side]) + BLOCKED * is_shut
        self._backwards = csr_matrix((costs, (onward, node)), shape=(len(self),) * 2)

    def distances(self, nodes: Array, place: Array) -> Array:
        """From every node to a place that is reached straight from some nodes, tolls included."""
        if not len(nodes):
            return np.full(len(self), UNREACHABLE)
        rest = np.linalg.norm(self.places[nodes] - place, axis=1)
        found = (dijkstra(self._backwards, indices=nodes) + rest[:, None]).min(0)
        return np.asarray(np.minimum(found, UNREACHABLE))

    def snapped(self, place: Array, within: float) -> Array:
        """On the lanes that are so near."""
        nearest = [
            each[np.abs(each - x).argmin()] for each, x in zip(self.lines, place, strict=True)
        ]
        return np.where(np.abs(nearest - place) <= within, nearest, place)

    def corners(self, low: Array, high: Array) -> Array:
        """The nodes of the cells that a box is in. Any other lane is a whole pitch from the box."""
        spans = [
            slice(max(int(each.searchsorted(a, "right")) - 1, 0), int(each.searchsorted(b)) + 1)
            for each, a, b in zip(self.lines, low, high, strict=True)
        ]
        nodes = self._nodes[spans[0], spans[1]]
        return np.asarray(nodes[nodes >= 0])


def _lines(lanes: Lanes, box: Array) -> list[Array]:
    """Where the lanes along y lie, and those along x."""
    sizes, pitch = box[1] - box[0], _PITCH * lanes.radius
    pixel = max(pitch / _PIXELS_PER_PITCH, (sizes.prod() / _MOST_PIXELS) ** 0.5)
    pixel = _round_below(pixel)
    ticks = [
        pixel * np.arange(np.ceil(low / pixel - 1e-9), np.floor(high / pixel + 1e-9) + 1)
        for low, high in box.T
    ]
    ticks = [
        each if len(each) else middle[None] for each, middle in zip(ticks, box.mean(0), strict=True)
    ]
    room = lanes.clearance(np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)) / lanes.radius
    inside = [
        np.minimum(each - low, high - each) / lanes.radius
        for each, low, high in zip(ticks, *box, strict=True)
    ]
    inside = [np.where(each.max() > _INSET, _SPARE + 2 * (each - _INSET), 2.0) for each in inside]
    room = np.minimum(room, np.minimum.outer(*inside))
    worth = (room >= _SPARE) * (1 + _ROOMY * np.sqrt(room.clip(1, 2) - 1))
    least = int(np.ceil(pitch / pixel - 1e-9))
    return [
        each[_best_spaced((_by_passage(own, least) * _by_length(own, least)).sum(1), least)].clip(
            *span
        )
        for each, own, span in zip(ticks, (worth, worth.T), box.T, strict=True)
    ]


def _round_below(length: float) -> float:
    """Sites are drawn in round numbers, so the middles of their aisles are too."""
    decade = 10 ** np.floor(np.log10(length * 1.05))
    return float(decade * max(each for each in (1, 2.5, 5) if each * decade <= 1.05 * length))


def _by_passage(worth: Array, least: int) -> Array:
    """A passage that only one lane fits through counts for more, the narrower it is."""
    free = np.pad(worth > 0, ((least, least), (0, 0))).cumsum(0)
    around = free[2 * least - 1 : -1] - free[: -2 * least]
    return np.asarray(worth * np.sqrt(least / np.clip(around, 1, least)))


def _by_length(worth: Array, least: int) -> Array:
    """For each free pixel, by how far its line runs on."""
    is_free = np.pad(worth > 0, ((0, 0), (0, 1)))
    runs = (~is_free).cumsum().reshape(is_free.shape)
    lengths = np.bincount(runs[is_free], minlength=runs.max() + 1)[runs[:, :-1]]
    return np.asarray(np.minimum(lengths / (_THROUGH * least), 1.0))


def _best_spaced(worth: Array, least: int) -> list[int]:
    """The indices with the greatest sum that are so far apart, and not much further."""
    best, before = worth + 1e-9, np.full(len(worth), -1)
    for k in range(least, len(worth)):
        first = max(k - int(_WIDEST * least), 0)
        before[k] = first + best[first : k - least + 1].argmax()
        best[k] += best[before[k]]
    chosen = [int(best.argmax())]
    while before[chosen[-1]] >= 0:
        chosen.append(int(before[chosen[-1]]))
    return chosen[::-1]
