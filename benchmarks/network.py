"""Real nodes on hosts of their own: the traffic between them, and what loss does."""

import numpy as np

from testbed.network import run_trial, why_not

from .tables import Table

MOST_IDLE = 13.0  # kB/s on a robot's link, both ways
LONGEST_SET_OFF, LONGEST_HALT = 5.0, 0.2  # s
FLEETS, ROBOTS = (2, 4, 6), 4


def _traffic():
    table = Table(
        "Drones",
        {
            "To start, all links": "{start_up:.1f} MB",
            "Idle, each link": "{idle:.1f} kB/s, {idle_packets:.0f} packets/s",
            "Target": "{limit:g} kB/s: {met:verdict}",
            "While all cross": "{crossing:.0f} kB/s, {packets:.0f} packets/s",
        },
    )
    for has_server in (False, True):
        for robots in FLEETS:
            found = run_trial(robots, "traffic", has_server)
            (idle, idle_packets), (crossing, packets) = found["idle"], found["crossing"]
            table.add(
                f"{robots}{', with a discovery server' * has_server}",
                start_up=found["start_up"] / 1e6,
                idle=idle / 1e3,
                idle_packets=idle_packets,
                limit=MOST_IDLE,
                met=idle / 1e3 <= MOST_IDLE,
                crossing=crossing / 1e3,
                packets=packets,
            )
    return table


def _delays():
    table = Table(
        "Until the last of four drones",
        {
            "Tries": "{tries}",
            "Median": "{median:.2f} s",
            "Longest": "{longest:.2f} s",
            "Target, with no contact": "{limit:g} s: {met:verdict}",
        },
    )
    for name, trial, limit in (
        ("Sets off, at 50% loss", "requests", LONGEST_SET_OFF),
        ("Latches a halt, with no loss", "halting", LONGEST_HALT),
    ):
        found = run_trial(ROBOTS, trial)
        seconds = found["seconds"]
        table.add(
            name,
            tries=len(seconds),
            median=np.median(seconds),
            longest=max(seconds),
            limit=limit,
            met=max(seconds) <= limit and found["least_gap"] > 0,
        )
    return table


def network():
    """It needs iproute2, nftables, and the right to make namespaces."""
    return None if why_not() else [_traffic(), _delays()]
