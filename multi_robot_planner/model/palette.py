"""The colour that a robot has in every picture."""

_PALETTE = (
    *("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd"),
    *("#8c564b", "#e377c2", "#17becf", "#bcbd22", "#393b79"),
)


def colour(robot: int) -> str:
    return _PALETTE[robot % len(_PALETTE)]


def rgb(robot: int) -> list[float]:
    return [value / 255 for value in bytes.fromhex(colour(robot)[1:])]
