"""The report: one HTML page that needs no network, drawn by Plotly."""

from __future__ import annotations

from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import plotly.graph_objects as go
import plotly.io as pio

from ..certify.certificate import Certificate
from ..model.obstacles import Solid
from ..model.palette import colour
from ..runtime.arrays import Array
from ..sim.recorded import RecordedRun
from ..sim.run import Run
from .footage import Footage
from .meshes import mesh

_NAMED_UP_TO = 64  # robots with a line each; a larger fleet shares one
_PLACES, _FRAME_COUNTS = 100_000, (20, 200)  # in the replay, and its fewest and most frames
_MOST_VIOLATIONS, _MOST_LIMITS = 50, 6  # that are shown; more would not be read
_MOVING = "#333333"  # for obstacles with a path: no robot has this colour
_HELD_UP, _LARGEST_WAIT = "#d62728", 30  # a colour, and pixels
_DIMMED = 0.85
_EYE = np.array([0.6, -2.1, 1.4])
_LOOK = {"template": "plotly_white", "margin": {"l": 50, "r": 20, "t": 10, "b": 40}}


def report_page(footage: Footage, certificate: Certificate | None, title: str) -> str:
    """`certificate` is None for a flight that was recorded, or planned on the way."""
    figures = {
        "replay": _replay(footage),
        "clearance": _clearance(footage).to_dict(),
        "speed": _speed(footage).to_dict(),
    }
    parts = {
        name: pio.to_html(
            figure,
            validate=False,
            full_html=False,
            include_plotlyjs=name == "replay",
            div_id=name,
            auto_play=False,
            config={"displayModeBar": False},
        )
        for name, figure in figures.items()
    }
    proof = "Planned on the way; each plan was certified against the obstacles known by then."
    if is_recorded := isinstance(footage.run, RecordedRun):
        proof = "None: this page shows a recording."
    return Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        parts,
        title=escape(title),
        summary=escape(footage.run.summary() if footage.run else footage.title),
        kind="Recorded" if is_recorded else "Simulated",
        flight=_flight(footage.run),
        certificate=_verdict(
            certificate is None or bool(certificate),
            [proof] if certificate is None else certificate.verdict.split("\n"),
        ),
        figures="" if certificate is None else _figures(certificate),
    )


def _flight(run: Run | None) -> str:
    if run is None:
        return "<p>None: this page shows the plan itself. <code>mrp simulate</code> flies it.</p>"
    lines = [str(each) for each in run.violations[:_MOST_VIOLATIONS]]
    if isinstance(run, RecordedRun):
        return _verdict(not lines, [*(lines or ["No contact."]), *run.remarks()])
    if run.work is not None:
        return _verdict(not lines, [*(lines or ["No contact."]), *run.work.remarks()])
    return _verdict(not lines, lines or ["No contact, and every robot arrived."])


