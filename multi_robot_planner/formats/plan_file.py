"""Reading the plan format. `Plan.save` writes it."""

from __future__ import annotations

import json
import math
import os
import re
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..model.limits import YAW
from ..model.mission import Span
from ..model.outline import shape_sets, with_files
from ..model.plan import CERTIFIED, FORMAT, Plan
from ..model.reference import Reference
from ..model.robot import check_name
from ..model.scenario import Scenario, ground_height, with_only
from ..model.trajectory import MAX_DEGREE, Trajectory, from_curves
from ..model.validation import is_round_angle, number
from ..runtime.arrays import Array
from ..runtime.errors import InputError
from ..runtime.files import PathLike
from .document import Table, parse_document
from .scenario_file import read_scenario
from .sheet import is_sheet
from .text import LARGEST_FILE, MEGABYTE, decoded, read_start, read_text

LARGEST_PLAN = 1024 * MEGABYTE


def load_plan(path: PathLike) -> Plan:
    """Read a plan. That proves nothing about it; `check` does.

    Args:
        path: A JSON file, made by this package or by any other.

    Raises:
        InputError: The file is malformed.
    """
    plan = parse_plan(read_text(path, LARGEST_PLAN), str(path))
    plan.file = Path(path)
    if isinstance(plan.source, dict):
        folder = Path(os.path.realpath(path)).parent
        plan.source = with_files(plan.source, lambda file: os.path.normpath(folder / file))
    return plan


def is_plan(path: Path) -> bool:
    """Whether a file is meant as one. Its scenario may come first."""
    start = "" if is_sheet(path) else decoded(read_start(path, LARGEST_FILE))
    return bool(re.match(r"\W{0,3}\s*\{", start) and re.search(r'(?i)"control_points"\s*:', start))


def parse_plan(text: str, source: str) -> Plan:
    try:
        return _plan(_as_saved(text) or _loads(text))
    except json.JSONDecodeError as error:
        raise InputError(f"{source}:{error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source}: nested too deeply to be a plan") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _loads(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_unique, parse_int=float)


def _as_saved(text: str) -> dict[str, Any] | None:
    """The document, if it has a robot on each line as `Plan.save` writes them; that is quicker."""
    import orjson

    end = text.find("\n")
    if not (text.endswith(', "robots": [', 0, end) and text.endswith("\n]}\n")):
        return None
    with suppress(ValueError, TypeError, KeyError, AttributeError):
        document = _loads(text[:end] + "]}")
        while text[end - 1] in "[,":
            line = text[end + 1 : (end := text.index("\n", end + 1))]
            robot = orjson.loads(line.removesuffix(","))
            # orjson keeps the last of a repeated key, but that leaves a colon over.
            colons = robot["name"].count(":") + 2 + 2 * len(robot["pieces"])
            if line.count(":") != colons or not (way := _plain_trajectory(robot["pieces"])):
                return None
            document["robots"].append(robot | {"pieces": way})
        return document if text[end:] == "\n]}\n" else None
    return None


def scenario_of(plan: Plan) -> Scenario | None:
    """The scenario that a plan was made for, if it says."""
    scenario = _stored(plan, plan.source) if isinstance(plan.source, dict) else plan.source
    if scenario is None or plan.part_from is None:
        return scenario
    return _part_of(scenario, plan, plan.part_from)


def _stored(plan: Plan, outline: dict[str, Any]) -> Scenario:
    path = plan.file or Path("the plan")
    # References are most of a scenario that has them, and are read far sooner as numbers.
    robots = outline["robots"] if isinstance(outline.get("robots"), list) else []
    rows = {k: r["follow"] for k, r in enumerate(robots) if isinstance(r, dict) and r.get("follow")}
    if rows:
        outline = outline | {
            "robots": [r | {"follow": None} if k in rows else r for k, r in enumerate(robots)]
        }
    document = parse_document(
        json.dumps(outline, ensure_ascii=False, default=repr), f"the scenario in {path}"
    )
    with document.locate_errors():
        for k, own in rows.items():
            document["robots"][k]["follow"] = Reference(own)
        _keep_figures(document)
    scenario = read_scenario(document, path.parent)
    for each, digest in zip(shape_sets(scenario), plan.digests, strict=False):
        if each.digest != digest:
            raise InputError(
                f"{each.file} has changed since {path} was made. Plan again, or check the plan in "
                "today's world by naming the scenario too"
            )
    return scenario


def _keep_figures(document: Table) -> None:
    """A plan is held to what it was made with, which today's defaults may not give or allow."""
    document["defaults"] = defaults = document.table("defaults")
    robots = document["robots"] if isinstance(document.get("robots"), list) else []
    for entry in (defaults, *(each for each in robots if isinstance(each, Table))):
        for key in ("start_yaw", "goal_yaw"):
            if entry.get(key) is not None and is_round_angle(entry.number(key)):
                entry[key] = repr(math.remainder(entry.number(key), math.tau))
    if "preset" not in defaults:
        defaults.setdefault("lift_height", "0")


