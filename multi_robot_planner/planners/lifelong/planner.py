"""The ways of a whole fleet on its lanes, which are improved and committed a little at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from .drive import Driver
from .jams import Clearing, clearing_for
from .lanes import BLOCKED, DRIVING, UNREACHABLE, Lanes
from .lns import LARGEST_GROUP, improve
from .search import WINDOW, Search
from .visits import CLAIMS, MOST_VISITS, SHARP, Graph, Way, commit, retime

_SPOTS = 3  # for each robot: where it is, where it was last bound for, and where it is now
_ON_LANE = 0.1  # safe radii from a lane, within which a robot claims no more than that
_AT_NODE = 0.04  # safe radii, within which it counts as being at a node
_COMMIT_WITHIN, _COMMIT_UP_TO = 2.1, 4.5  # s
_SWEEPS = 40  # at most in a round
# States expanded in a round: for each robot, at least and at most; and in all, of which each
# robot's routing takes a share.
_WORK_PER_ROBOT, _MOST_WORK, _ROUTING_WORK = (200, 2000), 180_000, 1000
_LONGEST_MOVE, _LONGEST_TURN = 1.25, 2.5  # units of time to the next node, and for a half turn
# s without headway. A crowd's queues dissolve sooner, and a clearing would only add to them.
_JAMMED_AFTER, _CLEARING_PATIENCE = 30.0, 25.0
_NEAR = 3.0  # pitches from a goal
_RESTING = 1.0  # s that waiting in a passage costs
_PATIENCE, _HEAVIEST = 6.0, 30.0  # s without headway in which a weight doubles, and its most
_ARC_SAMPLES, _CUT_SHARES = 9, (1.0, 0.7, 0.4)
_BULGES = 0.586  # times the cut: by how much two quarter turns that bend together are nearer


class Goal(NamedTuple):
    """`keep_off` is the distance at which a robot waits, while it is another's turn."""

    place: tuple[float, float]
    within: float
    dwell: float
    keep_off: float = 0.0


