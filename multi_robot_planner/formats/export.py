"""Files for robots that fly a plan with no controller of ours."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from ..certify.certifier import certify, check, contacts, in_scenario_order, with_goals_of
from ..certify.ends import DURATION_TOLERANCE
from ..model.arrays import Array
from ..model.errors import InputError, NoPlanError, listed
from ..model.limits import Z
from ..model.names import file_name
from ..model.pieces import Pieces
from ..model.plan import BY_CONTROLLER, Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.trajectory import Trajectory, between, joined
from .crazyflie_csv import COLUMNS, FEWEST_PIECES, MOST_PIECES, from_rows, to_rows

SAMPLED_COLUMNS = ("t", "x", "y", "z", "yaw", "vx", "vy", "vz", "yaw_rate", "ax", "ay", "az")
_SLOWDOWNS = (1.0, 1.03, 1.07, 1.15, 1.3, 1.6)
# m by which the fleet is moved off what rounding takes it into; an end may be 1 mm off.
_NUDGES = (0.0, 1e-6, 1e-5, 1e-4, 4e-4)
_NUDGED_OFF = ("bounds", "floor", "lift_height", "robot")
_EXACT_PIECE = 4.0  # s; single precision holds up to twice this within the duration's tolerance
_CHORD_SLACK = 1e-3  # m; a line between samples cuts any curve a little, whatever the rate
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
        tables = {name: _samples(each, plan.duration, rate) for name, each in plan.items()}
        if problem is not None:
            _warn_of_sparse_samples(problem, list(tables.values()), rate)
    elif problem is None or scenario is None:
        tables = _unproved_rows(plan)
    else:
        tables = _crazyflie_rows(plan, problem, scenario)
    columns = SAMPLED_COLUMNS if form == "csv" else COLUMNS
    return {f"{file_name(name)}.csv": _table(columns, rows) for name, rows in tables.items()}


def _table(columns: Sequence[str], rows: Array) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *(rows + 0.0).tolist()])


def _samples(trajectory: Trajectory, duration: float, rate: float) -> Array:
    times = np.arange(max(np.ceil(duration * rate - _WHOLE_STEP), 1) + 1) / rate
    return np.column_stack(
        [times, trajectory(times), trajectory(times, 1), trajectory(times, 2)[:, :3]]
    ).round(_SAMPLE_DECIMALS)


def _warn_of_sparse_samples(problem: Problem, tables: list[Array], rate: float) -> None:
    """A robot that goes straight from sample to sample may use up its margin, but no more."""
    poses = np.array([table[:, 1:5] for table in tables])
    lines = np.stack([poses[:, :-1], poses[:, 1:]], axis=2)
    bodies = problem.changed(
        radius=problem.radius - np.minimum(_CHORD_SLACK, problem.radius / 2),
        margin=np.zeros(len(problem)),
        lift=problem.lift - _CHORD_SLACK,
    )
    if found := contacts(bodies, Pieces.in_step(np.full(lines.shape[1], 1 / rate), lines)):
        _log.warning(
            "On straight lines between samples at %g Hz, %s; raise --rate.", rate, found[0]
        )


def _unproved_rows(plan: Plan) -> dict[str, Array]:
    if long := [name for name, each in plan.items() if len(each.durations) > MOST_PIECES]:
        raise InputError(
            f"{listed(long)} must be refitted to {MOST_PIECES} pieces, which needs --scenario"
        )
    return {name: to_rows(_storable(each, None)) for name, each in plan.items()}


def _crazyflie_rows(plan: Plan, problem: Problem, scenario: Scenario) -> dict[str, Array]:
    """Rows that `check` passes, as the robot will store them."""
    flying = np.flatnonzero(~problem.unicycle).tolist()
    if not flying:
        raise InputError("the crazyflie format is for flying robots, and these are all unicycles")
    if len(flying) < len(plan):
        _log.warning("Unicycles get no crazyflie file; export them as csv.")
    fixed = _what_fixes_the_pace(problem)
    for fitted in _fits(plan, problem, flying):
        slowdowns, nudges = list(_SLOWDOWNS[: 1 if fixed else None]), list(_NUDGES)
        crowded = False
        while slowdowns and nudges:
            rows = {
                problem.names[i]: to_rows(
                    Trajectory(way.durations * slowdowns[0], way.control_points)
                )
                for i, way in _nudged(problem, fitted, nudges[0], crowded).items()
            }
            stored = {**plan, **{name: from_rows(each) for name, each in rows.items()}}
            if verdict := check(scenario, Plan.of(stored, plan.method)):
                if slowdowns[0] > 1:
                    _log.warning(
                        "The refitted fleet flies %.0f%% longer, to keep its limits.",
                        100 * slowdowns[0] - 100,
                    )
                return rows
            faults = [each for each in verdict.violations if not each.kind.startswith("max_")]
            if not all(each.kind in _NUDGED_OFF and each.amount < _NUDGES[-1] for each in faults):
                break
            crowded |= any(each.kind == "robot" for each in faults)
            (nudges if faults else slowdowns).pop(0)
    cause = f", and {fixed} forbids slowing down" if fixed and not faults else ""
    raise NoPlanError(
        f"the plan does not fit {MOST_PIECES} single-precision pieces: "
        f"{(faults or verdict.violations)[0]}{cause}"
    )


def _what_fixes_the_pace(problem: Problem) -> str:
    """A fleet is slowed only as a whole, and only if nothing has been promised its timing."""
    promises = {
        "the duration": problem.duration is not None,
        "an obstacle's path": len(problem.world.moving.shapes) > 0,
        "a start_velocity or start_acceleration": problem.moving,
        "sharing the plan with unicycles": problem.unicycle.any(),
    }
    return next((what for what, holds in promises.items() if holds), "")


def _fits(plan: Plan, problem: Problem, flying: list[int]) -> Iterator[dict[int, Trajectory]]:
    """The trajectories in few enough pieces: the smoothest fit first, then ever closer ones."""
    ways, duration = list(plan.values()), problem.duration
    fitted = {i: _storable(ways[i], duration) for i in flying}
    if not (long := [i for i in flying if len(fitted[i].durations) > MOST_PIECES]):
        yield fitted
        return
    from .refit import refitted  # SciPy is slow to import

    pieces = MOST_PIECES - (duration is not None)  # `_storable` may need one more
    for smoothness in _SMOOTHNESS:
        yield fitted | {
            i: _storable(refitted(ways[i], pieces, smoothness, problem.only([i])), duration)
            for i in long
        }


def _storable(trajectory: Trajectory, duration: float | None) -> Trajectory:
    """With enough pieces for the robot, one of them short enough to make up an exact `duration`."""
    durations, points = trajectory.durations.copy(), trajectory.control_points
    coarse = False
    if duration is not None and trajectory.duration > duration - _EXACT_PIECE:
        coarse = durations.min() > 2 * _EXACT_PIECE
        if abs(duration - trajectory.duration) <= DURATION_TOLERANCE:
            durations[durations.argmax()] += duration - trajectory.duration
    if len(durations) >= FEWEST_PIECES and not coarse:
        return Trajectory(durations, points)
    last = Trajectory(durations[-1:], points[-1:])
    cut = last.duration - _EXACT_PIECE if coarse else last.duration / 2
    before = [Trajectory(durations[:-1], points[:-1])] if len(durations) > 1 else []
    return joined([*before, between(last, 0.0, cut), between(last, cut, last.duration)])


def _nudged(
    problem: Problem, ways: dict[int, Trajectory], nudge: float, spread: bool
) -> dict[int, Trajectory]:
    """The fleet moved, or if need be squeezed, to `nudge` inside its walls, and perhaps spread out.

    One linear map for each axis keeps a trajectory as smooth as it was.
    """
    if not nudge:
        return ways
    places = np.vstack([way.control_points[..., :3].reshape(-1, 3) for way in ways.values()])
    extent, moved = np.array([places.min(0), places.max(0)]), {}
    for i, walls in zip(ways, problem.workspace()[list(ways)].reshape(-1, 2, 3), strict=True):
        growth = np.full(3, 2 * nudge * spread)
        if walls[0, Z] < problem.lift[i] < walls[1, Z]:  # what lies below it then rises too
            walls[0, Z], growth[Z] = problem.lift[i], 0.0
        low, high = np.clip(extent, *walls)
        inset = np.minimum(nudge, (walls[1] - walls[0]) / 2)
        size = np.minimum(high - low + growth, walls[1] - walls[0] - 2 * inset)
        middle = (low + high) / 2
        shift = np.clip(middle, walls[0] + inset + size / 2, walls[1] - inset - size / 2) - middle
        stretch = np.divide(size, high - low, out=np.ones(3), where=high - low > nudge) - 1
        points = ways[i].control_points.copy()
        points[..., :3] += shift + stretch * (points[..., :3] - middle)
        moved[i] = Trajectory(ways[i].durations, points)
    return moved
