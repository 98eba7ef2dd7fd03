"""The commands that talk to robots over ROS 2."""

from __future__ import annotations

import sys
from importlib.util import find_spec

from ..fleet.station.preflight import COLUMNS, remedies, row
from ..formats.crazyflie_upload import legs_to_upload
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..runtime.errors import InputError, listed
from .output import Output


def why_no_ros() -> str:
    if find_spec("rclpy") is None:
        return "ROS 2 is not found; source it, and the workspace with this package"
    if find_spec("multi_robot_planner.msg") is None:
        return "this package's interfaces are missing; run colcon build, and source it"
    return ""


def _need_ros() -> None:
    if reason := why_no_ros():
        raise InputError(reason)


def check_fleet(scenario: Scenario, namespace: str, patience: float, out: Output) -> bool:
    _need_ros()
    from ..ros.caller import network_settings
    from ..ros.survey import Survey

    problem = Problem(scenario)
    with Survey(problem, namespace) as survey:
        survey.run(patience)
        has_planner, sightings = survey.has_planner, list(enumerate(survey.sightings.values()))
    table = [list(COLUMNS), *(row(problem, i, seen) for i, seen in sightings)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        out.say("  ".join(map(str.ljust, cells, widths)).rstrip())
    out.say(
        f"\nThe planner is {'running' if has_planner else 'not running'}; {network_settings()}."
    )
    to_do: dict[str, list[str]] = {}
    for i, seen in sightings:
        for remedy in remedies(problem, i, seen, has_planner):
            to_do.setdefault(remedy, []).append(problem.names[i])
    if survey.strangers:
        unknown = "It is heard, but is not in this scenario, and would not be avoided. Add it."
        to_do[unknown] = sorted(survey.strangers)
    for remedy, names in to_do.items():
        out.say(f"{listed(names)}: {remedy}")
    out.say("NOT ready to fly." if to_do else "Every robot is ready.")
    out.record(
        planner=has_planner,
        robots=[dict(zip(COLUMNS, cells, strict=True)) for cells in table[1:]],
        remedies=[{"robots": names, "remedy": remedy} for remedy, names in to_do.items()],
    )
    return not to_do


def fly_on_board(plan: Plan, scenario: Scenario | None, namespace: str) -> bool:
    legs, problem = legs_to_upload(plan, scenario)
    _need_ros()
    from ..ros.upload import FlightError, Upload

    with Upload(problem, namespace) as upload:
        try:
            for line in upload.fly(legs):
                print(line, flush=True)
        except FlightError as error:
            print(f"mrp: error: {error}", file=sys.stderr)
            return False
        except KeyboardInterrupt:
            print("mrp: any leg that has begun is flown to its end, and no other", file=sys.stderr)
            raise
    return True
