"""Opening a scenario file."""

from __future__ import annotations

from pathlib import Path

from ..model.files import PathLike
from ..model.scenario import Scenario
from .document import parse_document
from .scenario_file import read_scenario
from .text import read_text


def load_scenario(path: PathLike) -> Scenario:
    """Read a scenario from YAML or JSON. Raises InputError, naming the line and the cause."""
    return read_scenario(parse_document(read_text(path), str(path)), Path(path).parent)
