"""A line on stderr for work that takes long."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# In s: the silence at first, so that quick work prints nothing, and the time between lines.
_TERMINAL_DELAY, _TERMINAL_PERIOD = 1.0, 0.2
_LOG_DELAY, _LOG_PERIOD = 2.0, 5.0  # longer, since a log keeps every line


class ProgressLine:
    """Call it with what is being done. A terminal's line is rewritten; a log gets one now and then.

    A thread of its own writes it, since most steps cannot say how far they are.
    """

    def __init__(self) -> None:
        self._is_live, self._is_shown = sys.stderr.isatty(), False
        self._stage, self._lock = "", threading.Lock()

    def __call__(self, stage: str) -> None:
        self._stage = stage

    def clear(self) -> None:
        """Be silent until the next stage, so that other text has the line to itself."""
        with self._lock:
            if self._is_live and self._is_shown:
                print("\x1b[K", end="", file=sys.stderr, flush=True)
            self._stage, self._is_shown = "", False

    @contextmanager
    def shown(self) -> Iterator[None]:
        ended = threading.Event()
        threading.Thread(target=self._show, args=(ended,), daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            self.clear()

    def _show(self, ended: threading.Event) -> None:
        began, is_live = time.monotonic(), self._is_live
        wait, period = (_TERMINAL_DELAY, _TERMINAL_PERIOD) if is_live else (_LOG_DELAY, _LOG_PERIOD)
        while not ended.wait(wait):
            with self._lock, suppress(OSError):  # whoever reads it may have gone
                if self._stage:
                    line = f"mrp: {time.monotonic() - began:.0f} s: {self._stage}{_compiling()}"
                    text, self._is_shown = f"\x1b[K{line}\r" if is_live else f"{line}\n", True
                    print(text, end="", file=sys.stderr, flush=True)
            wait = period


def _compiling() -> str:
    from ..runtime.compiled import compile_clock  # any stage has loaded it; --help must not

    return f"; compiling kernel {compile_clock.kernels + 1}" * compile_clock.is_running
