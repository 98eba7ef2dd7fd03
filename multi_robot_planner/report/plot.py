"""Still and animated pictures, by Matplotlib."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..model.history import History
from .animation import animate
from .footage import Footage
from .scene import LEGEND, MOVING, draw_bodies, draw_floor, draw_moving, draw_scene

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}
_LEVEL = 0.01  # m of change in height, below which a side view shows nothing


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
    figure = Figure(figsize=(11, 2.7 * len(layout)), layout="constrained")
    axes = figure.subplot_mosaic(layout)
    figure.suptitle(footage.title)
    draw_scene(axes["top"], footage, 1)
    draw_bodies(axes["top"], footage, 0)
    draw_moving(axes["top"], footage, 1, footage.times[0])
    if footage.obstacle_tracks:
        key = Patch(facecolor="0.8", edgecolor=MOVING, hatch="////")
        label = "moving obstacle, at its start; its path is dashed"
        axes["top"].legend([key], [label], **LEGEND)
    if side == "side":
        draw_scene(axes["side"], footage, 2)
        draw_moving(axes["side"], footage, 2, footage.times[0])
        draw_floor(axes["side"], footage)
    _draw_gaps(axes["gaps"], footage)
    if history is not None:
        _draw_history(axes, history)
    return figure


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
