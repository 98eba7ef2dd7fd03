"""Plans without right of way: tubes, and trajectories that another program sends.

They are safe only while all fly them together. So all start at one time, once each has heard that
every other holds the plan, and all stop as soon as one is silent, at fault or on another plan.
"""

from __future__ import annotations

import math

from ...control.controller import Controller, State
from ...control.tube_following import TubeFollower
from ...model.problem import Problem
from ...model.tube import Tube
from ..protocol import LONGEST_WAIT, Order
from .neighbours import Neighbours

_GRACE = 0.3  # s after a change of plan in which a neighbour may still be on the old one
_MOST_DELAY = 0.5  # s behind the plan


class InStep:
    """Times are on the planner's clock, which is `offset` ahead of the controller's."""

    def __init__(
        self, problem: Problem, index: int, controller: Controller, neighbours: Neighbours
    ) -> None:
        self._names, self._index = problem.names, index
        self._controller, self._neighbours = controller, neighbours
        self._follower = TubeFollower(controller, problem.goal[index])
        self.active: Order | None = None
        self.offered: Order | None = None
        self.is_ready = False
        self._switched = 0.0

    def offer(self, order: Order, own_time: float, state: State) -> None:
        """Hold a plan until its start. A newer part of the tube being flown applies at once."""
        if self.active is None or order.plan_id != self.active.plan_id:
            self.offered, self.is_ready = order, False
        elif isinstance(order.way, Tube):
            self._follower.take(order.way, own_time, state.position, state.yaw)

    def starts(self, now: float, offset: float, state: State) -> bool:
        """Whether the robot has just switched to the plan on offer."""
        if (order := self.offered) is None:
            return False
        # A plan whose start has passed is an old one, kept by a latched topic.
        self.is_ready = self.is_ready or (
            0 < order.start_time - now < LONGEST_WAIT and self._fits(order, offset, state)
        )
        if not self.is_ready or now < order.start_time:
            self.offered = order if self.is_ready else None
            return False
        others = [self._neighbours.fresh(j) for j in self._partners(order)]
        heard = [each for each in others if each is not None]
        # One robot that flies the plan shows that all held it, even if their word was lost here.
        if any(each.plan_id == order.plan_id for each in heard) or (
            len(heard) == len(others) and all(each.ready_id == order.plan_id for each in heard)
        ):
            self._switch(order, order.start_time - offset, state)
            self._switched = now
            return True
        if now > order.start_time + _GRACE:
            self.offered = None
        return False

    def is_behind(self, now: float, offset: float) -> bool:
        order, phase = self.active, self._controller.progress.phase_at(now - offset)
        return (
            order is not None and not order.queues and now - order.start_time - phase > _MOST_DELAY
        )

    def reason_to_stop(self) -> str:
        if (order := self.active) is None:
            return ""
        for j in self._partners(order):
            other, name = self._neighbours.fresh(j), self._names[j]
            if other is None:
                return f"{name} is silent"
            if other.fault:
                return f"{name} reports: {other.fault}"
            known = order.plan_id, (self.offered or order).plan_id
            if other.plan_id not in known and other.fleet_time > self._switched + _GRACE:
                return f"{name} is not on this plan"
        return ""

    def _fits(self, order: Order, offset: float, state: State) -> bool:
        """Whether the plan begins where this robot will be."""
        progress, position = self._controller.progress, state.position
        if isinstance(order.way, Tube):
            outside = max((order.way.box[0] - position).max(), (position - order.way.box[1]).max())
            return bool(outside < progress.tolerance)
        if progress.trajectory is not None and not progress.stopping:
            position = progress.trajectory(progress.phase_at(order.start_time - offset))[:3]
        return math.dist(order.way(0.0)[:3], position) < progress.tolerance

    def _switch(self, order: Order, own_start: float, state: State) -> None:
        if isinstance(order.way, Tube):
            self._follower.tube = None
            self._follower.take(order.way, own_start, state.position, state.yaw)
        else:
            self._controller.follow(order.way, own_start, order.queues)
        self.active, self.offered = order, None

    def _partners(self, order: Order) -> list[int]:
        return [j for j in range(len(self._names)) if j != self._index and j not in order.absent]
