"""Files for robots that fly a plan with no controller of ours."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..certify.certifier import certify, contacts, matched
from ..certify.flown import among_parked, as_drones
from ..model.names import file_name, refuse_shared_files, to_disk
from ..model.plan import BY_CONTROLLER, Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.settings import EXPORTS
from ..model.validation import number
from ..runtime.arrays import Array
from ..runtime.errors import InputError, NoPlanError, listed, unknown
from ..runtime.files import PathLike, numbers_json, refuse_misnamed, write_files
from . import crazyflie_csv, sample_files
from .crazyflie_export import crazyflie_legs
from .flown_files import flight_files, leg_folder
from .plan_file import scenario_of
from .sample_export import sample_tables, show_zip

_RATE_RANGE = 0.1, 1e4  # Hz

_log = logging.getLogger(__name__)


def export_plan(
    plan: Plan,
    path: PathLike,
    format: str,
    *,
    scenario: Scenario | None = None,
    rate: float | None = None,
) -> list[Path]:
    """Write the files that robots fly from by themselves, after proving what those will hold.

    Args:
        plan: What to export. A "by_controller" plan is refused.
        path: The folder, or for "skybrush" the zip file.
        format: "crazyflie" for Crazyswarm2's polynomials, "csv" for samples, or "skybrush".
        scenario: What to certify against. None takes the plan's own.
        rate: Of samples, in Hz. None is 50 for "csv" and 4 for "skybrush", or as many more as
            are safe.

    Returns:
        The files that were written.

    Raises:
        InputError: The plan is not safe or has no scenario, or the folder holds files of another
            export.
        NoPlanError: The format cannot hold the plan safely.
    """
    files = export_files(plan, scenario or scenario_of(plan), format, rate, Path(path))
    write_files(files)
    return list(files)


def for_open_loop(
    plan: Plan, scenario: Scenario | None, is_for_drones: bool
) -> tuple[Plan, Problem, Scenario]:
    """The plan in its scenario's order, and that scenario. Raises unless it is safe to fly so."""
    if plan.separation == BY_CONTROLLER:
        raise InputError(
            "this plan's separation is by_controller: it does not keep the robots apart, so it "
            "must not be flown open-loop. Plan with another method, or fly it with the controllers"
        )
    if scenario is None:
        raise InputError("the plan holds no scenario to certify it against; use --scenario")
    problem, plan = matched(as_drones(scenario) if is_for_drones else scenario, plan)
    if not (verdict := certify(problem, plan)):
        cause = f"the plan is not safe in its scenario: {verdict.violations[0]}"
        if is_for_drones and certify(*matched(scenario, plan)):
            cause = (
                f"the plan is not safe for drones: {verdict.violations[0]}. Plan again with "
                "model: quadrotor, and a floor"
            )
        raise InputError(". ".join(filter(None, (cause, scenario.caveat))))
    return plan, problem, scenario


def _drones_of(plan: Plan, problem: Problem, scenario: Scenario, form: str) -> list[str]:
    """Who gets a file. Nothing starts the others with them, so they must be safe if those stay."""
    drones = [name for name, is_flat in zip(plan, problem.planar, strict=True) if not is_flat]
    if not drones:
        raise InputError(
            f"the {form} format is for flying robots, and these are all unicycles, or have two "
            "coordinates; export them as csv"
        )
    if len(drones) < len(plan):
        parked, whole = among_parked(as_drones(scenario), plan.only(drones))
        if found := contacts(parked, whole.pieces):
            raise NoPlanError(
                f"ground robots get no {form} file, and the drones are not clear of one that never "
                f"sets off: {found[0]}. Export all as csv, or fly them with the controllers"
            )
        _log.warning("Ground robots get no %s file; export them as csv.", form)
    return drones


def export_files(
    plan: Plan, scenario: Scenario | None, form: str, rate: float | None, target: Path
) -> Mapping[Path, str | bytes]:
    """The content of each file, which `check` passes."""
    if form not in EXPORTS:
        raise InputError(unknown("format", str(form), EXPORTS), "format")
    rate = None if rate is None else number("rate", rate, *_RATE_RANGE)
    refuse_shared_files(plan)
    plan, problem, scenario = for_open_loop(plan, scenario, form != "csv")
    drones = [] if form == "csv" else _drones_of(plan, problem, scenario, form)
    if form == "skybrush":
        refuse_misnamed(target, "a zip", ".zip")
        return {target: show_zip(plan, drones, scenario, rate)}
    if form == "csv":
        legs = {name: [table] for name, table in sample_tables(plan, scenario, rate).items()}
        columns = list(sample_files.COLUMNS)
    else:
        legs, columns = crazyflie_legs(plan, problem, scenario), crazyflie_csv.COLUMNS
    is_split = max(map(len, legs.values())) > 1
    files = {}
    for name, own in legs.items():
        for k, rows in enumerate(own):
            folder = target / leg_folder(k) if is_split else target
            files[folder / to_disk(f"{file_name(name)}.csv")] = _table(columns, rows)
    _refuse_leftovers(target, files)
    return files


def _refuse_leftovers(folder: Path, files: Collection[Path]) -> None:
    """They would be taken for a part of this set, which was not proved clear of them."""
    if left := [
        str(each.relative_to(folder)) for each in flight_files(folder) if each not in files
    ]:
        raise InputError(
            f"{folder} holds files from another export, which are not certified with this one: "
            f"{listed(left)}; remove them, or choose another folder"
        )


def _table(columns: Sequence[str], rows: Array) -> bytes:
    lines = numbers_json(np.ascontiguousarray(rows + 0.0))[2:-2].replace(b"],[", b"\n")
    return b"%s\n%s\n" % (",".join(columns).encode(), lines)
