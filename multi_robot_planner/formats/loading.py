"""Opening a scenario in any of the formats that the package reads."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..model.errors import InputError
from ..model.files import PathLike
from ..model.scenario import Scenario
from .crazyswarm_fleet import read_crazyflies
from .dbcbs import read_dbcbs
from .document import Table, parse_document
from .movingai import read_scen
from .rbp import read_rbp
from .scenario_file import read_scenario
from .spreadsheet import read_spreadsheet
from .text import read_text


def load_scenario(
    path: PathLike, *, robots: int | None = None, goals: PathLike | None = None
) -> Scenario:
    """Read a scenario: ours, db-CBS, RBP, MovingAI, Crazyswarm2 or a spreadsheet.

    `robots` keeps only so many from the top. `goals` is the goals file for a `crazyflies.yaml`.
    Raises InputError, which names the file, the line and the cause.
    """
    if robots is not None and robots < 1:
        raise InputError("the number of robots must be at least 1")
    scenario = _read(Path(path), robots, None if goals is None else Path(goals))
    if robots is None:
        return scenario
    if robots > len(scenario.robots):
        raise InputError(f"{path} has only {len(scenario.robots)} robots, not {robots}")
    kept = scenario.robots[:robots]
    free = any(robot.goal is None for robot in kept)
    return replace(scenario, robots=kept, goals=scenario.goals if free else ())


def _read(path: Path, robots: int | None, goals: Path | None) -> Scenario:
    text, suffix = read_text(path), path.suffix.lower()
    if suffix == ".map":
        raise InputError(f"{path} is a map with no robots; give the .scen file that names it")
    document = (
        None if suffix in (".scen", ".csv", ".tsv", ".txt") else parse_document(text, str(path))
    )
    if (
        document is not None
        and isinstance(document.get("robots"), Table)
        and ("fileversion" in document or "robot_types" in document or goals)
    ):
        return read_crazyflies(document, goals)
    if goals is not None:
        raise InputError(f"a goals file goes only with a crazyflies.yaml, which {path} is not")
    if document is None:
        return (
            read_scen(text, path, robots)
            if suffix == ".scen"
            else read_spreadsheet(text, str(path))
        )
    if "environment" in document:
        return read_dbcbs(document)
    if "agents" in document and "quadrotors" in document:
        return read_rbp(document)
    if "image" in document and "resolution" in document:
        raise InputError(
            f"{path} is a map with no robots; name it in a scenario as `map: {path.name}`"
        )
    return read_scenario(document, path.parent)
