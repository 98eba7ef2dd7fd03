"""Reading `jobs`, inline or from a table with a row for each stop."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from ..model.jobs import MOST_JOBS, Job
from ..model.mission import Waypoint
from ..runtime.errors import InputError, unknown
from .document import Table, fields, to_numbers
from .mission import given_numbers
from .point_table import ROBOT_COLUMN, read_point_table, robots_named
from .table import Layout
from .units import ANGLE, LENGTH, TIME

_STOP_NUMBERS = "within", "hold", "yaw"
_STOPS = Layout(
    {
        **dict.fromkeys(("job", "robot")),
        **dict.fromkeys(("x", "y", "z", "within"), LENGTH),
        "hold": TIME,
        "release": TIME,
        "yaw": ANGLE,
    },
    {ROBOT_COLUMN: "robot", "(job|task|order)(_?(name|id|no|nr))?": "job", "heading": "yaw"},
)


def read_jobs(document: Table, folder: Path, names: Sequence[str]) -> list[Job]:
    if isinstance(file := document.get("jobs"), str):
        return _from_table(read_point_table(folder / file.strip(), _STOPS, MOST_JOBS), names)
    jobs, known = [], set(names)
    for k, entry in enumerate(document.tables("jobs")):
        with entry.locate_errors(f"jobs[{k}]"):
            entry.allow(("stops", "robot", "release"))
            entry.require("stops")
            robot = None if entry.get("robot") is None else entry.text("robot")
            if robot is not None and robot not in known:
                raise InputError(unknown("robot", robot, names), "robot")
            stops = list(map(_stop, entry.sequence("stops")))
            jobs.append(Job(stops, robot, **given_numbers(entry, ("release",))))
    return jobs


def _stop(entry: Any) -> Waypoint:
    if not isinstance(entry, Table):
        return Waypoint(to_numbers("stops", entry))
    with (entry := fields(entry, "stops")).locate_errors("stops"):
        entry.allow(("at", *_STOP_NUMBERS))
        return Waypoint(entry.numbers("at"), **given_numbers(entry, _STOP_NUMBERS))


def _from_table(rows: list[Table], names: Sequence[str]) -> list[Job]:
    """Rows that follow each other with the same `job` are one job. With none, each row is."""
    jobs, seen = [], set[str]()
    owners = robots_named((row["robot"] for row in rows if "robot" in row), names)
    is_labelled = any("job" in row for row in rows)
    for label, group in groupby(rows, lambda row: row.get("job", row.line)):
        stops, shared = [], dict[str, Any]()
        for row in group:
            with row.locate_errors():
                if is_labelled and row.text("job") in seen:
                    raise InputError(f"the rows of the job {label} must follow each other")
                if "robot" in row and row["robot"] not in owners:
                    raise InputError(unknown("robot", row["robot"], names))
                given = given_numbers(row, ("release",))
                given |= {"robot": owners[row["robot"]]} if "robot" in row else {}
                for key in (
                    key for key in given if shared.setdefault(key, given[key]) != given[key]
                ):
                    raise InputError(f"the job {label} has another {key} in an earlier row")
                stops.append(Waypoint(row["at"], **given_numbers(row, _STOP_NUMBERS)))
                job = Job(stops[-1:], **shared)  # so that a fault is named at its own row
        jobs.append(Job(stops, job.robot, job.release))
        seen.add(str(label))
    return jobs