def _part_of(scenario: Scenario, plan: Plan, time: float) -> Scenario:
    """For some of a plan's robots, from some time on. The others stand at their starts."""
    robots = []
    for robot in (robot for robot in scenario.robots if robot.name in plan):
        way, axes = plan[robot.name], len(robot.start)
        robot = replace(robot, goal=robot.goal or way(way.duration)[:axes].tolist())
        if time:
            pose, rate, accel = (way(0.0, order).tolist() for order in range(3))
            rates: dict[str, Any] = {
                "start_velocity": rate[:axes],
                "start_acceleration": accel[:axes],
            }
            rest: dict[str, Any] = {"via": (), "corridor": None}  # those lines began at its start
            if robot.reference:
                rest = {"follow": robot.reference.after(time)}
            robot = replace(robot, start=pose[:axes], start_yaw=pose[YAW], **rest, **rates)
        robots.append(robot)
    absent = [robot for robot in scenario.robots if robot.name not in plan]
    ground = ground_height(scenario)
    return with_only(
        replace(
            scenario.after(time),
            robots=robots,
            goals=(),
            formations=(),
            floor=scenario.floor if ground is None else ground,
            duration=scenario.duration and plan.duration,
        ),
        robots,
        absent,
    )


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    for key, value in pairs:
        if key.lower() in entry:
            raise InputError(f"the key {key[:60]!r} is repeated")
        entry[key.lower()] = value
    if "pieces" in entry:  # at once, since as lists a large plan would take many times the memory
        entry["pieces"] = _plain_trajectory(entry["pieces"]) or entry["pieces"]
    return entry


def _list(entry: Any, key: str) -> list[Any]:
    if not isinstance(entry, dict) or not isinstance(entry.get(key), list) or not entry[key]:
        raise InputError(f"expected an object with a non-empty list {key!r}")
    found: list[Any] = entry[key]
    return found


def _plan(document: Any) -> Plan:
    if isinstance(document, dict) and document.get("format", FORMAT) != FORMAT:
        raise InputError(f"this release reads format {FORMAT}, not {document['format']!r:.20}")
    trajectories = {}
    for k, robot in enumerate(_list(document, "robots")):
        place = f"robots[{k}]"
        try:
            way = robot.get("pieces") if isinstance(robot, dict) else None
            pieces = [] if isinstance(way, Trajectory) else _list(robot, "pieces")
            name = check_name(robot.get("name"))
            place += f" ({name})"
            if name in trajectories:
                raise InputError("the name is repeated")
            trajectories[name] = way if isinstance(way, Trajectory) else _trajectory(pieces)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    method, separation = document.get("method", "unknown"), document.get("separation", CERTIFIED)
    plan = Plan.of(trajectories, str(method), str(separation))
    plan.formations = _spans(document.get("formations") or [])
    if (span := document.get("tube")) is not None:
        if not isinstance(span, dict):
            raise InputError("tube must be an object with from and until")
        plan.in_tube = _span("tube", span)
    plan.source = document["scenario"] if isinstance(document.get("scenario"), dict) else None
    plan.digests = list(map(str, _list(document, "digests"))) if "digests" in document else ()
    if document.get("part_from") is not None:
        plan.part_from = number("part_from", document["part_from"], 0.0)
    return plan


def _spans(entries: Any) -> tuple[Span, ...]:
    if not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
        raise InputError("formations must be a list of objects, each with from and until")
    return tuple(_span(f"formations[{k}]", entry) for k, entry in enumerate(entries))


def _span(place: str, entry: dict[str, Any]) -> Span:
    begin = number(f"{place}.from", entry.get("from"), 0.0)
    return begin, number(f"{place}.until", entry.get("until"), begin)


def _plain_trajectory(pieces: Any) -> Trajectory | None:
    """None if they are faulty or differ in degree. Those are looked at one by one."""
    with suppress(TypeError, KeyError, InputError):
        durations = [each["duration"] for each in pieces]
        curves = [each["control_points"] for each in pieces]
        rows = list(chain.from_iterable(curves))
        numbers = list(chain.from_iterable(rows))
        is_even = len(set(map(len, curves))) == 1 and set(map(len, rows)) == {4}
        if is_even and {*map(type, numbers), *map(type, durations)} == {float}:
            return Trajectory(durations, np.array(numbers).reshape(len(curves), -1, 4))
    return None


def _trajectory(pieces: list[Any]) -> Trajectory:
    curves = []
    for k, piece in enumerate(pieces):
        try:
            curves.append(_control_points(piece))
        except InputError as error:
            raise InputError(f"pieces[{k}]: {error}") from None
    return from_curves([(each["duration"], c) for each, c in zip(pieces, curves, strict=True)])


def _control_points(piece: Any) -> Array:
    rows = _list(piece, "control_points")
    if type(piece.get("duration")) is not float or not piece["duration"] > 0:
        raise InputError("duration must be a number above 0")
    if len(rows) > MAX_DEGREE + 1:
        raise InputError(f"the degree is {len(rows) - 1}, and may be {MAX_DEGREE} at most")
    if not all(type(row) is list and len(row) == 4 for row in rows):
        raise InputError("each control point must be [x, y, z, yaw]")
    if set(map(type, chain.from_iterable(rows))) != {float}:
        raise InputError("control points must be numbers")
    points = np.array(rows)
    if not np.isfinite(points).all():
        raise InputError("control points must be finite")
    return points
