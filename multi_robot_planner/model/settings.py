"""The `planner` section of a scenario, and the other choices that users name. Quick to import."""

from __future__ import annotations

from dataclasses import dataclass

from ..runtime.errors import InputError, unknown

METHODS = ("auto", "batch", "joint", "decentralized", "tube")
BACKENDS = ("auto", "cpu", "cuda")
EXAMPLES = ("circle", "square", "grid-to-line", "random", "hallway", "forest", "show", "patrol")
EXPORTS = ("crazyflie", "csv", "skybrush")
PHYSICS = ("kinematic", "mujoco")
EARLIEST, TOGETHER = ARRIVALS = ("earliest", "together")
FORMULA = "formula"
TIMINGS = (FORMULA, "regions")
GRAPHS = ("complete", "ring", "line", "range")

# Skybrush's own checks, which hold where there is no scenario: the value, and what it is.
SHOW_RULES = {
    "radius": (1.5, "m, half the distance between drones"),
    "downwash": (1.0, "times that distance, vertically"),
    "max_speed": (10.0, "m/s, horizontally"),
    "max_climb": (2.0, "m/s"),
    "max_descent": (2.0, "m/s"),
    "max_accel": (4.0, "m/s^2"),
    "ceiling": (150.0, "m"),
    "lift_height": (2.5, "m, below which a drone moves only up or down"),
}

DRIVER_TIMEOUT = 0.5  # s for which usual drivers hold the last command
REPAIR_PERIOD = 0.03  # s between a publisher's queries whether a reliable message has arrived
RESPONSE_TIME = 0.15  # s in which a robot reaches 63% of a step in its commanded velocity

Edges = tuple[tuple[str, str], ...]


@dataclass(frozen=True, kw_only=True)
class PlannerSettings:
    """How a scenario is planned.

    Args:
        method: "auto", "batch", "joint", "decentralized" or "tube", unless the caller names one.
        graph: Which decentralized agents hear each other: "complete", "ring", "line", "range", or
            pairs of names.
        graph_range: For "range": the distance in m between starts within which they do.
        consensus_rounds: The links that news of a path crosses after each agent's solve.
        linearisation: How unicycles keep clear: "slab", or "plain" for comparison.
        error_bound: For "regions": the time in s that a robot may lose by looking its timing up.
        response_time: The time in s by which robots lag their commands. Plans leave room for it.
        arrive: "earliest" minimises the sum of arrival times, and "together" the last. None is
            the first without a duration, and the second with one.
        effort: Times the usual work on improving a plan. With 0, the first certified plan stands.
        timing: How a robot in a tube finds its pace: "formula", or the paper's "regions".
    """

    method: str = "auto"
    graph: str | Edges = "complete"
    graph_range: float | None = None
    consensus_rounds: int = 5
    linearisation: str = "slab"
    error_bound: float = 0.8
    response_time: float = RESPONSE_TIME
    arrive: str | None = None
    effort: float = 1.0
    timing: str = FORMULA

    def __post_init__(self) -> None:
        choices = {"method": METHODS, "linearisation": ("slab", "plain"), "timing": TIMINGS}
        if isinstance(self.graph, str):
            choices["graph"] = GRAPHS
        if self.arrive is not None:
            choices["arrive"] = ARRIVALS
        for key, known in choices.items():
            if getattr(self, key) not in known:
                raise InputError(unknown(key, str(getattr(self, key)), known), key)
        if (self.graph == "range") != (self.graph_range is not None):
            raise InputError("graph: range and graph_range, in metres, go together", "graph")
        if self.graph_range is not None and not 0 < self.graph_range < float("inf"):
            raise InputError("graph_range must be a finite number above 0", "graph_range")
        if self.consensus_rounds not in range(1, 1001):
            raise InputError(
                "consensus_rounds must be a whole number from 1 to 1000", "consensus_rounds"
            )
        object.__setattr__(self, "consensus_rounds", int(self.consensus_rounds))
        if not 0 <= self.response_time <= 2:
            raise InputError("response_time must be from 0 to 2 seconds", "response_time")
        if not 0 <= self.effort <= 1e6:
            raise InputError("effort must be from 0 to 1e6", "effort")
        if not 1e-3 <= self.error_bound <= 1e6:
            raise InputError("error_bound must be from 0.001 to 1e6 seconds", "error_bound")
