"""What the parts of one proof share: the curves, scratch space, and the violations found."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..geometry.bezier import elevate
from ..model.pieces import Pieces
from ..runtime.arrays import Array
from ..runtime.compiled import in_place, inner
from ..runtime.threads import in_parallel, thread_count
from .hull import DEPTH

MOST_FINDINGS = 4096  # for each part of the proof
_PIECES_PER_THREAD = 5000  # at least
KIND, WHO, OTHER, TIME, AMOUNT = range(5)  # the columns of a finding


Robots = tuple[int, int]  # the first, and the one after the last


class Curves(NamedTuple):
    """`Pieces`, and when each starts and ends."""

    first: Array
    durations: Array
    points: Array
    times: Array

    @classmethod
    def of(cls, pieces: Pieces) -> Curves:
        if pieces.points.shape[1] == 1:  # a difference from something that moves needs a degree
            pieces = pieces._replace(points=elevate(pieces.points, 1))
        times = np.empty((len(pieces.durations), 2))
        _piece_times(pieces.first, pieces.durations, times)
        return cls(*pieces, times)

    @property
    def pieces(self) -> Pieces:
        return Pieces(self.first, self.durations, self.points)

    def leading(self, robots: int) -> Curves:
        """Those of the first so many robots."""
        end = self.first[robots]
        return Curves(self.first[: robots + 1], *(each[:end] for each in self[1:]))


class Proof(NamedTuple):
    stack: Array  # the curves that branch and bound has yet to decide
    spans: Array  # the start and the width of each, as shares of its piece
    findings: Array  # row 0 holds the number of rows that follow

    @classmethod
    def about(cls, curves: Curves) -> Proof:
        findings = np.empty((MOST_FINDINGS + 1, AMOUNT + 1))
        findings[0] = 0.0
        return cls(np.zeros((DEPTH, *curves.points.shape[1:])), np.zeros((DEPTH, 2)), findings)

    def in_parts(self, curves: Curves, work: Callable[[int, Proof], None], parts: int) -> None:
        """Side by side, each with a proof of its own. Their findings are added in order."""
        proofs = [self, *(Proof.about(curves) for _ in range(1, parts))]
        in_parallel(lambda part: work(part, proofs[part]), parts)
        for other in proofs[1:]:
            self.add(other.take())

    def by_robot(self, kernel: Callable[..., None], curves: Curves, *arguments: object) -> None:
        """Call `kernel(curves, robots, *arguments, proof)` for all robots, on every core."""
        count, pieces = len(curves.first) - 1, len(curves.durations)
        if (parts := min(pieces // _PIECES_PER_THREAD, thread_count())) < 2:
            return kernel(curves, (0, count), *arguments, self)
        cuts = curves.first.searchsorted(np.linspace(0, pieces, parts + 1)).tolist()
        return self.in_parts(
            curves, lambda k, own: kernel(curves, (cuts[k], cuts[k + 1]), *arguments, own), parts
        )

    def note_all(self, kind: int, robots: Array, times: Array, amounts: Array) -> None:
        """Record what there is room for of these violations by single robots."""
        self.add(np.column_stack([np.full(len(robots), kind), robots, robots, times, amounts]))

    def add(self, rows: Array) -> None:
        """As many findings as there is room for."""
        used = int(self.findings[0, 0]) + 1
        rows = rows[: len(self.findings) - used]
        self.findings[used : used + len(rows)] = rows
        self.findings[0, 0] += len(rows)

    def take(self) -> Array:
        """The findings so far, which are then forgotten."""
        found = self.findings[1 : int(self.findings[0, 0]) + 1].copy()
        self.findings[0, 0] = 0.0
        return found


@in_place
def _piece_times(first: Array, durations: Array, times: Array) -> None:
    for robot in range(len(first) - 1):
        now = 0.0
        for piece in range(first[robot], first[robot + 1]):
            times[piece, 0] = now
            now += durations[piece]
            times[piece, 1] = now


@inner
def is_full(findings: Array) -> bool:
    return bool(findings[0, 0] == len(findings) - 1)


@inner
def note(findings: Array, kind: int, robot: int, other: int, time: float, amount: float) -> None:
    """Record a violation, if `amount` is one and there is room."""
    if amount > 0.0 and not is_full(findings):
        findings[0, 0] += 1.0
        row = findings[int(findings[0, 0])]
        row[KIND], row[WHO], row[OTHER], row[TIME], row[AMOUNT] = kind, robot, other, time, amount
