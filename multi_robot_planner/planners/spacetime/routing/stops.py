"""Where on its way a robot meets its waypoints, and at which of them it comes to rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ....certify.certifier import contacts
from ....model.limits import Z
from ....model.mission import Waypoint
from ....model.pieces import Pieces
from ....model.problem import TOUCH, Problem
from ....model.validation import xyz
from ....runtime.arrays import Array
from ....runtime.errors import InfeasibleError
from ...motion.lift import cruising_space

_REACH = 0.8  # of `within`, by which a waypoint is cut; the rest is for the robot's errors
_SWEEPS = 3  # that move each place towards the line between its neighbours
_SAME = 4e-4  # m; the certificate allows more than twice this
_LONG_WAIT = 5.0  # s
_ROOMY = 1.2  # safe radii from obstacles, for a place that is chosen and not given
_ACROSS = 13  # candidates along each axis, in a waypoint whose centre is not free


@dataclass
class Stop:
    """A place, and the waypoints that are met there, by their index."""

    place: Array
    is_rest: bool
    waypoints: dict[int, Waypoint] = field(default_factory=dict)

    @property
    def due(self) -> float:
        """The latest time to be there."""
        held = 0.0
        for each in self.waypoints.values():
            if each.time is not None:
                return each.time - held
            held += each.hold
        return math.inf

    @property
    def yaw(self) -> float:
        """NaN if any will do."""
        return next((w.yaw for w in self.waypoints.values() if w.yaw is not None), math.nan)

    def leaving(self, arrival: float) -> float:
        """When it may go on."""
        for each in self.waypoints.values():
            arrival = max(arrival, each.time or 0.0) + each.hold
        return arrival

    @property
    def slack(self) -> float:
        """By how much the place may be missed."""
        spare = (w.within - math.dist(xyz(w.at), self.place) for w in self.waypoints.values())
        return max(min(spare, default=0.0), 0.0)


def stops_of(
    ends: tuple[Array, Array], lift: float, via: Sequence[Waypoint], places: Array
) -> list[Stop]:
    """From a start to a goal. Places that coincide make one, unless the robot must turn there."""
    stops, free = [Stop(ends[0], True)], 0.0
    for k, (waypoint, place) in enumerate(zip(via, places, strict=True)):
        last = stops[-1]
        is_there = _meets(last.place, waypoint, place)
        # With a long wait between two times at one place, it is free to make way meanwhile.
        ends_at_start = k == len(via) - 1 and len(stops) == 1
        is_later = is_there and (waypoint.time or 0.0) > free + _LONG_WAIT * (not ends_at_start)
        is_later &= len(stops) == 1 or last.due < math.inf
        is_later |= is_there and waypoint.yaw is not None
        last.is_rest |= is_later
        if is_later or not is_there:
            is_low = bool(place[Z] < lift - TOUCH)
            stops.append(last := Stop(last.place if is_later else place, is_later or is_low))
        last.is_rest |= bool(waypoint.hold) or (waypoint.time is not None and last.due < math.inf)
        last.is_rest |= waypoint.yaw is not None
        last.waypoints[k], free = waypoint, max(free, waypoint.time or 0.0) + waypoint.hold
    goal = Stop(ends[1], True)
    while len(stops) > 1 and all(
        w.yaw is None and _meets(goal.place, w, stops[-1].place)
        for w in stops[-1].waypoints.values()
    ):
        goal.waypoints = stops.pop().waypoints | goal.waypoints
    return [*stops, goal]


def _meets(place: Array, waypoint: Waypoint, chosen: Array) -> bool:
    """One with a time keeps the place chosen for it, or the robot would have to wait elsewhere."""
    if waypoint.time is not None and math.dist(chosen, place) > _SAME:
        return math.dist(xyz(waypoint.at), place) <= _SAME
    return math.dist(xyz(waypoint.at), place) <= waypoint.within + _SAME


def meeting_places(problem: Problem, robot: int) -> Array:
    """A free place in each waypoint, which makes for a short way. Raises if one has none."""
    if not problem.via[robot]:
        return np.empty((0, 3))
    own, centres = problem.only([robot]), problem.places_via(robot)
    own = own.changed(world=own.world.standing_still(), duration=None)
    box, places = cruising_space(own).reshape(2, 3), centres.copy()
    within = np.minimum([each.within for each in problem.via[robot]], own.corridor[0])
    is_low = (centres[:, Z] < own.lift[0] - TOUCH) & (centres[:, Z] >= own.floor[0])
    for k in np.flatnonzero(~_are_free(own, box, centres, 1.0)).tolist():
        places[k] = _free_place(own, box, k)
    # Off the walls, so that a curve through a place on one does not cross it.
    inset = np.minimum(_SAME, (box[1] - box[0]) / 2)
    inside = places.clip(box[0] + inset, box[1] - inset)
    places = np.where(is_low[:, None] | (np.abs(inside - places) > 1.01 * _SAME), places, inside)
    line = np.vstack([own.start, places, own.goal])
    for _, k in product(range(_SWEEPS), np.flatnonzero(within * ~is_low).tolist()):
        before, way = line[k], line[k + 2] - line[k]
        share = np.clip((centres[k] - before) @ way / (way @ way + 1e-30), 0.0, 1.0)
        offset = before + share * way - centres[k]
        offset *= min(_REACH * within[k] / (np.linalg.norm(offset) + 1e-30), 1.0)
        if _are_free(own, box, centres[k : k + 1] + offset, _ROOMY)[0]:
            line[k + 1] = centres[k] + offset
    return np.asarray(line[1:-1])


def _are_free(own: Problem, box: Array, places: Array, radii: float) -> Array:
    reach = radii * float(own.safe_radius[0])
    is_inside = ((places >= box[0] - TOUCH) & (places <= box[1] + TOUCH)).all(1)
    return np.asarray(is_inside & (own.world.nearest(places, 2 * reach).distance >= reach))


def _free_place(own: Problem, box: Array, index: int) -> Array:
    waypoint, centre = own.via[0][index], own.places_via(0)[index]
    pose = np.append(centre, 0.0)[None, None, None].repeat(2, axis=2)
    if not (faults := contacts(own, Pieces.in_step(np.ones(1), pose))):
        return np.asarray(centre)
    steps = np.linspace(-waypoint.within, waypoint.within, _ACROSS)
    candidates = (centre + np.array(list(product(steps, repeat=3)))).clip(*box)
    distances = np.linalg.norm(candidates - centre, axis=1)
    for radii in (_ROOMY, 1.0):
        fits = (distances <= waypoint.within) & _are_free(own, box, candidates, radii)
        if fits.any():
            return np.asarray(candidates[fits][distances[fits].argmin()])
    raise InfeasibleError(f"at via[{index}], {faults[0].what}")