class RollingPlanner:
    """Each round: say what has happened, call `improve` and `commit`, and route who has more."""

    def __init__(self, lanes: Lanes, drivers: Sequence[Driver], seed: int = 0) -> None:
        self.lanes, robots, nodes = lanes, len(drivers), len(lanes)
        self.ways = ways = Way.table(robots)
        self.drivers, (speeds, accels, turn_rates) = drivers, np.transpose(drivers)
        # So that a slow fleet looks as many nodes ahead as a quick one.
        slowest = (
            lanes.pitch / speeds.min() / _LONGEST_MOVE,
            np.pi / turn_rates.min() / _LONGEST_TURN,
        )
        self._unit = unit = max(1.0, *slowest)
        ways["speed"], ways["accel"] = speeds * unit, accels * unit**2
        ways["turn_rate"] = turn_rates * unit
        spots = np.full((_SPOTS * robots, lanes.links.shape[1]), -1)
        self._graph = Graph(
            np.vstack([lanes.places, np.zeros((len(spots), 2))]),
            np.vstack([lanes.links, spots]),
            np.vstack([lanes.tolls, np.full(spots.shape, DRIVING)]),
            np.vstack([lanes.claims, spots[:, :CLAIMS]]),
            np.zeros(nodes, bool),
            _RESTING * np.append(lanes.is_narrow, np.full(len(spots), 2.0)),
        )
        self._search = Search.of(self._graph, ways, np.zeros((robots, nodes)))
        self._goals: dict[int, Goal | None] = {}
        self._headway = np.zeros((robots, 2))  # its least distance to its goal so far, and when
        self._before = np.empty((robots, MOST_VISITS, CLAIMS), np.int64)
        self._saved, self._rounds = Way.table(LARGEST_GROUP), seed
        self._clearings: dict[Clearing, float] = {}  # and when each last made headway
        self._tried_at, self._now = np.full(robots, -np.inf), 0.0
        self.cut = lru_cache(maxsize=16 * nodes)(self._cut)

    def places(self, robot: int, first: int = 0) -> Array:
        """Of its committed visits."""
        way = self.ways[robot]
        return np.asarray(self._graph.places[way["nodes"][first : way["committed"]].astype(int)])

    def claimed_by(self, points: Array, spread: float) -> Array:
        """The nodes that a robot takes up which is near any of some points."""
        reach = spread - _ON_LANE * self.lanes.radius
        corners = [self.lanes.corners(at - reach, at + reach) for at in points]
        return np.unique(np.concatenate([np.empty(0, int), *corners]))

    def join(self, robot: int, pose: Array, others: Array) -> bool:
        """Take in a robot that stands, if it can get to a node. `others` stand off the lanes."""
        lanes, place = self.lanes, pose[:2]
        corners = self.claimed_by(place[None], 0.0)
        offsets = lanes.places[corners] - place
        lengths = np.linalg.norm(offsets, axis=1)
        taken, paths = self._committed()
        ahead = offsets @ [np.cos(pose[3]), np.sin(pose[3])]
        for k in np.argsort((2 * lengths - ahead) * (lengths > _AT_NODE * lanes.radius)):
            line = np.linspace(place, lanes.places[corners[k]], _ARC_SAMPLES)
            gaps = np.linalg.norm(line[:, None] - others, axis=2)
            keeps_clear = (gaps.min(0) >= np.minimum(gaps[0], 2 * lanes.radius) - 1e-9).all()
            keeps_clear &= (np.linalg.norm(line[:, None] - paths, axis=2) > 2 * lanes.radius).all()
            if (
                keeps_clear
                and corners[k] not in taken
                and lanes.are_clear(line[0], line[-1], 1.0, True)[0]
            ):
                is_there = lengths[k] <= _AT_NODE * lanes.radius
                nodes = (
                    [corners[k]]
                    if is_there
                    else [self._spot(robot, place, corners, corners[:0]), corners[k]]
                )
                self._begin(robot, nodes, pose[3])
                return True
        return False

    def _begin(self, robot: int, nodes: Sequence[int], yaw: float) -> None:
        way = self.ways[robot]
        way["count"] = way["committed"] = len(nodes)
        way["nodes"][: len(nodes)], way["enter"][:2], way["marks"][0] = nodes, -np.inf, 0.0
        way["yaw"], way["is_joining"], way["routed"] = yaw, len(nodes) > 1, 1
        way["goal"], way["stop"], way["is_idle"], way["weight"] = -1, -1, True, 1.0
        self._goals[robot] = None

    def _committed(self) -> tuple[Array, Array]:
        """The nodes that committed visits are yet to claim, and places all along them."""
        ways, visits = self.ways, np.arange(MOST_VISITS)
        counts = (visits < ways["committed"][:, None]) & (visits >= ways["is_joining"][:, None])
        nodes = ways["nodes"].astype(int)
        places, before = self._graph.places, nodes[:, (visits - 1).clip(0)]
        paths = np.linspace(places[nodes[counts]], places[before[counts]], _ARC_SAMPLES)
        return self._graph.claims[nodes[counts]], paths.reshape(-1, 2)

    def _spot(self, robot: int, place: Array, claims: Array, links: Array) -> int:
        graph, way, first = self._graph, self.ways[robot], len(self.lanes) + _SPOTS * robot
        spot = next(
            k for k in range(first, first + _SPOTS) if k not in way["nodes"][: way["count"]]
        )
        graph.places[spot], graph.claims[spot], graph.links[spot] = place, -1, -1
        graph.claims[spot, : len(claims)], graph.links[spot, : len(links)] = claims, links
        return spot

    def leave(self, robot: int) -> None:
        self.ways[robot]["count"] = self.ways[robot]["committed"] = 0
        self._goals.pop(robot, None)

    def advance(self, robot: int, passed: int, marks: Array, yaw: float) -> None:
        """It has come to so many more visits. `marks` are the times to those on its route."""
        way = self.ways[robot]
        if passed:
            for key in ("nodes", "enter"):
                way[key][:-passed] = way[key][passed:]
            way["count"] -= passed
            way["committed"] -= passed
            way["stop"], way["is_joining"] = max(way["stop"] - passed, -1), False
        way["marks"][: len(marks)], way["routed"], way["yaw"] = (
            marks / self._unit,
            len(marks),
            yaw,
        )

    def entrances(self, goal: Goal) -> tuple[Array, Array, Array]:
        """Where a robot is to stop for a goal, what it claims there, and how it gets there."""
        lanes = self.lanes
        for within in (goal.within / 3, 0.0):
            place = lanes.snapped(np.array(goal.place), within)
            corners = self.claimed_by(place[None], 0.0)
            starts = np.tile(place, (len(corners), 1))
            if (is_clear := lanes.are_clear(starts, lanes.places[corners])).any():
                break
        return place, corners, corners[is_clear & ~np.isin(corners, lanes.covered).any()]

    def aim(self, robot: int, goal: Goal | None, is_new: bool, now: float) -> None:
        """With None it is idle. A goal that `is_new` is to be met again, even at the same place."""
        way, before, now = self.ways[robot], self._goals[robot], now / self._unit
        self._goals[robot], self._now = goal, now
        if is_new or (goal and goal.keep_off > 0) != (before and before.keep_off > 0):
            way["count"], way["stop"], self._headway[robot] = way["committed"], -1, (np.inf, now)
            self._set_goal(robot)
        if goal is not None:
            way["dwell"], way["keep_off"] = goal.dwell / self._unit, goal.keep_off
        left = self.distance(robot) if goal and not goal.keep_off and way["stop"] < 0 else 0.0
        way["is_idle"] = goal is None or (self.distance(robot) >= BLOCKED and way["stop"] < 0)
        if left < self._headway[robot, 0] or not left or way["is_idle"]:
            self._headway[robot] = left or np.inf, now
        way["weight"] = min(1 + ((now - self._headway[robot, 1]) / _PATIENCE) ** 2, _HEAVIEST)

    def _set_goal(self, robot: int) -> None:
        way, goal = self.ways[robot], self._goals[robot]
        way["goal"], way["dwell"], way["keep_off"] = -1, 0.0, 0.0
        if goal is None:
            return
        place, claims, links = self.entrances(goal)
        self._search.distances[robot] = self.lanes.distances(links, place)
        last = way["committed"] - 1
        if goal.keep_off:
            return
        if np.linalg.norm(self.places(robot, last)[0] - goal.place) <= goal.within / 2:
            way["goal"], way["stop"] = way["nodes"][last], last
        elif len(links) == 1 and (self.lanes.places[links[0]] == place).all():
            way["goal"] = links[0]
        else:
            way["goal"] = self._spot(robot, place, claims, links)

    def distance(self, robot: int) -> float:
        """To its goal from its last committed node. A spot is no further than the node before."""
        way = self.ways[robot]
        node = int(way["nodes"][way["committed"] - 1])
        nodes = self._graph.claims[node]
        return float(self._search.distances[robot, nodes[nodes >= 0]].min(initial=UNREACHABLE))

    def is_shut_out(self, robot: int) -> bool:
        """Whether it has come near its goal, where it would take up a node that is blocked."""
        goal = self._goals[robot]
        if goal is None or self.ways["stop"][robot] >= 0 or not self._graph.is_blocked.any():
            return False
        if math.dist(self.places(robot)[-1], goal.place) > _NEAR * self.lanes.pitch:
            return False
        return bool(self._graph.is_blocked[self.entrances(goal)[1]].any())

    def block(self, nodes: Array) -> None:
        """These are taken by what is not on the lanes. Ways also avoid robots that stay long."""
        graph, ways = self._graph, self.ways
        graph.is_blocked[:] = False
        graph.is_blocked[nodes] = True
        stays = (ways["count"] > 0) & (ways["stop"] == 0) & (ways["dwell"] > 2 * WINDOW)
        held, avoided = graph.claims[ways["nodes"][stays, 0].astype(int)], graph.is_blocked.copy()
        avoided[held[held >= 0]] = True
        if (avoided != self.lanes.is_blocked).any():
            self.lanes.block(avoided)
            for robot, goal in self._goals.items():
                if goal is not None:
                    place, _, links = self.entrances(goal)
                    self._search.distances[robot] = self.lanes.distances(links, place)

    def improve(self) -> None:
        """And then commit those who are about to run out of committed visits."""
        ways, self._rounds = self.ways, self._rounds + 1
        self._clear_jams()
        self._retime()
        robots = max(int((ways["count"] > 0).sum()), 1)
        work = robots * int(np.clip(_MOST_WORK / robots - _ROUTING_WORK, *_WORK_PER_ROBOT))
        improve(self._search, self._saved, (_SWEEPS, work), self._rounds % 2**31)
        commit(ways, self._retime(), self._before, (_COMMIT_WITHIN, _COMMIT_UP_TO))

    def _clear_jams(self) -> None:
        ways, now = self.ways, self._now
        stalled = abs(now - np.maximum(self._headway[:, 1], self._tried_at))
        waiting = [i for i in self._goals if stalled[i] > _JAMMED_AFTER]
        if not (waiting or self._clearings):
            return
        nodes = {i: self._last_node(i) for i in self._goals}
        for each in list(self._clearings):
            if each.leader in nodes and each.has_advanced(nodes[each.leader]):
                self._clearings[each] = now
            is_in_vain = abs(now - self._clearings[each]) > _CLEARING_PATIENCE
            if each.is_over or is_in_vain or each.leader not in nodes:
                self._end(each)
        taken = {i for each in self._clearings for i in (each.leader, *each.fields)}
        for i in sorted(set(waiting) - taken, key=lambda i: -stalled[i])[:1]:
            self._tried_at[i] = now
            found = clearing_for(self.lanes, i, self._search.distances[i], nodes)
            if found and not taken & {found.leader, *found.in_the_way(nodes)}:
                self._clearings[found] = now
                taken.add(found.leader)
        for each in self._clearings:
            for i in set(each.in_the_way(nodes)) - taken:
                if not 0 <= ways["stop"][i] < ways["committed"][i]:  # or it meets its stop first
                    each.send_back(i)
                    taken.add(i)
            ways["weight"][each.leader] = _HEAVIEST
            for i in each.fields.keys() & nodes.keys():
                way, self._search.distances[i] = ways[i], each.fields[i]
                way["goal"], way["stop"], way["is_idle"], way["keep_off"] = -1, -1, False, 0.0
                way["weight"] = _HEAVIEST

    def _last_node(self, robot: int) -> int:
        """For a spot, one of the lanes' nodes beside it."""
        node = int(self.ways["nodes"][robot, self.ways["committed"][robot] - 1])
        if node < len(self.lanes):
            return node
        return int(max(self._graph.links[node, 0], 0))

    def _end(self, clearing: Clearing) -> None:
        del self._clearings[clearing]
        self._tried_at[clearing.leader] = self._now
        for i in clearing.fields.keys() & self._goals.keys():
            self.ways["count"][i], self._headway[i] = self.ways["committed"][i], (np.inf, self._now)
            self._set_goal(i)

    def _retime(self) -> Array:
        ways, visits = self.ways, np.arange(MOST_VISITS)
        order = np.argwhere((visits > 0) & (visits < ways["count"][:, None]))
        order = order[ways["enter"][order[:, 0], order[:, 1]].argsort(kind="stable")]
        retime(self._graph, ways, order, self._before)
        return order

    def _cut(self, before: complex, corner: complex, after: complex) -> float:
        """How far from a corner its arc may begin."""
        lanes, back, on = self.lanes, before - corner, after - corner
        turn = abs(np.angle(-on / back))
        if not 1e-4 < turn <= SHARP:
            return 0.0
        most = min(abs(back) / 2, abs(on) / 2, (lanes.pitch - 2 * lanes.radius) / _BULGES)
        s, weight = np.linspace(0, 1, _ARC_SAMPLES), np.cos(turn / 2)
        arc = (back / abs(back) * (1 - s) ** 2 + on / abs(on) * s**2) / (
            1 - 2 * s * (1 - s) * (1 - weight)
        )
        for share in _CUT_SHARES:
            points = (corner + share * most * arc).view(float).reshape(-1, 2)
            if lanes.are_clear(points[:-1], points[1:], 1.01).all():
                return float(share * most)
        return 0.0
