"""What has become of a shift's jobs, on disk, so that a planner that restarts can go on."""

from __future__ import annotations

import json
import math
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ....model.jobs import Job
from ....model.mission import Waypoint
from ....model.outline import job_entry
from ....runtime.errors import InputError
from .board import JobState, Ticket

_TABLES = """
CREATE TABLE IF NOT EXISTS jobs (
    number INTEGER PRIMARY KEY, job, name, state, robot, met, begun, ended, reason
);
CREATE INDEX IF NOT EXISTS by_name ON jobs (name);
CREATE TABLE IF NOT EXISTS shift (key PRIMARY KEY, value);
"""


class Journal:
    """An SQLite file. It has each job that has changed since the scenario gave it, or was added."""

    def __init__(self, folder: Path, shift: int) -> None:
        self.path = folder / f"jobs-{shift}.sqlite"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
            self._file.execute("PRAGMA journal_mode=WAL")
            self._file.executescript(_TABLES)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot keep the journal of jobs in {self.path}: {error}") from None

    def write(self, ticket: Ticket) -> None:
        row = ticket.number, json.dumps(job_entry(ticket.job)), ticket.name, ticket.state.value
        rest = ticket.robot, ticket.met, ticket.begun, ticket.ended, ticket.reason
        self._file.execute("REPLACE INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (*row, *rest))

    def tickets(self, only: str | None = None) -> Iterator[Ticket]:
        """All, or those of one name."""
        query = (
            ("SELECT * FROM jobs WHERE name = ?", [only]) if only else ("SELECT * FROM jobs", [])
        )
        for number, text, name, state, robot, met, *times, reason in self._file.execute(
            *query
        ).fetchall():
            entry = json.loads(text)
            stops = [Waypoint(**it) if isinstance(it, dict) else it for it in entry.pop("stops")]
            begun, ended = (math.nan if each is None else each for each in times)
            yield Ticket(
                number, Job(stops, **entry), name, JobState(state), robot, met, begun, ended, reason
            )

    def note(self, **facts: Any) -> None:
        self._file.executemany("REPLACE INTO shift VALUES (?, ?)", facts.items())

    def facts(self) -> dict[str, Any]:
        return dict(self._file.execute("SELECT * FROM shift"))
