"""What `check` is asked about: a plan, and the rules to hold it to."""

from __future__ import annotations

import logging
from argparse import Namespace
from pathlib import Path

from ..certify.certifier import in_scenario_order, with_goals_of
from ..certify.mission import likely_spans
from ..certify.show_rules import show_problem
from ..formats.flown_files import POLYNOMIALS, is_flown, read_flown
from ..formats.loading import load_scenario
from ..formats.plan_file import load_plan, scenario_of
from ..model.errors import InputError
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.settings import SHOW_RULES

_log = logging.getLogger(__name__)


def plan_for(scenario: Scenario, path: Path) -> Plan:
    if not is_flown(path):
        return load_plan(path)
    plan = read_flown(path, scenario.names)
    if plan.method == POLYNOMIALS:
        plan.formations = likely_spans(scenario.formations, plan.pieces)
    return plan


def subject_of(arguments: Namespace) -> tuple[Problem, Plan]:
    """The scenario that is named, or else the plan's own, or else the rules of a show."""
    given = {key: value for key in SHOW_RULES if (value := vars(arguments)[key]) is not None}
    if arguments.plan is None:
        if arguments.robots is not None or arguments.goals is not None:
            raise InputError(
                "--robots and --goals go with a scenario, which must come before the plan"
            )
        path = arguments.scenario
        if path.suffix.lower() in (".yaml", ".yml", ".scen"):
            raise InputError(f"{path} looks like a scenario; give the plan after it")
        plan = read_flown(path) if is_flown(path) else load_plan(path)
        if given or (scenario := scenario_of(plan, path)) is None:
            rules = ", ".join(
                f"{key} {given.get(key, usual):g}" for key, (usual, _) in SHOW_RULES.items()
            )
            _log.warning("With no scenario, there are no obstacles, and the rules are: %s.", rules)
            return show_problem(plan, given), plan
    elif given:
        option = min(given).replace("_", "-")
        raise InputError(f"--{option} is for a plan that is checked without a scenario")
    else:
        scenario = load_scenario(arguments.scenario, robots=arguments.robots, goals=arguments.goals)
        plan = plan_for(scenario, arguments.plan)
    plan = in_scenario_order(scenario, plan)
    return Problem(with_goals_of(scenario, plan)), plan
