"""Triangle meshes of obstacles."""

from __future__ import annotations

import numpy as np

from ..model.obstacles import Solid
from ..runtime.arrays import Array

_FLAT = [(0.0, -1.0), (1.0, -1.0), (1.0, 1.0), (0.0, 1.0)]
_ROUND = [(np.sin(angle), -np.cos(angle)) for angle in np.linspace(0, np.pi, 9)]


def _turned(profile: list[tuple[float, float]], sides: int, radius: float) -> tuple[Array, Array]:
    """The solid made by turning a profile of (radius, height) about z."""
    angles = (np.arange(sides) + 0.5) * 2 * np.pi / sides
    vertices = [
        (radius * r * np.cos(a), radius * r * np.sin(a), z) for r, z in profile for a in angles
    ]
    ring, k = np.divmod(np.arange((len(profile) - 1) * sides), sides)
    a, b = ring * sides + k, ring * sides + (k + 1) % sides
    return np.array(vertices), np.vstack(
        [np.column_stack([a, b, b + sides]), np.column_stack([a, b + sides, a + sides])]
    )


_UNIT = {
    "sphere": _turned(_ROUND, 16, 1.0),
    "cylinder": _turned(_FLAT, 20, 1.0),
    "box": _turned(_FLAT, 4, 2**0.5),
}


def mesh(solids: list[Solid]) -> tuple[Array, Array]:
    """Vertices, and three vertex indices for each triangle."""
    vertices, faces, count = [np.empty((0, 3))], [np.empty((0, 3), int)], 0
    for kind, center, half, yaw in solids:
        points, triangles = _UNIT[kind]
        cos, sin = np.cos(yaw), np.sin(yaw)
        vertices.append(points * half @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]] + center)
        faces.append(triangles + count)
        count += len(points)
    return np.vstack(vertices), np.vstack(faces)
