"""Still and animated pictures, by Matplotlib."""

from __future__ import annotations

import io
import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection, LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Rectangle
from PIL import Image

from ..model.history import History
from ..model.obstacles import HALF, TALL, Solid
from ..model.palette import colour
from .footage import Footage

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}
_LEGEND: dict[str, Any] = {
    "frameon": False,
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "ncols": 2,
    "fontsize": 8,
}
_NAMED_UP_TO = 12  # robots
_MOVING = "0.2"  # for obstacles with a path: no robot has this colour
_GIF_FRAMES = 80
_GIF_DELAYS = 40, 120  # ms a frame: viewers ignore less, and more looks jerky
_LEVEL = 0.01  # m of change in height, below which a side view shows nothing


def picture(footage: Footage, path: Path) -> bytes:
    """The file's content, in the format that its suffix names. A GIF is animated."""
    form, out = path.suffix.lower().lstrip("."), io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        if form == "gif":
            _animate(footage, out)
        else:
            _still(footage).savefig(out, format=form, dpi=120)
    return out.getvalue()


def _still(footage: Footage) -> Figure:
    history = footage.history
    side = "side" if np.ptp(footage.positions[..., 2]) > _LEVEL else "gaps"
    layout: list[Any] = [["top", "top", side, side], ["top", "top", "gaps", "gaps"]]
    if history is not None:
        layout.append(["penalty", "error", "trust", "distance"])
    figure = Figure(figsize=(11, 2.7 * len(layout)), layout="constrained")
    axes = figure.subplot_mosaic(layout)
    figure.suptitle(footage.title)
    _draw_scene(axes["top"], footage, 1)
    _draw_bodies(axes["top"], footage, 0)
    _draw_moving(axes["top"], footage, 1, footage.times[0])
    if footage.obstacle_tracks:
        key = Patch(facecolor="0.8", edgecolor=_MOVING, hatch="////")
        label = "moving obstacle, at its start; its path is dashed"
        axes["top"].legend([key], [label], **_LEGEND)
    if side == "side":
        _draw_scene(axes["side"], footage, 2)
        _draw_moving(axes["side"], footage, 2, footage.times[0])
        _draw_floor(axes["side"], footage)
    _draw_gaps(axes["gaps"], footage)
    if history is not None:
        _draw_history(axes, history)
    return figure


def _patch(solid: Solid, up: int) -> Any:
    (x, y), (width, height) = solid.center[: up + 1 : up], solid.half[: up + 1 : up]
    if solid.kind == "sphere" or (solid.kind == "cylinder" and up == 1):
        return Circle((x, y), width)
    angle = math.degrees(solid.yaw) if up == 1 else 0.0
    return Rectangle(
        (x - width, y - height), 2 * width, 2 * height, angle=angle, rotation_point="center"
    )


def _draw_scene(axes: Any, footage: Footage, up: int, strength: float = 0.9) -> None:
    """Obstacles and paths, with x across and the axis `up` upwards."""
    problem, plane = footage.problem, [0, up]
    solids, dots = footage.obstacles()
    patches = [_patch(solid, up) for solid in solids]
    axes.add_collection(
        PatchCollection(patches, facecolor="0.45", edgecolor="none", alpha=0.6 if up == 1 else 0.2)
    )
    axes.plot(*dots[:, plane].T, ".", color="0.45", markersize=1)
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
    width = 1.4 if len(problem) <= 64 else 0.4
    axes.add_collection(
        LineCollection(
            list(footage.positions.swapaxes(0, 1)[..., plane]),
            colors=colours,
            linewidths=width,
            alpha=strength,
        )
    )
    axes.scatter(
        *problem.goal[:, plane].T, c=colours, marker="x", s=16 * width, linewidths=width, zorder=3
    )
    if len(problem) <= _NAMED_UP_TO and up == 1 and strength > 0.5:
        for name, start, radius in zip(problem.names, problem.start, problem.radius, strict=True):
            axes.text(
                start[0], start[1] + 1.1 * radius, name[:20], ha="center", va="bottom", zorder=5
            )
    axes.set(
        xlim=footage.view[:, 0], ylim=footage.view[:, up], xlabel="x (m)", ylabel=f"{'xyz'[up]} (m)"
    )
    if up == 1:
        axes.set_aspect("equal")


