"""A line on stderr for work that takes long."""

from __future__ import annotations

import sys

from ..runtime.compiled import working_time

# In s: the silence at first, so that quick work prints nothing, and the time between lines.
_TERMINAL_DELAY, _TERMINAL_PERIOD = 1.0, 0.2
_LOG_DELAY, _LOG_PERIOD = 3.0, 5.0  # longer, since a log keeps every line


class ProgressLine:
    """Silent for the first second. A terminal's line is rewritten; a log gets one now and then."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._began = working_time()
        self._due, self._shown = _TERMINAL_DELAY if self._live else _LOG_DELAY, False

    def __call__(self, stage: str) -> None:
        if (elapsed := working_time() - self._began) >= self._due:
            period = _TERMINAL_PERIOD if self._live else _LOG_PERIOD
            self._due, self._shown = elapsed + period, True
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
