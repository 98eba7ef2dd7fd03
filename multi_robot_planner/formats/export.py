"""Files for robots that fly a plan with no controller of ours."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..certify.certifier import certify, in_scenario_order, with_goals_of
from ..certify.samples import line_contacts
from ..model.arrays import Array
from ..model.errors import InputError
from ..model.names import file_name
from ..model.pieces import Pieces
from ..model.plan import BY_CONTROLLER, Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.trajectory import Trajectory
from .crazyflie_csv import COLUMNS
from .crazyflie_export import crazyflie_legs
from .flown_files import leg_folder, leg_folders
from .skybrush import show_zip

SAMPLED_COLUMNS = ("t", "x", "y", "z", "yaw", "vx", "vy", "vz", "yaw_rate", "ax", "ay", "az")
_USUAL_RATE = 50.0  # Hz
_MOST_SAMPLES = 50_000_000
_SAMPLE_DECIMALS = 7  # 0.1 µm, which is the certifier's own tolerance
_WHOLE_STEP = 1e-9  # of a step, so that rounding does not add a sample

_log = logging.getLogger(__name__)


def export_files(
    plan: Plan, scenario: Scenario | None, form: str, rate: float | None, target: Path
) -> Mapping[Path, str | bytes]:
    """The content of each file. With a scenario, what they hold is proved."""
    if plan.separation == BY_CONTROLLER:
        raise InputError(
            "this plan's separation is by_controller: it does not keep the robots apart, so it "
            "must not be flown open-loop. Plan with another method, or fly it with the controllers"
        )
    problem = None
    if scenario is None:
        _log.warning("The plan holds no scenario, so the files are NOT certified; use --scenario.")
    else:
        plan = in_scenario_order(scenario, plan)
        problem = Problem(with_goals_of(scenario, plan))
        if not (verdict := certify(problem, plan)):
            raise InputError(f"the plan is not safe in its scenario: {verdict.violations[0]}")
    if form == "skybrush":
        return {target: show_zip(plan, problem, rate)}
    if form == "csv":
        legs, columns = _sample_tables(plan, problem, rate or _USUAL_RATE), list(SAMPLED_COLUMNS)
    else:
        legs, columns = crazyflie_legs(plan, problem), COLUMNS
    is_split = max(map(len, legs.values())) > 1
    files = {
        target / (leg_folder(k) if is_split else "") / f"{file_name(name)}.csv": _table(
            columns, rows
        )
        for name, own in legs.items()
        for k, rows in enumerate(own)
    }
    _refuse_leftovers(target, files, is_split)
    return files


def _refuse_leftovers(folder: Path, files: Collection[Path], is_split: bool) -> None:
    """A leg of an earlier export could be flown by mistake."""
    earlier = [file for leg in leg_folders(folder) for file in leg.glob("*.csv")]
    earlier += [folder / file.name for file in files if is_split and (folder / file.name).exists()]
    if left := sorted(set(earlier) - set(files)):
        raise InputError(f"{left[0]} is from another export; remove it, or choose another folder")


def _sample_tables(plan: Plan, problem: Problem | None, rate: float) -> dict[str, list[Array]]:
    if plan.duration * rate * len(plan) > _MOST_SAMPLES:
        raise InputError(f"more than {_MOST_SAMPLES:,} samples; lower --rate")
    tables = {name: _samples(each, plan.duration, rate) for name, each in plan.items()}
    if problem is not None:
        _warn_of_sparse_samples(problem, list(tables.values()), rate)
    return {name: [table] for name, table in tables.items()}


def _table(columns: Sequence[str], rows: Array) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *(rows + 0.0).tolist()])


def _samples(trajectory: Trajectory, duration: float, rate: float) -> Array:
    times = np.arange(max(np.ceil(duration * rate - _WHOLE_STEP), 1) + 1) / rate
    return np.column_stack(
        [times, trajectory(times), trajectory(times, 1), trajectory(times, 2)[:, :3]]
    ).round(_SAMPLE_DECIMALS)


def _warn_of_sparse_samples(problem: Problem, tables: list[Array], rate: float) -> None:
    poses = np.array([table[:, 1:5] for table in tables])
    lines = np.stack([poses[:, :-1], poses[:, 1:]], axis=2)
    if found := line_contacts(problem, Pieces.in_step(np.full(lines.shape[1], 1 / rate), lines)):
        _log.warning(
            "On straight lines between samples at %g Hz, %s; raise --rate.", rate, found[0]
        )
