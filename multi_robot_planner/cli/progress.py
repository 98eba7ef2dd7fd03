"""A line on stderr for work that takes long."""

from __future__ import annotations

import sys

from ..model.compiled import working_time


class ProgressLine:
    """Silent for the first second. A terminal's line is rewritten; a log gets one now and then."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._began = working_time()
        self._due, self._shown = 1.0 if self._live else 3.0, False

    def __call__(self, stage: str) -> None:
        if (elapsed := working_time() - self._began) >= self._due:
            self._due, self._shown = elapsed + (0.2 if self._live else 5.0), True
            line = f"mrp: {elapsed:.0f} s: {stage}"
            print(
                f"\x1b[K{line}\r" if self._live else f"{line}\n",
                end="",
                file=sys.stderr,
                flush=True,
            )

    def __enter__(self) -> ProgressLine:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live and self._shown:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