def _verdict(good: bool, lines: list[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<ul class="{"good" if good else "bad"}">{items}</ul>'


def _figures(certificate: Certificate) -> str:
    lines = (line.partition(": ") for line in str(certificate.figures).splitlines())
    rows = "".join(
        f"<tr><th>{escape(what)}</th><td>{escape(value)}</td></tr>" for what, _, value in lines
    )
    return f"<table>{rows}</table>"


def _xyz(points: Array) -> dict[str, Any]:
    return dict(zip("xyz", points.round(3).T.tolist(), strict=True))


def _strokes(lines: Array) -> dict[str, Any]:
    """Many lines, shape (lines, points, 3), as one trace with gaps."""
    return _xyz(np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3))


def _surface(solids: list[Solid], name: str, view: Array, **style: Any) -> Any:
    vertices, faces = mesh(solids)
    corners = dict(zip("ijk", faces.T.tolist(), strict=True))
    look = {"name": name, "hoverinfo": "skip", "flatshading": True, **style}
    return {"type": "mesh3d", **_xyz(np.clip(vertices, *view)), **corners, **look}


def _moving_vertices(footage: Footage, frame: int) -> dict[str, Any]:
    vertices, _ = mesh(footage.moving_obstacles(footage.times[frame]))
    return _xyz(np.clip(vertices, *footage.view))


def _floor(footage: Footage) -> list[Any]:
    if (floor := footage.floor) is None or floor < footage.view[0, 2]:
        return []
    (x, y, _), (width, depth, _) = footage.view.mean(0), np.ptp(footage.view, axis=0) / 2
    sheet = Solid("box", (x, y, floor), (width, depth, 0.0), 0.0)
    return [_surface([sheet], "floor", footage.view, color="#b8b8b8", opacity=0.2)]


def _waits(footage: Footage) -> list[Any]:
    """Where robots with a job were held up. A disc's area goes with the time."""
    if footage.run is None or footage.run.work is None or not footage.run.work.held_up:
        return []
    x, y, seconds = footage.run.work.held_up_places.T
    marker = {"color": _HELD_UP, "size": _LARGEST_WAIT * np.sqrt(seconds / seconds.max())}
    places = np.column_stack([x, y, np.full(len(x), footage.positions[..., 2].min())])
    text = [f"robots were held up here for {each:.1f} s" for each in seconds]
    look = {"mode": "markers", "marker": marker, "opacity": 0.6, "hoverinfo": "text"}
    return [go.Scatter3d(**_xyz(places), text=text, name="held up", **look)]


def _waypoints(footage: Footage) -> list[Any]:
    places, owners = footage.waypoints
    marker = {"color": list(map(colour, owners)), "size": 3, "symbol": "diamond-open"}
    return (
        [go.Scatter3d(**_xyz(places), mode="markers", marker=marker, name="waypoints")]
        if owners
        else []
    )


def _references(footage: Footage, frames: Array) -> list[Any]:
    if not footage.references:
        return []
    lines = _strokes(np.array([each[frames] for each in footage.references.values()]))
    line = {"color": "#555", "width": 1.5, "dash": "dot"}
    return [go.Scatter3d(**lines, mode="lines", line=line, name="references", hoverinfo="skip")]


def _lights(footage: Footage, frames: Array) -> list[dict[str, Any]]:
    """What each frame says of the robots' markers: their colours, in a show that has some."""
    if not any(each.colours for each in footage.problem.formations):
        return [{}] * len(frames)
    # On a white page, a white light must still be seen.
    shown = (footage.lights(frames) * _DIMMED).round().astype(np.uint8)
    return [{"marker": {"color": [f"#{bytes(own).hex()}" for own in now]}} for now in shown]


def _replay(footage: Footage) -> Any:
    problem, view = footage.problem, footage.view
    names = [escape(name, quote=False) for name in problem.names]  # Plotly reads tags in labels
    colours = [colour(i) for i in range(len(names))]
    places = len(names) + len(mesh(footage.moving_obstacles(0.0))[0])
    frames = footage.frames(int(np.clip(_PLACES // places, *_FRAME_COUNTS)))
    paths = footage.positions[frames].swapaxes(0, 1)
    solids, dots = footage.obstacles()
    traces = [
        go.Scatter3d(
            **_xyz(paths[:, 0]),
            mode="markers",
            marker={"color": colours, "size": 5 if len(names) <= _NAMED_UP_TO else 2.5},
            text=names,
            hoverinfo="text+x+y+z",
        ),
        go.Scatter3d(
            **_strokes(paths[footage.with_paths]),
            mode="lines",
            line={
                "color": np.repeat(colours, len(frames) + 1)
                if len(names) <= _NAMED_UP_TO
                else "#9ab",
                "width": 2,
            },
            opacity=0.25 if problem.formations else 1.0,
            hoverinfo="skip",
        ),
        go.Scatter3d(
            **_xyz(dots), mode="markers", marker={"color": "grey", "size": 1}, hoverinfo="skip"
        ),
        _surface(solids, "obstacles", view, color="grey", opacity=0.45),
        *_floor(footage),
        *_waypoints(footage),
        *_waits(footage),
        *_references(footage, frames),
    ]
    moving = [len(traces)] if footage.obstacle_tracks else []
    if moving:
        bodies = footage.moving_obstacles(footage.times[0])
        traces.append(_surface(bodies, "moving obstacles", view, color=_MOVING, opacity=0.7))
        line = {"color": _MOVING, "width": 2, "dash": "dash"}
        # A path without heights is drawn at z = 0, or as near to that as the view goes.
        gap = np.full((1, 3), np.nan)
        tracks = np.vstack([each for track in footage.obstacle_tracks for each in (track, gap)])
        tracks[:, 2] = np.clip(tracks[:, 2], *view[:, 2])
        traces.append(go.Scatter3d(**_xyz(tracks), mode="lines", line=line, hoverinfo="skip"))
    if (tube := footage.tube) is not None:
        balls = [
            Solid("sphere", (x, y, z), (r, r, r), 0.0)
            for x, y, z, r in np.unique(tube.spheres, axis=0)
        ]
        traces.append(_surface(balls, "tube", view, color="#1f77b4", opacity=0.06))
        traces.append(
            go.Scatter3d(
                **_strokes(tube.outline()),
                mode="lines",
                line={"color": "black", "width": 1},
                hoverinfo="skip",
            )
        )
    labels = [f"{footage.times[frame]:.2f}" for frame in frames]
    # Plotly would take many seconds to validate large meshes, or the frames of a large fleet.
    replay = [
        {
            "name": label,
            "traces": [0, *moving],
            "data": [
                {"type": "scatter3d", **_xyz(paths[:, k]), **lights},
                *({"type": "mesh3d", **_moving_vertices(footage, frames[k])} for _ in moving),
            ],
        }
        for k, (label, lights) in enumerate(zip(labels, _lights(footage, frames), strict=True))
    ]
    jump = {
        "mode": "immediate",
        "frame": {"duration": 0, "redraw": True},
        "transition": {"duration": 0},
    }
    play = {
        **jump,
        "fromcurrent": True,
        "frame": {"duration": 1000 * np.ptp(footage.times) / len(frames), "redraw": True},
    }
    buttons = [
        {"label": "Play", "method": "animate", "args": [None, play]},
        {"label": "Pause", "method": "animate", "args": [[None], jump]},
    ]
    steps = [{"label": label, "method": "animate", "args": [[label], jump]} for label in labels]
    sizes = np.ptp(view, axis=0)
    scene = {
        f"{axis}axis": {
            "title": f"{axis} (m)",
            "range": view[:, k].tolist(),
            "nticks": 3 + int(8 * sizes[k] / sizes.max()),
        }
        for k, axis in enumerate("xyz")
    }
    scene["aspectratio"] = dict(
        zip("xyz", (2.6 * sizes / (sizes.max() + 0.6 * sizes[1:].max())).tolist(), strict=True)
    )
    eye = _EYE
    if footage.is_show:
        eye = 2.4 * footage.facing[1] + np.array([0.0, 0.0, 0.4])
    scene["camera"] = {"eye": dict(zip("xyz", eye.tolist(), strict=True))}
    figure = go.Figure().update_layout(
        _LOOK,
        height=600,
        showlegend=False,
        scene=scene,
        uirevision="keep the camera",
        updatemenus=[
            {
                "type": "buttons",
                "direction": "left",
                "buttons": buttons,
                "x": 0,
                "xanchor": "left",
                "y": -0.05,
            }
        ],
        sliders=[
            {
                "steps": steps,
                "x": 0.16,
                "len": 0.84,
                "ticklen": 0,
                "minorticklen": 0,
                "currentvalue": {"prefix": "t = ", "suffix": " s"},
            }
        ],
    )
    data = [each if isinstance(each, dict) else each.to_plotly_json() for each in traces]
    return {**figure.to_dict(), "data": data, "frames": replay}


def _chart(traces: list[Any], label: str) -> Any:
    legend = {"orientation": "h", "y": 1.02, "yanchor": "bottom"}
    return go.Figure(traces).update_layout(
        _LOOK, height=300, xaxis_title="time (s)", yaxis_title=label, legend=legend
    )


def _limit(times: Array, value: float, name: str) -> Any:
    return go.Scatter(
        x=times[[0, -1]].tolist(),
        y=[value, value],
        mode="lines",
        name=name,
        line={"color": "#d62728", "dash": "dash"},
    )


def _clearance(footage: Footage) -> Any:
    times = footage.times.round(3).tolist()
    lines = [
        go.Scatter(x=times, y=gap.round(4).tolist(), mode="lines", name=label, line_color=colour(k))
        for k, (label, gap) in enumerate(footage.gaps.items())
    ]
    return _chart([*lines, _limit(footage.times, 0.0, "contact")], "least clearance (m)")


def _speed(footage: Footage) -> Any:
    problem, speeds, times = (
        footage.problem,
        footage.speeds().round(3),
        footage.times[1:].round(3).tolist(),
    )
    if len(problem) > _NAMED_UP_TO:
        lines = [go.Scatter(x=times, y=speeds.max(1).tolist(), mode="lines", name="fastest robot")]
    else:
        lines = [
            go.Scatter(
                x=times,
                y=speeds[:, i].tolist(),
                mode="lines",
                name=escape(name, quote=False),
                showlegend=False,
                line={"color": colour(i), "width": 1},
            )
            for i, name in enumerate(problem.names)
        ]
    limits = np.unique(problem.max_speed[np.isfinite(problem.max_speed)])[-_MOST_LIMITS:]
    return _chart(
        [
            *lines,
            *(_limit(footage.times, limit, f"max_speed {limit:g}") for limit in limits.tolist()),
        ],
        "speed (m/s)",
    )
