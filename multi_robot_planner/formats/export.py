"""Files for robots that fly a plan with no controller of ours."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from ..certify.certifier import certify, in_scenario_order, with_goals_of
from ..model.arrays import Array
from ..model.errors import InputError, NoPlanError, listed
from ..model.names import file_name
from ..model.plan import BY_CONTROLLER, Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.trajectory import Trajectory, between, joined
from .crazyflie_csv import COLUMNS, FEWEST_PIECES, MOST_PIECES, from_rows, to_rows

SAMPLED_COLUMNS = ("t", "x", "y", "z", "yaw", "vx", "vy", "vz", "yaw_rate", "ax", "ay", "az")
_SLOWDOWNS = (1.0, 1.03, 1.07, 1.15, 1.3, 1.6)
_ROUNDING = 1e-5  # m by which single precision may move a robot that stands on the bounds
_MOST_SAMPLES = 50_000_000
_SAMPLE_DECIMALS = 7  # 0.1 µm, which is the certifier's own tolerance
_WHOLE_STEP = 1e-9  # of a step, so that rounding does not add a sample
_SMOOTHNESS = (5, 3, 2)  # continuous derivatives of a refit; fewer let it follow more closely

_log = logging.getLogger(__name__)


def export_files(plan: Plan, scenario: Scenario | None, form: str, rate: float) -> dict[str, str]:
    """The text of each robot's file, by file name. With a scenario, what they hold is proved."""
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
    if form == "csv":
        if plan.duration * rate * len(plan) > _MOST_SAMPLES:
            raise InputError(f"more than {_MOST_SAMPLES:,} samples; lower --rate")
        tables = {
            name: _table(SAMPLED_COLUMNS, _samples(each, plan.duration, rate))
            for name, each in plan.items()
        }
    else:
        tables = {
            name: _table(COLUMNS, rows) for name, rows in _crazyflie_rows(plan, problem).items()
        }
    return {f"{file_name(name)}.csv": text for name, text in tables.items()}


def _table(columns: Sequence[str], rows: Array) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *(rows + 0.0).tolist()])


def _samples(trajectory: Trajectory, duration: float, rate: float) -> Array:
    times = np.arange(np.ceil(duration * rate - _WHOLE_STEP) + 1) / rate
    return np.column_stack(
        [times, trajectory(times), trajectory(times, 1), trajectory(times, 2)[:, :3]]
    ).round(_SAMPLE_DECIMALS)


def _crazyflie_rows(plan: Plan, problem: Problem | None) -> dict[str, Array]:
    if problem is None:
        if long := [name for name, each in plan.items() if len(each.durations) > MOST_PIECES]:
            raise InputError(
                f"{listed(long)} must be refitted to {MOST_PIECES} pieces, which needs --scenario"
            )
        return {name: to_rows(_at_least_two(each)) for name, each in plan.items()}
    flying = [name for name, wheeled in zip(plan, problem.unicycle, strict=True) if not wheeled]
    if not flying:
        raise InputError("the crazyflie format is for flying robots, and these are all unicycles")
    if len(flying) < len(plan):
        _log.warning("Unicycles get no crazyflie file; export them as csv.")
    # A fleet is slowed only as a whole, and only if nothing else has been promised its timing.
    fixed = problem.duration is not None or problem.moving or len(flying) < len(plan)
    rounded = problem.changed(
        duration=None, bounds=problem.bounds + np.array([[-_ROUNDING], [_ROUNDING]])
    )
    for fitted in _fits(plan, problem, flying):
        for slowdown in _SLOWDOWNS[: 1 if fixed else None]:
            rows = {
                name: to_rows(Trajectory(each.durations * slowdown, each.control_points))
                for name, each in fitted.items()
            }
            verdict = certify(
                rounded,
                Plan.of(
                    {**plan, **{name: from_rows(each) for name, each in rows.items()}}, plan.method
                ),
            )
            if verdict:
                if slowdown > 1:
                    _log.warning(
                        "The refitted fleet flies %.0f%% longer, to keep its limits.",
                        100 * slowdown - 100,
                    )
                return rows
            if not all(violation.kind.startswith("max_") for violation in verdict.violations):
                break
    raise NoPlanError(
        f"the plan does not fit {MOST_PIECES} single-precision pieces: {verdict.violations[0]}"
    )


def _fits(plan: Plan, problem: Problem, flying: list[str]) -> Iterator[dict[str, Trajectory]]:
    """The trajectories in few enough pieces: the smoothest fit first, then ever closer ones."""
    long = [name for name in flying if len(plan[name].durations) > MOST_PIECES]
    fitted = {name: _at_least_two(plan[name]) for name in flying}
    if not long:
        yield fitted
        return
    from .refit import refitted  # SciPy is slow to import

    workspaces = dict(zip(plan, problem.workspace(), strict=True))
    for smoothness in _SMOOTHNESS:
        yield fitted | {
            name: refitted(plan[name], MOST_PIECES, smoothness, workspaces[name]) for name in long
        }


def _at_least_two(trajectory: Trajectory) -> Trajectory:
    if len(trajectory.durations) >= FEWEST_PIECES:
        return trajectory
    end = trajectory.duration
    return joined([between(trajectory, 0.0, end / 2), between(trajectory, end / 2, end)])
