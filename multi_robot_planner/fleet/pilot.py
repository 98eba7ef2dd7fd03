"""A robot's conduct in the fleet: when it may fly a plan, and when it must stop.

One rule covers most faults. A robot flies only while every other robot in the plan is heard, is
well, and flies that same plan. Otherwise it slows to a stop along its path, which the others
notice, so they do the same.
"""

from __future__ import annotations

import math

import numpy as np

from ..control.controller import Command, State, Tuning
from ..control.guidance import controller_for
from ..control.intent import FORECAST, NOBODY, SEGMENTS, YIELDS, make_intent
from ..control.tube_following import TubeFollower
from ..model.arrays import Array
from ..model.problem import Problem
from ..model.tube import Tube
from .status import (
    HALTED,
    NO_ODOMETRY,
    SHUT_DOWN,
    STALLED,
    TIMEOUT,
    Order,
    Status,
    is_jump,
    plan_id_for,
)

_GRACE = 0.3  # s after a change of plan in which a neighbour may still be on the old one
_LONGEST_WAIT = 60.0  # s until a plan's start; a later one is from before a clock jump
_MOST_DELAY = 0.5  # s behind the plan
_RECOVERY = 1.0  # s of good odometry before a robot takes part again
_FAR_OFF = 1.5  # tracking tolerances, beyond which a robot has left its plan
# Disobedience is the running mean of the share of its commanded velocity that a robot misses.
_DISOBEDIENCE_GAIN = 0.1  # per period, so that one gust does not count
_STALLED_ABOVE = 0.4  # more than lag alone explains
_LEAST_COMMAND = 1e-3  # m/s, so that a command to stand does not divide by zero
_STANDING_STEP = 0.1  # s between the places in the forecast of a robot that stands


