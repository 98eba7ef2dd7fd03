"""Routing all robots afresh, one after another. That undoes a slow plan in one go."""

from __future__ import annotations

from collections import Counter, deque

import numpy as np

from .routing.router import Mission
from .schedule import Schedule
from .tracks import FOREVER

_ATTEMPTS = 4
_PATIENCE, _MORE_PATIENCE = 8, 0.3  # failures in one attempt, and more for each robot with a route
_STUBBORN = 4  # failures of one robot, after which it keeps the trajectory that it has
_RETRIES = 6  # in a row, each with more robots out of its way, that count as one failure
_WAIT_PER_FAILURE = 0.4  # of its own time, at most
_FAR_OFF = 0.7  # of the robots, less a few; an attempt that routes no more is not repeated
_NEARLY_ALL = 0.8  # of the robots; an attempt that gets so far earns another, whatever it cost


def rebuild(schedule: Schedule, robots: list[int], work: float) -> float:
    """The longest ways go first; if that fails, other orders do. Returns the ticks gained."""
    for attempt in range(_ATTEMPTS):
        noise = schedule.shared.random.random(len(robots)) ** attempt
        priorities = np.array([schedule.router(robot).priority for robot in robots])
        order = [robots[k] for k in np.argsort(-noise * priorities, kind="stable")]
        found, stubborn = _route_all(schedule, order, work)
        gain = schedule.adopt(found, order)
        is_close = len(found) >= _NEARLY_ALL * len(robots)
        is_far_off = len(found) < _FAR_OFF * len(robots) - _PATIENCE
        is_futile = not is_close and (is_far_off or schedule.shared.work > work)
        if len(found) == len(robots) or is_futile:
            return gain
        robots = [robot for robot in robots if not (is_close and robot in stubborn)]
    return 0.0


def _route_all(
    schedule: Schedule, order: list[int], work: float
) -> tuple[dict[int, Mission], set[int]]:
    """The routes, and the robots that failed most.

    One that finds no route goes first instead, and those who held it up are routed again. If that
    happens again, it also sets off later. Those who hold their starts for good are routed before a
    robot whose way they block, or failing that, give their starts up.
    """
    waiting, found, failures = deque(order), dict[int, Mission](), Counter[int]()
    staying, tried = {robot for robot in order if schedule.router(robot).stays}, set[int]()
    shared, retries = schedule.shared, 0  # in a row, of one robot
    for robot in order:
        schedule.hold(robot)
    while waiting and failures.total() < _PATIENCE + _MORE_PATIENCE * len(found):
        shared.budget.note_progress(len(found) / len(order))
        shared.budget.spend("routing the robots")
        router = schedule.router(robot := waiting.popleft())
        if failures[robot] == _STUBBORN or (shared.work > work and 2 * len(found) < len(order)):
            break
        tried.add(robot)
        untried = staying - tried
        if ahead := [j for j in router.hemmed_in_by() if j in untried] if untried else []:
            waiting.remove(ahead[0])
            waiting.extendleft([robot, ahead[0]])
            continue
        share = min(_WAIT_PER_FAILURE * max(failures[robot] - 1, 0), 1.0) * shared.random.random()
        spare = max(min(router.ideal, shared.deadlines[0] - router.ideal), 0.0)
        if route := router.route(FOREVER, None, share * spare):
            found[robot], retries = route, 0
            schedule.try_out(robot, route)
            continue
        in_the_way = (router.parked_blockers & staying) - found.keys()
        if in_the_way and (retries or not router.blockers & found.keys()):
            for other in in_the_way:
                schedule.router(other).stays = False
                schedule.hold(other)
            staying -= in_the_way
            waiting.appendleft(robot)
            continue
        failures[robot] += retries % _RETRIES == 0
        # At first only those who stand in its way for good, since it can wait for the rest.
        parked = router.parked_blockers & found.keys() if not retries else set()
        evicted = sorted(parked or router.blockers & found.keys())
        for other in evicted:  # it grows by those who cross the starts that are held again
            del found[other]
            schedule.hold(other)
            crossing = schedule.router(other).crossing_start() & found.keys()
            evicted += sorted(crossing.difference(evicted))
        waiting.extendleft(sorted(evicted, key=order.index, reverse=True))
        (waiting.appendleft if evicted else waiting.append)(robot)
        retries = (retries + 1) * bool(evicted)
    return found, {robot for robot, count in failures.items() if count >= _STUBBORN - 1}
