"""The two optimiser papers' equations, written out literally with dense matrices.

`P` samples the coefficients and `Q` is the cost. Coefficients have shape (size, robots, 3), and
the first and last three are fixed by the equality constraints.
"""

from itertools import combinations

import numpy as np


def polar_points(offsets, a, b):
    """The updates of alpha, beta and d, and the points outside the spheroid that they give."""
    x, y, z = np.moveaxis(offsets, -1, 0)
    alpha = np.arctan2(y, x)
    beta = np.arctan2(x / (a * np.cos(alpha)), z / b)
    ray = np.stack(
        [a * np.sin(beta) * np.cos(alpha), a * np.sin(beta) * np.sin(alpha), b * np.cos(beta)], -1
    )
    d = np.maximum(1.0, (ray * offsets).sum(-1) / (ray * ray).sum(-1))
    return d[..., None] * ray


def solve_with_ends(hessian, linear, ends, values):
    """The KKT system of an equality-constrained QP."""
    kkt = np.block([[hessian, ends.T], [ends, np.zeros((len(ends), len(ends)))]])
    return np.linalg.solve(kkt, np.vstack([linear, values]))[: len(hessian)]


def end_rows(size):
    return np.eye(size)[[0, 1, 2, -3, -2, -1]]


def batch_step(coefficients, multipliers, P, Q, rho, a, b, obstacles=()):
    """Guhathakurta et al., (5) and (19) to (24). An obstacle is a centre and a distance to keep."""
    size, count, _ = coefficients.shape
    positions = np.einsum("tk,knd->ntd", P, coefficients)
    others = np.array([np.delete(positions, i, axis=0) for i in range(count)])
    g = others + polar_points(positions[:, None] - others, a, b)
    for centre, apart in obstacles:
        around = centre + polar_points(positions - centre, apart, apart)
        g = np.concatenate([g, around[:, None]], axis=1)
    F = np.tile(P, (g.shape[1], 1))
    g = np.moveaxis(g.reshape(count, -1, 3), 0, 1).reshape(len(F), -1)
    flat, ends = coefficients.reshape(size, -1), end_rows(size)
    multipliers = multipliers - rho * F.T @ (F @ flat - g)
    solved = solve_with_ends(Q + rho * F.T @ F, multipliers + rho * F.T @ g, ends, ends @ flat)
    return solved.reshape(coefficients.shape), multipliers


def joint_step(coefficients, multipliers, P, Q, rho, a, b, along_normals=False):
    """Rastgar et al., (15) to (23). `multipliers` has a row for each pair and sample.

    `along_normals` is not theirs: a multiplier then turns with its contact, and ends with it.
    """
    size, count, _ = coefficients.shape
    pairs = np.array(
        [np.eye(count)[i] - np.eye(count)[j] for i, j in combinations(range(count), 2)]
    )
    A = np.kron(pairs, P)
    stacked = coefficients.swapaxes(0, 1).reshape(-1, 3)
    polar = polar_points(A @ stacked, a, b)
    if along_normals:
        residuals = A @ stacked - polar
        sizes = [np.linalg.norm(x / np.array([a, a, b]), axis=-1) for x in (multipliers, residuals)]
        multipliers = (
            residuals * np.where(sizes[1] > 1e-9, sizes[0] / (sizes[1] + 1e-30), 0)[:, None]
        )
    multipliers = multipliers + rho * (A @ stacked - polar)
    ends = np.kron(np.eye(count), end_rows(size))
    hessian = np.kron(np.eye(count), Q) + rho * A.T @ A
    solved = solve_with_ends(hessian, rho * A.T @ (polar - multipliers / rho), ends, ends @ stacked)
    return solved.reshape(count, size, 3).swapaxes(0, 1), multipliers