class Pilot:
    def __init__(
        self, problem: Problem, index: int, tuning: Tuning, timeout: float = TIMEOUT
    ) -> None:
        self._problem, self._index, self._timeout = problem, index, timeout
        self.controller = controller_for(problem, index, tuning)
        self._follower = TubeFollower(self.controller, problem.goal[index])
        self._others: dict[int, Status] = {}
        self._active: Order | None = None
        self._offered: Order | None = None
        self._ready = False
        self._time: float | None = None
        self._switched = 0.0
        self._blind_until = -math.inf
        self._disobedience = 0.0
        self._stalled = self._has_flown = False
        self.stop_reason = ""
        # When obstacles set off on their paths: None until it is told, and NaN if that is lost.
        self.epoch: float | None = None
        self._has_paths = bool(len(problem.world.moving.shapes))
        self.controller.safety.obstacle_epoch = math.inf
        self._state = State(
            problem.start[index], np.zeros(3), float(np.nan_to_num(problem.start_yaw[index]))
        )

    def hear(self, status: Status) -> None:
        if (
            status.robot != self._index
            and np.isfinite(status.intent).all()
            and status.intent[1] > 0
        ):
            self._others[status.robot] = status

    def hear_epoch(self, epoch: float) -> None:
        before, self.epoch, safety = self.epoch, epoch, self.controller.safety
        if math.isnan(epoch):
            if safety.obstacle_epoch == math.inf:  # it has no estimate, and plans avoid the paths
                safety.world = self._problem.world.standing_still()
            return
        safety.world, safety.obstacle_epoch = self._problem.world, epoch
        if before is not None and math.isfinite(before) and before != epoch:
            mission = plan_id_for(before)
            if self._offered is not None and self._offered.plan_id == mission:
                self._offered = None
            if self._active is not None and self._active.plan_id == mission:
                self._stop("the obstacles did not set off as planned")

    def offer(self, order: Order) -> None:
        """Hold a plan until its start. A newer part of the tube being flown applies at once."""
        if self._active is None or order.plan_id != self._active.plan_id:
            self._offered, self._ready = order, False
        elif isinstance(order.way, Tube) and self._time is not None:
            self._follower.take(order.way, self._time, self._state.position, self._state.yaw)

    def halt(self, reason: str = HALTED) -> None:
        """Stop along the path, and forget any plan on offer."""
        self._offered = None
        self._stop(reason)

    def step(self, now: float, state: State | None) -> tuple[Command, Status]:
        """`state` is None if there is no fresh and finite measurement."""
        if self._time is not None and is_jump(now - self._time):
            if self.epoch is not None and self.epoch != math.inf:
                self.epoch = math.nan
                self.controller.safety.obstacle_epoch += now - self._time  # the best guess
            self._give_up("the clock jumped")
            self._blind_until = min(self._blind_until, now)
        self._time = now
        if state is None:
            self._give_up(NO_ODOMETRY)
            self._blind_until = now + _RECOVERY
            return self._report(now, self._standstill(now))
        self._state = state
        self._consider_offer(now)
        if self._active is not None and (reason := self._reason_to_stop(self._active, now)):
            self._stop(reason)
        if self._stalled:
            return self._report(now, self._standstill(now))
        command = self.controller.step(now, state, self._neighbours(now))
        shortfall = math.dist(command.velocity, state.velocity) / (
            math.hypot(*command.velocity) + _LEAST_COMMAND
        )
        self._disobedience += _DISOBEDIENCE_GAIN * (min(shortfall, 1.0) - self._disobedience)
        return self._report(now, command)

    def leaving(self, now: float) -> Status:
        """The last word of a controller that is shut down, so that the others need not time out."""
        self._give_up(SHUT_DOWN)
        return self._report(now, self._standstill(now))[1]._replace(fault=SHUT_DOWN)

    def _stop(self, reason: str) -> None:
        if self._active is not None:
            self.stop_reason = reason
        self._active = None
        self.controller.progress.stop()

    def _give_up(self, reason: str) -> None:
        self.halt(reason)
        self.controller.abandon()

    def _consider_offer(self, now: float) -> None:
        order = self._offered
        if order is None or now < self._blind_until or (self._has_paths and self.epoch is None):
            return
        if not self._ready:
            # A plan whose start has passed is an old one, kept by a latched topic.
            self._ready = 0 < order.start_time - now < _LONGEST_WAIT and self._fits(order)
            if not self._ready:
                self._offered = None
                return
            self._stalled = False  # the planner was told to try this robot again
        if now < order.start_time:
            return
        others = [self._others.get(j) for j in self._partners(order)]
        heard = [each for each in others if each is not None and each.is_fresh(now, self._timeout)]
        # One robot that flies the plan shows that all held it, even if their word was lost here.
        if any(each.plan_id == order.plan_id for each in heard) or (
            len(heard) == len(others) and all(each.ready_id == order.plan_id for each in heard)
        ):
            self._switch(order, now)
        elif now > order.start_time + _GRACE:
            self._offered = None

    def _fits(self, order: Order) -> bool:
        """Whether the plan begins where this robot will be."""
        progress, position = self.controller.progress, self._state.position
        if isinstance(order.way, Tube):
            outside = np.maximum(order.way.box[0] - position, position - order.way.box[1])
            return bool(outside.max() < progress.tolerance)
        if self._active is not None and progress.trajectory is not None:
            position = progress.trajectory(progress.phase_at(order.start_time))[:3]
        return math.dist(order.way(0.0)[:3], position) < progress.tolerance

    def _switch(self, order: Order, now: float) -> None:
        if isinstance(order.way, Tube):
            self._follower.tube = None
            self._follower.take(order.way, order.start_time, self._state.position, self._state.yaw)
        else:
            self.controller.follow(order.way, order.start_time, order.queues)
        self._active, self._offered, self._switched = order, None, now
        self._has_flown, self.stop_reason = True, ""

    def _partners(self, order: Order) -> list[int]:
        return [j for j in range(len(self._problem)) if j != self._index and j not in order.absent]

    def _reason_to_stop(self, order: Order, now: float) -> str:
        progress = self.controller.progress
        if progress.finished and progress.error < progress.tolerance:
            return ""
        behind = not order.queues and now - order.start_time - progress.phase_at(now) > _MOST_DELAY
        if behind or progress.error > _FAR_OFF * progress.tolerance:
            # A robot that does as it is told is only held up, and can be planned for again.
            if self._disobedience > _STALLED_ABOVE:
                self._stalled = True
                self.controller.abandon()
                return STALLED
            if behind or (progress.finished and not order.queues):
                return "fell behind its plan"
        for j in self._partners(order):
            other, name = self._others.get(j), self._problem.names[j]
            if other is None or not other.is_fresh(now, self._timeout):
                return f"{name} is silent"
            if other.fault:
                return f"{name} reports: {other.fault}"
            known = order.plan_id, (self._offered or order).plan_id
            if other.plan_id not in known and other.time > self._switched + _GRACE:
                return f"{name} is not on this plan"
        return ""

    def _neighbours(self, now: float) -> Array:
        """A silent robot is taken to be where it last meant to go, and to give no way."""
        if not self._others:
            return NOBODY
        rows = np.array([other.intent for other in self._others.values()])
        rows[:, YIELDS] *= [other.is_fresh(now, self._timeout) for other in self._others.values()]
        return rows

    def _standstill(self, now: float) -> Command:
        position = self._state.position
        intent = make_intent(
            (now, _STANDING_STEP),
            self.controller.safety.body,
            position,
            np.zeros(3),
            np.tile(position, SEGMENTS + 1),
        )
        intent[YIELDS] = 0.0
        return Command(np.zeros(3), 0.0, intent)

    def _report(self, now: float, command: Command) -> tuple[Command, Status]:
        progress, state = self.controller.progress, self._state
        fault = NO_ODOMETRY if now < self._blind_until else STALLED if self._stalled else ""
        way = progress.trajectory if self._active else None
        return command, Status(
            self._index,
            now,
            self._active.plan_id if self._active else 0,
            self._offered.plan_id if self._offered and self._ready else 0,
            self._has_flown,
            progress.finished,
            fault,
            self.stop_reason,
            np.array([*state.position, state.yaw, *state.velocity]),
            command.intent[FORECAST : FORECAST + 3]
            if way is None
            else way.control_points[-1, -1, :3],
            command.intent,
        )
