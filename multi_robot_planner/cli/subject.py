"""What a command is asked about: a scenario, a plan, and the rules to hold that to."""

from __future__ import annotations

import logging
from argparse import Namespace
from pathlib import Path

from ..certify.certifier import matched
from ..certify.show_rules import show_problem
from ..formats.flown_files import Flown, is_flown, read_flown
from ..formats.loading import load_scenario
from ..formats.plan_file import load_plan, scenario_of
from ..formats.rosbag import is_recording
from ..model.obstacles import Bounds
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.settings import SHOW_RULES
from ..runtime.errors import InputError

_SCENARIO_OPTIONS = ("robots", "goals", "preset", "margin", "bounds", "obstacles", "map")

_log = logging.getLogger(__name__)


def named_scenario(arguments: Namespace) -> Scenario:
    options = {
        key: value for key in _SCENARIO_OPTIONS if (value := vars(arguments)[key]) is not None
    }
    if corners := options.get("bounds"):
        if len(corners) not in (4, 6):
            raise InputError(f"--bounds takes 4 or 6 numbers, not {len(corners)}")
        try:
            options["bounds"] = Bounds(corners[: len(corners) // 2], corners[len(corners) // 2 :])
        except InputError as error:
            raise InputError(f"--bounds takes the low corner, then the high one: {error}") from None
    return load_scenario(arguments.scenario, **options)


def named_files(arguments: Namespace) -> list[Path]:
    """All that the command line gives to be read."""
    given = [vars(arguments).get(key) for key in ("scenario", "goals", "plan", "keep")]
    given += [path for key in ("obstacles", "map") for path in vars(arguments).get(key) or ()]
    return list(filter(None, given))


def plan_for(scenario: Scenario, path: Path) -> Plan:
    return read_flown(path, scenario).matched(scenario)[1] if is_flown(path) else load_plan(path)


def _show_rules(arguments: Namespace) -> dict[str, float]:
    return {key: value for key in SHOW_RULES if (value := vars(arguments)[key]) is not None}


def scenario_to_check(arguments: Namespace) -> Scenario:
    if given := _show_rules(arguments):
        option = min(given).replace("_", "-")
        raise InputError(f"--{option} is for a plan that is checked without a scenario")
    return named_scenario(arguments)


def subject_of(arguments: Namespace) -> tuple[Problem, Plan, Flown | None]:
    """The scenario that is named, or else the plan's own, or else the rules of a show.

    With them come the contents of the files, if what is checked is not a plan.
    """
    given = _show_rules(arguments)
    if arguments.plan is not None:
        scenario = scenario_to_check(arguments)
        if not is_flown(arguments.plan):
            return *matched(scenario, load_plan(arguments.plan)), None
        files = read_flown(arguments.plan, scenario)
        return *files.matched(scenario), files
    if used := [key for key in _SCENARIO_OPTIONS if vars(arguments)[key] is not None]:
        raise InputError(f"--{used[0]} goes with a scenario, which must come before the plan")
    path = arguments.scenario
    if path.suffix.lower() in (".yaml", ".yml", ".scen", ".xlsx"):
        raise InputError(f"{path} looks like a scenario; give the plan after it")
    if is_recording(path):
        raise InputError(f"{path} is a ROS recording; give its scenario before it")
    flown = read_flown(path) if is_flown(path) else None
    plan = flown.plan() if flown else load_plan(path)
    if (own := scenario_of(plan)) is not None and not given:
        return *matched(own, plan), None
    rules = ", ".join(f"{key} {given.get(key, usual):g}" for key, (usual, _) in SHOW_RULES.items())
    _log.warning(
        "%s the rules are: %s.",
        "Among its obstacles," if own else "With no scenario, there are no obstacles, and",
        rules,
    )
    return show_problem(plan, given, own.obstacles if own else ()), plan, flown
