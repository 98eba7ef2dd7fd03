"""Drawing obstacles, paths and robots on Matplotlib's axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection, PatchCollection
from matplotlib.patches import Circle, Rectangle
from matplotlib.patheffects import withStroke

from ..geometry.shapes import HALF, TALL
from ..model.obstacles import Solid
from ..model.palette import colour
from ..model.validation import xyz
from ..runtime.arrays import Array
from .footage import Footage
from .labels import labels

LEGEND: dict[str, Any] = {
    "frameon": False,
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "ncols": 2,
    "fontsize": 8,
}
_NAMED_UP_TO = 12  # robots; more names would hide each other
MANY_ROBOTS = 20  # from which paths are drawn finer
_WIDEST, _FINEST = 1.4, 0.4  # pt, of a path
_TRAIL = 0.08  # of the whole time, in a snapshot
_NAME_OFFSET = 1.1  # radii
MOVING = "0.2"  # for obstacles with a path: no robot has this colour


def _patch(solid: Solid, up: int) -> Any:
    (x, y), (width, height) = solid.center[: up + 1 : up], solid.half[: up + 1 : up]
    if solid.kind == "sphere" or (solid.kind == "cylinder" and up == 1):
        return Circle((x, y), width)
    angle = math.degrees(solid.yaw) if up == 1 else 0.0
    return Rectangle(
        (x - width, y - height), 2 * width, 2 * height, angle=angle, rotation_point="center"
    )


def _draw_obstacles(axes: Any, footage: Footage, up: int) -> None:
    solids, dots = footage.obstacles()
    patches = [_patch(solid, up) for solid in solids]
    axes.add_collection(
        PatchCollection(patches, facecolor="0.45", edgecolor="none", alpha=0.6 if up == 1 else 0.2)
    )
    axes.plot(*dots[:, [0, up]].T, ".", color="0.45", markersize=1)


def _draw_paths(axes: Any, places: Array, robots: Sequence[int], **style: Any) -> None:
    """`places` has the shape (times, robots, 2)."""
    lines = list(places.swapaxes(0, 1)[robots])
    axes.add_collection(LineCollection(lines, colors=list(map(colour, robots)), **style))


def draw_snapshot(axes: Any, footage: Footage, frame: int) -> None:
    """The fleet from above, each robot with a short trail."""
    _draw_obstacles(axes, footage, 1)
    since = footage.frame_at(footage.times[frame] - _TRAIL * np.ptp(footage.times))
    trails = footage.positions[since : frame + 1, :, :2]
    _draw_paths(axes, trails, footage.with_paths, linewidths=2 * _FINEST, alpha=0.6)
    draw_moving(axes, footage, 1, footage.times[frame])
    draw_bodies(axes, footage, frame)
    axes.set(xlim=footage.view[:, 0], ylim=footage.view[:, 1], aspect="equal")


def draw_scene(axes: Any, footage: Footage, up: int, strength: float = 0.9) -> None:
    """Obstacles and paths, with x across and the axis `up` upwards."""
    problem, plane = footage.problem, [0, up]
    _draw_obstacles(axes, footage, up)
    _draw_tracks(axes, footage, up)
    if (tube := footage.tube) is not None:
        circles = [Circle(row[plane], row[3]) for row in np.unique(tube.spheres, axis=0)]
        axes.add_collection(
            PatchCollection(circles, facecolor="#1f77b40c", edgecolor="#1f77b450", linewidth=0.6)
        )
        edges = list(tube.outline()[..., plane])
        axes.add_collection(
            LineCollection(edges, colors="k", linewidths=0.6, linestyles="dashed", zorder=3)
        )
    colours = [colour(i) for i in range(len(problem))]
    width = float(np.clip(_WIDEST * (MANY_ROBOTS - 1) / len(problem), _FINEST, _WIDEST))
    places = footage.positions[..., plane]
    _draw_paths(axes, places, footage.with_paths, linewidths=width, alpha=strength)
    # With an outline, a goal is seen also on another robot's start.
    outlined = [withStroke(linewidth=2 * width, foreground="w")]
    axes.scatter(
        *problem.goal[:, plane].T,
        c=colours,
        marker="x",
        s=16 * width,
        linewidths=width,
        path_effects=outlined,
        zorder=5,
    )
    _draw_mission(axes, footage, plane, width)
    if len(problem) <= _NAMED_UP_TO and up == 1 and strength > 0.5:
        above = problem.start[:, :2] + np.outer(problem.radius, [0.0, _NAME_OFFSET])
        for (text, font), (x, y) in zip(labels(problem.names), above, strict=True):
            axes.text(x, y, text, fontproperties=font, ha="center", va="bottom", zorder=5)
    axes.set(
        xlim=footage.view[:, 0], ylim=footage.view[:, up], xlabel="x (m)", ylabel=f"{'xyz'[up]} (m)"
    )
    if up == 1:
        axes.set_aspect("equal")


def _draw_mission(axes: Any, footage: Footage, plane: list[int], width: float) -> None:
    if references := footage.references:
        lines, colours = (
            [each[:, plane] for each in references.values()],
            list(map(colour, references)),
        )
        style = {"colors": colours, "linewidths": max(width / 2, _FINEST), "linestyles": "dotted"}
        axes.add_collection(LineCollection(lines, zorder=3, **style))
    places, owners = footage.waypoints
    edges = [colour(i) for i in owners]
    axes.scatter(
        *places[:, plane].T,
        marker="D",
        s=10 * width,
        facecolors="w",
        edgecolors=edges,
        linewidths=width / 2,
        zorder=3,
    )
    for k, formation in enumerate(footage.problem.formations):
        points = np.array([xyz(point) for point in formation.points])
        axes.scatter(*points[:, plane].T, color=colour(k), s=8 * width, linewidths=0, zorder=3)


def _draw_tracks(axes: Any, footage: Footage, up: int) -> None:
    """Each moving obstacle's path, and its outline where that ends."""
    world = footage.problem.world
    tracks = zip(footage.obstacle_tracks, world.moving.shapes[:, HALF], strict=True)
    lines = [track[:, [0, up]] for track, half in tracks if up == 1 or half[up] < TALL]
    axes.add_collection(LineCollection(lines, colors=MOVING, linestyles="dashed", linewidths=1))
    ends = [_patch(solid, up) for solid in footage.moving_obstacles(world.moving.end)]
    axes.add_collection(
        PatchCollection(ends, facecolor="none", edgecolor=MOVING, linestyle="dotted")
    )


