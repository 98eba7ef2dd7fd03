"""The tutorial's TurtleBots, with localisation that jumps."""

import logging
from multiprocessing import get_context

import numpy as np

from testbed.localisation import cross_the_map, displace

from .tables import Table

RUNS, DISPLACEMENTS = 100, 20


def _crossings(runs):
    table = Table(
        "Localisation",
        {
            "Runs": "{runs}",
            "Least gap": "{gap:.3f} m",
            "Median time": "{time:.0f} s",
            "Stops in a run": "{stops:.1f}",
            "No contact, all arrive": "{met:verdict}",
        },
    )
    gap = min(run["gap"] for run in runs)
    table.add(
        "Jumps of up to 5 cm, all the time",
        runs=len(runs),
        gap=gap,
        time=np.median([run["time"] for run in runs]),
        stops=np.mean([run["stops"] for run in runs]),
        met=gap > 0 and all(run["arrived"] for run in runs),
    )
    return table


def _displacements(pool):
    table = Table(
        "By 1.1 to 4 margins",
        {
            "Reported": "{reported} of {runs}",
            "Longest run to rest": "{ran_on:.3f} m",
            "Within its stopping distance": "{met:verdict}",
        },
    )
    for name, is_push in (("A jump", False), ("A push", True)):
        runs = pool.starmap(displace, [(seed, is_push) for seed in range(DISPLACEMENTS)])
        table.add(
            name,
            runs=len(runs),
            reported=sum(run["reported"] for run in runs),
            ran_on=max(run["ran_on"] for run in runs),
            met=all(run["reported"] and run["ran_on"] <= run["stopping_distance"] for run in runs),
        )
    return table


def localisation():
    with get_context("spawn").Pool(None, logging.disable, [logging.WARNING]) as pool:
        return [_crossings(pool.map(cross_the_map, range(RUNS), 1)), _displacements(pool)]
