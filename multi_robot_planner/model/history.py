"""How a negotiation went."""

from dataclasses import dataclass, field


@dataclass
class History:
    """A value per iteration; `penalty` and `trust` hold one for each agent."""

    penalty: list[list[float]] = field(default_factory=list)
    consensus_error: list[float] = field(default_factory=list)
    trust: list[list[float]] = field(default_factory=list)
    least_gap: list[float] = field(default_factory=list)
    bytes_sent: int = 0
