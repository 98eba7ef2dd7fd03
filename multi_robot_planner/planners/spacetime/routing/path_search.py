"""The quickest passage of one leg among the others: a search over paths, each timed exactly."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ....runtime.arrays import Array
from ..tracks import FOREVER, LAST, Body
from .leg import NEARLY, SLACK, Hops, Leg, Passage, Slot
from .polyline import length_of
from .speed_profile import CELL, TICK, WHO
from .variation import with_rolling_start, with_wider_bend
from .workspace import WORK_PER_CALL, Workspace

# Searches round the others; small changes of path in a row that gain nothing; and the same for
# want of any route. Each further hold-up adds to them. A unicycle's searches cost far more.
_TRIES, _STEERED_TRIES = (3, 3, 16), (1, 8, 6)
_ENOUGH_WORK, _FOR_ANY_ROUTE = 3e6, 3  # for each such hop, and the factor while there is none
_HOPEFUL = 1.06  # times a tick, up to which an estimate may still meet it
_ROLLING, _EASING = 0.24, 0.6  # of a unicycle's changes: to its first turn, and to any bend


class PathSearch:
    """`blockers` hold the robot up, and `parked_blockers` stand in its way for good."""

    def __init__(self, shared: Workspace, leg: Leg, yaw: float, slot: Slot) -> None:
        self._shared, self._leg, self._way, self._slot = shared, leg, leg.facing(yaw), slot
        self.blockers, self.parked_blockers = set[int](), set[int]()

    def holders(self) -> list[int]:
        """Who keeps it from its earliest arrival along the shortest path."""
        found = self._timed(self._leg.shortest, self._leg.least(self._slot) + self._leg.doubt + 1)
        return found.profile.hold_ups[:, WHO].tolist() if found and not found.route else []

    def best(self, current: Passage | None) -> Passage | None:
        """`current` has a path that has done before."""
        leg, slot, least = self._leg, self._slot, self._leg.least(self._slot)
        self._shared.work += 4 * WORK_PER_CALL
        # With one hop, it is clear at once where another path is needed.
        soon = least + leg.doubt + SLACK if len(leg.hops) == 1 else slot.latest
        if least > slot.latest + SLACK or not (best := self._timed(leg.shortest, soon)):
            return None
        self._keep(best)
        self._note_blockers(best.profile.hold_ups)
        proposals = self._proposals(current, soon < slot.latest)
        enough = least + NEARLY * (least - slot.begin)
        while self._best.rank[0] > enough and (proposal := next(proposals, None)):
            # A wider bend is longer, and gains a whole tick only together with others.
            other = self._timed(*proposal)
            if other and (
                other.rank < self._best.rank or (other.route and self._way.mobility.turn)
            ):
                self._keep(other)
        if not self._best.route:
            self._note_blockers(self._best.profile.hold_ups[-2:])
        return self._best

    def _timed(self, hops: Hops, latest: int) -> Passage | None:
        slot = self._slot._replace(latest=min(latest, self._slot.latest))
        return self._leg.among_others(self._way, hops, slot)

    def _keep(self, passage: Passage) -> None:
        self._best = passage
        if passage.route:
            self._slot = self._slot._replace(latest=passage.arrival)

    def _note_blockers(self, hold_ups: Array) -> None:
        self.blockers.update(hold_ups[:, WHO].tolist())
        self.parked_blockers |= {self._best.profile.parked} - {-1}

    def _proposals(self, current: Passage | None, may_wait: bool) -> Iterator[tuple[Hops, int]]:
        """Paths that may be better, each with the latest arrival that is worth timing."""
        shared, leg, began = self._shared, self._leg, self._shared.work
        held = min(len(leg.hops), len(self._best.profile.hold_ups))
        count = max(held, 1) * (not self._way.setting.is_vertical)

        detours, changes, most = _STEERED_TRIES if self._way.mobility.turn else _TRIES
        detours = _TRIES[0] if shared.needs_routes else detours

        def has_work_left() -> bool:
            share = 1 if self._best.route else _FOR_ANY_ROUTE
            return shared.work - began < share * count * _ENOUGH_WORK

        if current and current.hops is not leg.shortest:
            yield current.hops, FOREVER
        for done in range(held and held - 1 + detours):
            if not done or has_work_left():
                yield self._detour(0)
        if held and shared.needs_routes and not self._best.route:
            # Once all the others have arrived, only those who are parked can be in the way.
            yield self._detour(int(shared.tracks.spans[:, LAST].max()))
        followed = tuple(hop.followed for hop in leg.hops)
        if not (current or all(map(np.array_equal, followed, leg.shortest))):
            yield followed, FOREVER
        if may_wait and not self._best.route:
            yield leg.shortest, FOREVER
        in_vain = 0
        while has_work_left():
            if in_vain >= (count - 1 + changes if self._best.route else count * most):
                return
            before = self._best.rank[0]
            yield self._changed(), FOREVER
            in_vain = 0 if self._best.rank[0] < before else in_vain + 1

    def _held_up_hop(self) -> tuple[int, Body, Array]:
        """One of the hops, the robot as it is there, and a hold-up from that hop's start."""
        best, body, hold_ups, k = self._best, self._leg.body, self._best.profile.hold_ups, 0
        if len(hold_ups):
            # Where it has no way at all, the last hold-ups are the likeliest cause.
            share = self._shared.random.random() ** (1.0 if best.route else 0.25)
            hold_ups = hold_ups[[int(share * len(hold_ups))]]
            k = int(best.marks.searchsorted(hold_ups[0, CELL]))
            hold_ups[0, CELL] -= int(best.marks[k - 1]) if k else 0
        body = body._replace(
            is_tight_at_start=body.is_tight_at_start and k == 0,
            is_tight_at_goal=body.is_tight_at_goal and k == len(best.hops) - 1,
        )
        return k, body, hold_ups

    def _detour(self, since: int) -> tuple[Hops, int]:
        """With one hop taken round the others, as they are from a tick on."""
        (k, body, hold_up), best, slot, leg = self._held_up_hop(), self._best, self._slot, self._leg
        mobility, pads = best.way.mobility, best.way.setting.pads
        # The search knows nothing of the ticks for turning, climbing and speeding up.
        lost = max(best.layout.arrival - sum(map(length_of, best.hops)) / mobility.stride, 0.0)
        after = min(mobility.levels / mobility.change + mobility.window, lost) / 2
        if pads[1]:
            after = lost / 2 if pads[0] else lost - after
        departure = leg.soonest_at(k, slot) if k else slot.begin + lost - after
        if k and leg.stops[k].due == math.inf and self._shared.random.integers(2):
            departure = max(hold_up[0, TICK] - hold_up[0, CELL] / mobility.levels, departure)
        is_last, latest = k == len(leg.hops) - 1, slot.latest + since
        latest += int((_HOPEFUL - 1) * (latest - slot.begin))
        window = max(departure, since), slot.earliest * is_last - after, latest
        is_needed = not best.route and self._shared.needs_routes
        found, arrival = leg.hops[k].proposer.whole(body, leg.shortest[k], window, is_needed)
        hoped = int(slot.begin + _HOPEFUL * (arrival - slot.begin) + after + SLACK)
        found = found[: None if len(found) + len(best.hops[k]) > 4 else 0]  # or both are straight
        return self._with_hop(k, found), hoped if is_last and not slot.is_paced else FOREVER

    def _changed(self) -> Hops:
        (k, body, hold_up), best, random = self._held_up_hop(), self._best, self._shared.random
        proposer, vertices, turn = self._leg.hops[k].proposer, best.hops[k], best.layout.turns[0]
        kind = random.random() if best.route and best.way.mobility.turn else 1.0
        if kind < _ROLLING and k == 0 and turn:
            found = with_rolling_start(vertices, best.way, turn, random.random(2))
        elif kind < _EASING and len(vertices) > 2:
            found = with_wider_bend(vertices, best.way, random.random(3))
        else:
            found = proposer.changed(body, vertices, best.layout.cell, hold_up, not best.route)
        return self._with_hop(k, found)

    def _with_hop(self, k: int, vertices: Array) -> Hops:
        return (*self._best.hops[:k], vertices, *self._best.hops[k + 1 :])
