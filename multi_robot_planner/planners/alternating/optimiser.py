"""One iteration of either optimiser, in array code that runs on NumPy or CuPy.

The papers' updates of the polar angles and distance together project each pair out of its
spheroid; the back end's contact kernel does that and returns the residual as a push. What is left
is the update of the multipliers and the solve for the coefficients. docs/methods.md has the rest.
"""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple

from ...backends.interface import Backend, Scene
from ...model.arrays import Array
from ...model.limits import Limits
from .basis import FREE, Basis
from .schedule import Stage

_LIMIT_GAIN = 0.8  # the most of an excess that one step takes away; below 1, it cannot overshoot


class Setup(NamedTuple):
    """Coefficients have shape (size, robots, 3), and are measured from each robot's start."""

    start: Array
    reference: Array  # the unobstructed motion, from which the cost measures bending
    low: Array  # bounds on the free coefficients, or on each robot's
    high: Array
    longest_step: Array  # per robot
    limits: Limits  # in scaled time


class Optimiser:
    """Holds all state on the back end's device."""

    name: ClassVar[str]
    remembers: ClassVar[bool]  # whether each contact has a multiplier of its own
    gain: ClassVar[float]  # the share of its depth by which one step opens a lone contact
    keep: float  # the share of a multiplier that outlives an iteration

    def __init__(self, basis: Basis, backend: Backend, scene: Scene, setup: Setup) -> None:
        self.xp = xp = backend.xp
        self._contacts = backend.contacts(scene._replace(remember=self.remembers))
        self._start, self._reference, self._low, self._high, self._longest_step = (
            xp.asarray(array) for array in setup[:5]
        )
        self._sample = xp.asarray(basis.sample)
        self._gather = xp.asarray(basis.sample[:, FREE].T.copy())
        self._bending = xp.asarray(basis.bending[FREE])
        self._limits = [
            (limit, xp.asarray(rate), xp.asarray(rate[:, FREE].T.copy()), xp.asarray(bounds))
            for limit, bounds in setup.limits.items()
            for rate in [basis.rates[limit.order]]
        ]
        self._shape = (*basis.window_shape, len(setup.start), 3)
        self._stage: Stage | None = None
        self.coefficients = self._reference.copy()
        self.multiplier = xp.zeros_like(self._reference[FREE])

    def enter(self, stage: Stage) -> None:
        if stage is not self._stage:
            self._stage, self._rho, self._limit_gains = stage, stage.rho, stage.limit_gains
            self._solve, self._solve_mean = map(self.xp.asarray, (stage.solve, stage.solve_mean))

    def restart(self, coefficients: Array) -> None:
        self.coefficients = self.xp.asarray(coefficients).copy()
        self.multiplier.fill(0)
        self._contacts.forget()

    def measure(self) -> Any:
        """Find the contacts of the present trajectories, and return each robot's penetration."""
        positions = _times(self._sample, self.coefficients + self._start).reshape(self._shape)
        self._pushes, penetration = self._contacts(positions, self._rho, self.keep)
        return penetration

    def improve(self) -> None:
        """Move the coefficients in answer to the contacts last measured."""
        xp = self.xp
        contacts = _times(self._gather, self._pushes.reshape(-1, *self._shape[2:]))
        force = self._force(contacts, self._limit_force())
        step = self._step(force - _times(self._bending, self.coefficients - self._reference))
        # A robot in a heap of contacts would be thrown far; hold back it and its multiplier.
        size = xp.abs(step).max(axis=0).max(axis=1) + 1e-12
        allowed = xp.minimum(self._longest_step / size, 1.0)[:, None]
        self.multiplier *= allowed
        free = self.coefficients[FREE]
        free += step * allowed
        # A spline lies in the hull of its coefficients, so this keeps all of it within bounds.
        xp.minimum(xp.maximum(free, self._low), self._high, out=free)

    def _limit_force(self) -> Any:
        """The same projection as for contacts, but into the limits."""
        force = 0.0
        for limit, rate, spread, bounds in self._limits:
            values = limit.counted(_times(rate, self.coefficients), self.xp)
            size = self.xp.sqrt((values * values).sum(axis=2)) + 1e-12
            excess = values * self.xp.maximum(1.0 - bounds / size, 0.0)[..., None]
            force = force - _LIMIT_GAIN * self._limit_gains[limit.order] * _times(spread, excess)
        return force

    def _force(self, contacts: Any, limits: Any) -> Any:
        raise NotImplementedError

    def _step(self, force: Any) -> Any:
        return _times(self._solve, force)


class Batch(Optimiser):
    """Guhathakurta et al. 2022: every robot solves against the others' last trajectories."""

    name, remembers, gain, keep = "batch", False, 0.65, 0.8

    def _force(self, contacts: Any, limits: Any) -> Any:
        residual = contacts + limits
        self.multiplier = self.keep * self.multiplier + residual
        return self.multiplier + residual


class Joint(Optimiser):
    """Rastgar et al. 2021: one solve for the fleet, and a multiplier for every contact.

    The coupling is the complete graph's Laplacian, which acts on deviations from the fleet's mean
    and not on the mean. So the solve is one small matrix for each, whatever the fleet's size.
    """

    name, remembers, gain, keep = "joint", True, 0.5, 0.9

    def _force(self, contacts: Any, limits: Any) -> Any:
        if not self._limits:
            return contacts
        self.multiplier = self.keep * self.multiplier + limits
        return contacts + self.multiplier + limits

    def _step(self, force: Any) -> Any:
        return super()._step(force) + (self._solve_mean @ force.mean(axis=1))[:, None]


def _times(matrix: Any, values: Any) -> Any:
    """Apply a matrix along the first axis, as one matrix product for the whole fleet."""
    return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])
