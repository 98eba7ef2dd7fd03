"""MovingAI benchmarks: a `.scen` of starts and goals, and the `.map` that it names."""

from __future__ import annotations

import logging
from pathlib import Path, PureWindowsPath

import numpy as np

from ..model.scenario import Scenario
from ..runtime.arrays import Array
from .document import PlacedError, Table
from .grid import grid_robot, grid_world
from .text import read_text

DEFAULT_ROBOTS = 100  # the benchmarks list more rows than are meant to be used at once
_FREE, _BLOCKED = ".GS", "@OTW"

_log = logging.getLogger(__name__)


def read_scen(text: str, path: Path, count: int | None) -> Scenario:
    """Cells are 1 m. Robots stand at their centres, and the map's top row is furthest north."""
    rows = [
        (k + 1, line.split("\t") if "\t" in line.strip() else line.split())
        for k, line in enumerate(text.split("\n"))
    ]
    rows = [(line, [c.strip() for c in cells if c.strip()]) for line, cells in rows]
    rows = [
        (line, cells)
        for line, cells in rows
        if cells and not cells[0].lower().startswith("version")
    ]
    if not rows:
        raise PlacedError(f"{path}:1: the file lists no robots")
    if count is None and len(rows) > DEFAULT_ROBOTS:
        _log.warning(
            "Taking the first %d of %d robots; choose with --robots.", DEFAULT_ROBOTS, len(rows)
        )
    robots, blocked = [], None
    for k, (line, cells) in enumerate(rows[: count or DEFAULT_ROBOTS]):
        if len(cells) < 8 or not all(
            c.isascii() and c.isdigit() and len(c) < 8 for c in cells[2:8]
        ):
            raise PlacedError(
                f"{path}:{line}: expected bucket, map, width, height, and four cell numbers"
            )
        if cells[1] != rows[0][1][1]:
            raise PlacedError(f"{path}:{line}: names another map than line {rows[0][0]}")
        if blocked is None:
            blocked = _read_map(path.with_name(PureWindowsPath(cells[1]).name or "map"))
        width, height, *ends = map(int, cells[2:8])
        if (height, width) != blocked.shape:
            raise PlacedError(f"{path}:{line}: the map is not {width} x {height} cells")
        start, goal = ((x + 0.5, height - y - 0.5) for x, y in (ends[:2], ends[2:]))
        robots.append(grid_robot(f"r{k}", start, goal))
    assert blocked is not None
    with Table(str(path), rows[0][0]).locate_errors():
        boxes, bounds = grid_world(blocked[::-1], 0.0)
        return Scenario(robots=robots, obstacles=boxes, bounds=bounds)


def _read_map(path: Path) -> Array:
    lines = [
        (k + 1, line.strip()) for k, line in enumerate(read_text(path).split("\n")) if line.strip()
    ]
    first = next((k + 1 for k, (_, line) in enumerate(lines[:4]) if line.lower() == "map"), 0)
    header = {words[0].lower(): words[-1] for _, line in lines[:first] for words in [line.split()]}
    sizes = [header.get(key, "") for key in ("height", "width")]
    if "map" not in header or not all(
        s.isascii() and s.isdigit() and 0 < len(s.lstrip("0")) < 8 for s in sizes
    ):
        raise PlacedError(f"{path}:1: expected the lines type, height, width and map")
    height, width = map(int, sizes)
    for line, row in lines[first:]:
        if strange := set(row.upper()) - set(_FREE + _BLOCKED):
            raise PlacedError(f"{path}:{line}: unknown terrain {min(strange)!r}")
        if len(row) != width:
            raise PlacedError(f"{path}:{line}: the row has {len(row)} cells, not {width}")
    if len(lines) - first != height:
        raise PlacedError(
            f"{path}:{lines[-1][0]}: the map has {len(lines) - first} rows, not {height}"
        )
    cells = np.frombuffer("".join(row for _, row in lines[first:]).upper().encode(), np.uint8)
    return np.isin(cells, list(_BLOCKED.encode())).reshape(height, width)
