"""The time limit, cancellation and progress of one planning call."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...runtime.compiled import working_time
from ...runtime.errors import CancelledError, NoPlanError, PlannerError

Progress = Callable[[str], bool | None]
_REPORT_EVERY = 0.1  # s


class OutOfTimeError(NoPlanError):
    """The time limit has passed."""


@contextmanager
def failure_ignored() -> Iterator[None]:
    """For an attempt that may fail. Only the caller's cancellation gets through."""
    try:
        yield
    except CancelledError:
        raise
    except PlannerError:
        pass


class Budget:
    """Planners call `spend` between short stretches of work, and keep `obstruction` current."""

    def __init__(self, seconds: float, progress: Progress | None = None) -> None:
        self.seconds = self._stated = seconds
        self.obstruction = ""  # what stands in the way, for the message if time runs out
        self._progress, self._whole, self._was_interrupted = progress, self, False
        self._began = self._reported = working_time()
        self._turn = seconds, seconds  # the s elapsed at which a turn ends, and may at the latest

    @property
    def elapsed(self) -> float:
        return working_time() - self._began

    @property
    def left(self) -> float:
        return self.seconds - self.elapsed

    def part(self, seconds: float) -> Budget:
        """For some of the time that is left, from now."""
        part = Budget(min(seconds, self.left), self._progress)
        part._whole = self._whole
        return part

    @contextmanager
    def shortened(self, seconds: float) -> Iterator[None]:
        """As `part`, for planners that already hold this budget."""
        usual = self.seconds, self._turn
        self.seconds = min(self.seconds, self.elapsed + seconds)
        self._turn = self.seconds, self.seconds
        try:
            yield
        finally:
            self.seconds, self._turn = usual

    @contextmanager
    def turn(self, share: float) -> Iterator[None]:
        """A share of the time that is left, for a strategy. It earns the rest by its progress."""
        latest = self.seconds
        with self.shortened(share * self.left):
            self._turn = self.seconds, latest
            yield

    def note_progress(self, done: float) -> None:
        """So large a share of the work of this turn is done."""
        first, latest = self._turn
        self.seconds = max(self.seconds, first + done * (latest - first))

    @property
    def was_interrupted(self) -> bool:
        return self._whole._was_interrupted

    @contextmanager
    def optional(self) -> Iterator[None]:
        """For work that only improves a result. The time limit or an interrupt just ends it."""
        try:
            yield
        except OutOfTimeError:
            pass
        except (CancelledError, KeyboardInterrupt):
            self._whole._was_interrupted = True

    def spend(self, stage: str) -> None:
        """Report progress now and then. Raises once the caller cancels or time is up."""
        now = working_time()
        if self._progress is not None and now - self._reported >= _REPORT_EVERY:
            self._reported = now
            if self._progress(stage) is False:
                raise CancelledError("planning was cancelled")
        if now - self._began > self.seconds:
            cause = self.obstruction or f"still at: {stage}"
            raise OutOfTimeError(f"no plan found within {self._stated:g} s; {cause}")
