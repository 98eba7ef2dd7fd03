"""What a command prints on stdout: text for people, or with --json one object for scripts."""

from __future__ import annotations

import json
import logging
import math
import sys
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

from .progress import ProgressLine


class Output(logging.Handler):
    """As a handler it keeps the warnings, which are part of the object."""

    def __init__(self, as_json: bool) -> None:
        super().__init__(logging.WARNING)
        self.stream, self.progress = sys.stdout, ProgressLine()
        self._as_json = as_json
        self._facts: dict[str, Any] = {}
        self._warnings: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self._warnings.append(record.getMessage())

    def say(self, *lines: object) -> None:
        if not self._as_json:
            text = "\n".join(map(str, lines))  # which may take long
            self.progress.clear()
            print(text, file=self.stream, flush=True)

    def record(self, **facts: Any) -> None:
        self._facts.update(facts)

    def finish(self, status: int) -> None:
        if self._as_json:
            whole = {"status": status, **self._facts, "warnings": self._warnings}
            print(json.dumps(_plain(whole), allow_nan=False), file=self.stream)
        self.stream.flush()


def _plain(value: Any) -> Any:
    """In JSON's own types. It has no infinity, so that becomes null."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
