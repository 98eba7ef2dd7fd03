"""Robots, tasks and requests go through the states that the manual draws."""

from itertools import groupby

import numpy as np
import pytest
from fleets import crazyflies
from oracle import ROOT, glide

from multi_robot_planner.fleet.onboard import modes, negotiator
from multi_robot_planner.fleet.onboard.local_landing import Failsafe
from multi_robot_planner.fleet.protocol import Fault, Order
from multi_robot_planner.fleet.station import request, task_states
from multi_robot_planner.fleet.station.request import Request, RequestStage
from testbed.rehearsal import Rehearsal

TABLES = {each.__name__: each.TRANSITIONS for each in (modes, task_states, request, negotiator)}


def diagram(transitions):
    """As Mermaid draws it."""
    events = {}
    for event, moves in transitions.items():
        for before, after in moves.items():
            if before is not after:
                events.setdefault((before, after), []).append(event.value)
    states = list(type(next(iter(events))[0]))
    lines = [f"{state.name}: {state}" for state in states] + [f"[*] --> {states[0].name}"]
    lines += [f"{a.name} --> {b.name}: {', or '.join(why)}" for (a, b), why in events.items()]
    return "\n    ".join(["stateDiagram-v2", *lines]) + "\n"


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_the_manual_draws_each_table_of_transitions(table):
    assert set(table) == set(type(next(iter(table))))
    page = (ROOT / "docs/fleet-states.md").read_text(encoding="utf-8")
    assert f"```mermaid\n{diagram(table)}```" in page, diagram(table)


def seen(fleet, seconds, look):
    """Each value in turn, from the present one on."""
    values = []
    fleet.run(seconds, lambda: values.append(str(look())))
    return [value for value, _ in groupby(values)]


def aloft(**options):
    return Rehearsal(crazyflies(height=1.0), **options)


def test_a_request_is_planned_offered_and_answered_once_the_robots_set_off():
    fleet = aloft()
    asked = fleet.dispatcher.submit(Request())
    stages = seen(fleet, 3, lambda: asked.stage)
    assert [each for each in stages if each != "starting"] == [
        *("waiting", "planning", "on offer", "answered")
    ]
    assert not asked.error


@pytest.mark.parametrize("stage", [RequestStage.PLANNING, RequestStage.OFFERED])
def test_a_cancelled_request_says_truly_whether_the_robots_go(stage):
    fleet = aloft()
    asked = fleet.dispatcher.submit(Request())
    assert fleet.run(3, lambda: asked.stage is stage)
    asked.cancelled = True
    fleet.run(8)
    have_gone = fleet.world.position[0, 0] > 1
    assert (have_gone, bool(asked.error)) == (stage is RequestStage.OFFERED, not have_gone)


def test_a_robot_that_stalls_can_land_and_is_then_tried_again():
    fleet = aloft(failsafe=Failsafe(low_charge=0.2))
    pilot = fleet.pilots[0]
    fleet.strength[0] = 0.0
    fleet.dispatcher.submit(Request())
    assert seen(fleet, 8, lambda: pilot.mode) == ["holding", "on a route", "stalled"]
    assert fleet.statuses[0].fault_kind is Fault.STALLED
    pilot.landing.hear_battery(0.1, np.nan)
    assert seen(fleet, 2, lambda: pilot.mode) == ["stalled", "stalled and landing"]
    assert fleet.statuses[0].fault == "landing by itself: the battery is low"
    assert fleet.dispatcher.monitor.troubles[0] is Fault.LANDING
    pilot.landing.hear_battery(1.0, np.nan)
    fleet.strength[0] = 1.0
    fleet.operator.restore_robot(0)
    assert seen(fleet, 8, lambda: pilot.mode)[-1] == "on a route"


def test_a_task_outlives_a_pause_but_not_a_stop():
    fleet, states = aloft(), []
    for command in ("resume", "pause", "land", "pause", "resume", "stop"):
        if asked := getattr(fleet.operator, command)():
            fleet.outcome(asked)
        fleet.run(0.2)
        states.append(fleet.dispatcher.tasks[0].state)
    assert states == ["active", "idle", "landing", "landing paused", "landing", "idle"]


def test_a_fault_in_another_programs_words_keeps_its_robot_out():
    fleet = aloft()
    hear = fleet.dispatcher.hear
    fleet.dispatcher.hear = lambda status: hear(status._replace(fault="motor: hot" * status.robot))
    fleet.run(0.2)
    assert fleet.dispatcher.monitor.troubles == {1: Fault.OTHER}
    assert fleet.ask().left_out == {1: "motor: hot"}


def test_a_plan_in_step_whose_id_is_left_at_zero_stops_when_a_robot_falls_silent():
    fleet = aloft()
    fleet.has_planner = False
    for pilot, start in zip(fleet.pilots, fleet.problem.start, strict=True):
        pilot.offer(Order(0, fleet.now + 1, glide((*start, 0), (3, *start[1:], 0), 6)))
    fleet.run(2)
    fleet.mute.add(1)
    assert seen(fleet, 2, lambda: fleet.pilots[0].mode) == ["in step", "holding"]
    assert fleet.statuses[0].stop_reason == "cf1 is silent"
