"""The convex subproblem of one robot. Its structure is set up once; only numbers change.

The variables are the change of the path, the virtual control as two positive parts, and a slack
per step for its slabs. Lengths are in robot radii.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from ....runtime.arrays import Array
from ..separation import SLOTS
from .slabs import Slabs
from .unicycle import HEADING, SPEED, defects, linearised, turn_shares

# The effort, beside a weight of one on squared speed. A turn counts times the typical speed.
_TURN_COST, _TURN_CHANGE_COST, _SPEED_CHANGE_COST = 1.0, 4.0, 2.0
_EFFORT_BESIDE_PULL = 0.03
# Per unit of typical speed. A defect costs more than an overlap, so being drivable comes first.
VIRTUAL_WEIGHT, SLACK_WEIGHT = 120.0, 50.0
_LEAST_SCALE = 0.5  # lengths a step, so that the penalties do not vanish for a robot that stands

# Weights on the squared change of the path.
_POSITION_DAMPING = 1e-4  # nothing else would hold positions where the robot stands
_HEADING_DAMPING = 2  # times the squared typical speed; it stands in for the dynamics' curvature
_SPEED_DAMPING = 0.05  # little, since the motion is linear in the speed

_WIDEST_GAP = 50.0  # lengths; it keeps the huge gaps of empty slots from the solver
# Absolute and relative tolerances. They can be loose, since the certifier judges the result.
_RESIDUAL_TOLERANCES, _DUALITY_GAP_TOLERANCES = (1e-5, 1e-7), (1e-3, 1e-5)
_SOLVER_ITERATIONS = 50  # at most; a solve that fails only counts as a step not taken


class StepLimits(NamedTuple):
    """Per step."""

    speeds: tuple[float, float]
    speed_change: float
    turn: float


class _Pattern:
    """A sparse matrix with fixed entries, whose values are given in the order they were listed."""

    def __init__(self, blocks: list[tuple[Array, Array]], shape: tuple[int, int]) -> None:
        pairs = [np.broadcast_arrays(rows, columns) for rows, columns in blocks]
        self._shapes = [rows.shape for rows, _ in pairs]
        rows, columns = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
        self._matrix = sparse.csc_matrix((np.arange(1.0, len(rows) + 1), (rows, columns)), shape)
        self._order = self._matrix.data.astype(int) - 1

    def filled(self, values: list[Any]) -> Any:
        flat = [np.broadcast_to(v, s).ravel() for v, s in zip(values, self._shapes, strict=True)]
        self._matrix.data = np.concatenate(flat)[self._order]
        return self._matrix


class Program:
    """`typical_speed` scales the penalties, so that they outweigh the cost of driving.

    With a `pull`, that gives way to the squared distance from `target`, a path that may be changed.
    """

    def __init__(
        self, steps: int, free_goal_yaw: bool, typical_speed: float, pull: float = 0.0
    ) -> None:
        self._steps, self.scale = steps, max(typical_speed, _LEAST_SCALE)
        state = np.arange(4 * (steps + 1)).reshape(-1, 4)
        virtual = state.size + np.arange(4 * steps).reshape(steps, 2, 2)
        slack = state.size + virtual.size + np.arange(steps)
        self._size = slack[-1] + 1
        ends = np.concatenate([state[0], np.delete(state[-1], [HEADING] * free_goal_yaw)])
        motion = np.arange(2 * steps).reshape(steps, 1, 2)
        turns_and_speeds = np.stack(
            [state[:-1, HEADING], state[1:, HEADING], state[:-1, SPEED], state[1:, SPEED]], 1
        )
        places = np.stack([state[:-1, :2], state[1:, :2]], 1)
        equalities = [
            (motion, places),
            (motion, turns_and_speeds[..., None]),
            (motion, virtual),
            (2 * steps + np.arange(len(ends)), ends),
        ]
        self._equalities = _Pattern(equalities, (2 * steps + len(ends), self._size))
        self._ends = ends
        rates = np.arange(2 * steps).reshape(steps, 2, 1)
        slabs = 2 * steps + np.arange(steps * SLOTS * 2).reshape(steps, SLOTS, 2)
        inequalities = [
            (rates, turns_and_speeds.reshape(steps, 2, 2)),
            (slabs[..., None], places[:, None]),
            (slabs, slack[:, None, None]),
        ]
        self._inequalities = _Pattern(inequalities, (slabs.max() + 1, self._size))
        self._effort = _effort_matrix(steps, self.scale) * (_EFFORT_BESIDE_PULL if pull else 1.0)
        self._pull, self.target = (
            np.tile([pull, pull, 0.0, 0.0], steps + 1),
            np.zeros((steps + 1, 4)),
        )
        each = [_POSITION_DAMPING] * 2 + [_HEADING_DAMPING * self.scale**2, _SPEED_DAMPING]
        damping = sparse.diags(np.tile(each, steps + 1) + 2 * self._pull)
        idle = sparse.csc_matrix((self._size - state.size,) * 2)
        self.quadratic = sparse.block_diag([2 * self._effort + damping, idle], format="csc")
        self._weights = self.scale * np.repeat(
            [VIRTUAL_WEIGHT, SLACK_WEIGHT], [virtual.size, steps]
        )
        self._solver: Any = None

    def effort(self, path: Array) -> float:
        distance = self._pull @ (path - self.target).ravel() ** 2
        return float(path.ravel() @ (self._effort @ path.ravel()) + distance)

    def penalty(self, path: Array, slabs: Slabs) -> float:
        """The nonlinear penalty: effort, plus weighted defects and overlaps."""
        overlap = np.maximum(-slabs.gaps.min((1, 2)), 0.0).sum()
        faults = VIRTUAL_WEIGHT * np.abs(defects(path)).sum() + SLACK_WEIGHT * overlap
        return self.effort(path) + self.scale * float(faults)

    def data(
        self, path: Array, slabs: Slabs, limits: StepLimits, low: Array, high: Array
    ) -> dict[str, Any]:
        """The subproblem about a path, whose change must lie between `low` and `high`."""
        displacement, jacobian = linearised(path)
        signs = np.array([[-1.0], [1.0]])
        miss = displacement - np.diff(path[:, :2], axis=0)
        rates, turns = np.diff(path[:, [HEADING, SPEED]], axis=0), turn_shares(self._steps)
        most = np.column_stack([limits.turn * turns, np.full(self._steps, limits.speed_change)])
        gaps, auxiliaries = np.minimum(slabs.gaps, _WIDEST_GAP), len(self._weights)
        slope = self._effort @ path.ravel() + self._pull * (path - self.target).ravel()
        return {
            "c": np.concatenate([2 * slope, self._weights]),
            "A": self._equalities.filled([signs, -jacobian, signs, 1.0]),
            "b": np.concatenate([miss.ravel(), np.zeros(len(self._ends))]),
            "G": self._inequalities.filled([signs.ravel(), slabs.normals[:, :, None], 1.0]),
            "h_l": np.concatenate([(-rates - most).ravel(), -gaps.ravel()]),
            "h_u": np.concatenate([(most - rates).ravel(), np.full(slabs.gaps.size, np.inf)]),
            "x_l": np.concatenate([low.ravel(), np.zeros(auxiliaries)]),
            "x_u": np.concatenate([high.ravel(), np.full(auxiliaries, np.inf)]),
        }

    def solve(self, data: dict[str, Any]) -> Array | None:
        """The change of the path, or None if the solver fails."""
        if self._solver is None:
            self._solver = piqp.SparseSolver()
            settings = self._solver.settings
            settings.max_iter = _SOLVER_ITERATIONS
            settings.eps_abs, settings.eps_rel = _RESIDUAL_TOLERANCES
            settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = _DUALITY_GAP_TOLERANCES
            self._solver.setup(P=self.quadratic, **data)
        else:
            self._solver.update(**data)
        if self._solver.solve() != piqp.PIQP_SOLVED:
            return None
        change = np.array(self._solver.result.x[: 4 * (self._steps + 1)])
        change[self._ends] = 0.0
        return change.reshape(-1, 4)


def _effort_matrix(steps: int, scale: float) -> Any:
    same = sparse.identity(steps + 1, format="csr")
    first = same[1:] - same[:-1]
    second = first[1:] - first[:-1]
    turning = scale**2 * (_TURN_COST * first.T @ first + _TURN_CHANGE_COST * second.T @ second)
    driving = same + _SPEED_CHANGE_COST * first.T @ first
    heading, speed = np.diag([0, 0, 1.0, 0]), np.diag([0, 0, 0, 1.0])
    return (sparse.kron(turning, heading, "csr") + sparse.kron(driving, speed, "csr")).tocsr()
