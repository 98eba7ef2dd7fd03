"""The errors that the package raises on purpose."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class PlannerError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(PlannerError, ValueError):
    """A file or an argument is malformed.

    Args:
        message: The place and the cause.
        key: The field at fault, where there is one.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class InfeasibleError(InputError):
    """The scenario is well formed, but evidently has no solution."""


class NoPlanError(PlannerError):
    """No certified plan was found, though one may exist."""


class CancelledError(NoPlanError):
    """`progress` returned False before there was a result."""


_MOST_OFFERED = 50  # choices, so that the message stays short for a large fleet


def unknown(what: str, word: str, known: Iterable[str]) -> str:
    """Say that `word` is not a known `what`, and what may have been meant."""
    choices = list(known)
    close = get_close_matches(word.lower(), choices, n=1)
    hint = (
        f"did you mean {close[0]!r}?"
        if close
        else f"expected one of {listed(choices, _MOST_OFFERED)}"
    )
    return f"unknown {what} {word[:60]!r}; {hint}"


def listed(names: Sequence[str], most: int = 8, separator: str = ", ") -> str:
    """Join names for a message, cutting a long list short."""
    rest = f"{separator}and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
