"""Still and animated pictures, by Matplotlib."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..model.history import History
from ..model.palette import colour
from .animation import animate
from .audience import draw_formation
from .footage import Footage
from .scene import (
    LEGEND,
    MANY_ROBOTS,
    MOVING,
    draw_bodies,
    draw_floor,
    draw_moving,
    draw_scene,
    draw_snapshot,
)

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}
_LEVEL = 0.01  # m of change in height, below which a side view shows nothing
_MOMENTS = 4  # snapshots, which fill a row


def picture(footage: Footage, path: Path) -> bytes:
    """The file's content, in the format that its suffix names. A GIF is animated."""
    form, out = path.suffix.lower().lstrip("."), io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        if form == "gif":
            animate(footage, out)
        else:
            _still(footage).savefig(out, format=form, dpi=120)
    return out.getvalue()


def _still(footage: Footage) -> Figure:
    history = footage.history
    side = "side" if np.ptp(footage.positions[..., 2]) > _LEVEL else "gaps"
    layout: list[Any] = [["top", "top", side, side], ["top", "top", "gaps", "gaps"]]
    if history is not None:
        layout.append(["penalty", "error", "trust", "distance"])
    if footage.references:
        layout.append(["deviation"] * _MOMENTS)
    moments = _moments(footage)
    if moments:
        layout.append([*moments, *["."] * (_MOMENTS - len(moments))])
    figure = Figure(figsize=(11, 2.7 * len(layout)), layout="constrained")
    axes = figure.subplot_mosaic(layout)
    figure.suptitle(footage.title)
    draw_scene(axes["top"], footage, 1)
    draw_bodies(axes["top"], footage, 0)
    draw_moving(axes["top"], footage, 1, footage.times[0])
    _draw_key(axes["top"], footage)
    if side == "side":
        draw_scene(axes["side"], footage, 2)
        draw_moving(axes["side"], footage, 2, footage.times[0])
        draw_floor(axes["side"], footage)
    _draw_gaps(axes["gaps"], footage)
    if footage.references:
        for robot, deviation in zip(footage.references, footage.deviations(), strict=True):
            axes["deviation"].plot(footage.times, deviation, color=colour(robot), linewidth=1)
        axes["deviation"].set(xlabel="time (s)", ylabel="distance from the reference (m)")
    if history is not None:
        _draw_history(axes, history)
    for title, frame in moments.items():
        axes[title].set_title(title, fontsize=9)
        _draw_moment(axes[title], footage, frame)
    return figure


def _draw_key(axes: Any, footage: Footage) -> None:
    marks = {"start": "o", "goal": "x", **({"waypoint": "d"} if footage.waypoints[1] else {})}
    keys: list[Any] = [
        Line2D([], [], color="0.3", linestyle="none", marker=marker, label=label)
        for label, marker in marks.items()
    ]
    if footage.references:
        keys.append(Line2D([], [], color="0.3", linestyle="dotted", label="reference"))
    if footage.obstacle_tracks:
        label = "moving obstacle, at its start; its path is dashed"
        keys.append(Patch(facecolor="0.8", edgecolor=MOVING, hatch="////", label=label))
    axes.legend(handles=keys, **LEGEND | {"ncols": len(keys)})


def _moments(footage: Footage) -> dict[str, int]:
    """Titles and frames of snapshots, since many paths together do not show who is where when."""
    if spans := footage.spans:
        chosen = np.unique(np.linspace(0, len(spans) - 1, _MOMENTS).round().astype(int))
        times = {f"formation {k + 1}, ": sum(spans[k]) / 2 for k in chosen}
        return {f"{what}t = {time:.1f} s": footage.frame_at(time) for what, time in times.items()}
    if len(footage.problem) < MANY_ROBOTS:
        return {}
    times_between = np.linspace(footage.times[0], footage.times[-1], _MOMENTS + 2)[1:-1]
    return {f"t = {time:.1f} s": footage.frame_at(time) for time in times_between}


def _draw_moment(axes: Any, footage: Footage, frame: int) -> None:
    if footage.is_show:
        draw_formation(axes, footage, frame)
    else:
        draw_snapshot(axes, footage, frame)
    axes.set(xticks=[], yticks=[])
    for spine in axes.spines.values():
        spine.set(visible=True, color="0.8")


def _draw_gaps(axes: Any, footage: Footage) -> None:
    for label, gap in footage.gaps.items():
        axes.plot(footage.times, gap, label=f"{label} (least {gap.min():.3f} m)")
    axes.axhline(0.0, color="#d62728", linewidth=1)
    axes.set(xlabel="time (s)", ylabel="least clearance (m)")
    if footage.gaps:
        axes.legend(**LEGEND)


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