def _draw_tracks(axes: Any, footage: Footage, up: int) -> None:
    """Each moving obstacle's path, and its outline where that ends."""
    world = footage.problem.world
    for track, half in zip(footage.obstacle_tracks, world.moving.shapes[:, HALF], strict=True):
        if up == 1 or half[up] < TALL:
            axes.plot(*track[:, [0, up]].T, color=_MOVING, linestyle="dashed", linewidth=1)
    ends = [_patch(solid, up) for solid in footage.moving_obstacles(world.moving.end)]
    axes.add_collection(
        PatchCollection(ends, facecolor="none", edgecolor=_MOVING, linestyle="dotted")
    )


def _draw_moving(axes: Any, footage: Footage, up: int, time: float) -> Any:
    patches = [_patch(solid, up) for solid in footage.moving_obstacles(time)]
    alpha = 0.8 if up == 1 else 0.3
    return axes.add_collection(
        PatchCollection(patches, facecolor="0.8", edgecolor=_MOVING, hatch="////", alpha=alpha)
    )


def _draw_floor(axes: Any, footage: Footage) -> None:
    if (floor := footage.floor) is None or floor < footage.view[0, 2]:
        return
    axes.axhspan(footage.view[0, 2], floor, color="0.85", linewidth=0, zorder=0)
    axes.axhline(floor, color="0.4", linewidth=1, zorder=1, label="floor")
    if (lift := footage.problem.lift.max()) > floor:
        axes.axhline(lift, color="0.4", linewidth=0.8, linestyle="dotted", label="lift_height")
    axes.legend(**_LEGEND)


def _draw_bodies(axes: Any, footage: Footage, frame: int) -> Any:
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


def _draw_gaps(axes: Any, footage: Footage) -> None:
    for label, gap in footage.gaps.items():
        axes.plot(footage.times, gap, label=f"{label} (least {gap.min():.3f} m)")
    axes.axhline(0.0, color="#d62728", linewidth=1)
    axes.set(xlabel="time (s)", ylabel="least clearance (m)")
    if footage.gaps:
        axes.legend(**_LEGEND)


def _draw_history(axes: dict[Any, Any], history: History) -> None:
    panels: dict[str, tuple[str, Any]] = {
        "penalty": ("penalty of each agent", history.penalty),
        "error": ("consensus error (m)", history.consensus_error),
        "trust": ("trust region (m)", history.trust),
        "distance": ("least clearance (m)", history.least_gap),
    }
    for key, (label, values) in panels.items():
        axes[key].plot(np.arange(len(values)) + 1, values, marker=".", linewidth=1)
        axes[key].set(xlabel="iteration", ylabel=label)
        axes[key].xaxis.get_major_locator().set_params(integer=True)


def _animate(footage: Footage, out: io.BytesIO) -> None:
    figure = Figure(figsize=(6, 5), dpi=90, layout="constrained")
    canvas, axes = FigureCanvasAgg(figure), figure.add_subplot()
    _draw_scene(axes, footage, 1, strength=0.3)
    bodies, images, frames = _draw_bodies(axes, footage, 0), [], footage.frames(_GIF_FRAMES)
    for frame in frames:
        bodies.set_offsets(footage.positions[frame, :, :2])
        moving = _draw_moving(axes, footage, 1, footage.times[frame])
        axes.set_title(f"{footage.title}\nt = {footage.times[frame]:.1f} s")
        canvas.draw()
        moving.remove()
        figure.set_layout_engine("none")  # so that the picture does not shift between frames
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    delay = float(np.clip(1000 * np.ptp(footage.times) / len(frames), *_GIF_DELAYS))
    images[0].save(out, "GIF", save_all=True, append_images=images[1:], duration=delay, loop=0)