def draw_moving(axes: Any, footage: Footage, up: int, time: float) -> Any:
    patches = [_patch(solid, up) for solid in footage.moving_obstacles(time)]
    alpha = 0.8 if up == 1 else 0.3
    return axes.add_collection(
        PatchCollection(patches, facecolor="0.8", edgecolor=MOVING, hatch="////", alpha=alpha)
    )


def draw_floor(axes: Any, footage: Footage) -> None:
    if (floor := footage.floor) is None or floor < footage.view[0, 2]:
        return
    axes.axhspan(footage.view[0, 2], floor, color="0.85", linewidth=0, zorder=0)
    axes.axhline(floor, color="0.4", linewidth=1, zorder=1, label="floor")
    if (lift := footage.problem.lift.max()) > floor:
        axes.axhline(lift, color="0.4", linewidth=0.8, linestyle="dotted", label="lift_height")
    axes.legend(**LEGEND)


def draw_bodies(axes: Any, footage: Footage, frame: int) -> Any:
    size = 2 * footage.problem.radius
    colours = [colour(i) for i in range(len(size))]
    places = footage.positions[frame, :, :2]
    bodies = EllipseCollection(
        size,
        size,
        0.0,
        units="xy",
        offsets=places,
        offset_transform=axes.transData,
        facecolors=colours,
        zorder=4,
    )
    return axes.add_collection(bodies)
