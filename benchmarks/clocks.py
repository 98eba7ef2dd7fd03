"""The optimisers with a clock for each robot: crowds of drones, references and thrust."""

import numpy as np

from multi_robot_planner import plan
from testbed import choreographies, families

from .cost import cost, straight_cost
from .gpu import profiled
from .measure import against, flown, planning_times, timed_plans
from .tables import FLOWN, SOLVED, TARGET, TIMES, Table

SEEDS, MOST_FLOWN = 3, 32
# By size: yardsticks, and the most that it may cost over straight lines.
CROWDS = {100: (1 / 40, 1.1), 1000: (1 / 6, 1.12), 10_000: (2, 1.12)}
# A maker of scenarios, and yardsticks.
GUIDED = {
    "Lissajous figures for 20 s (32)": (choreographies.dance, 1 / 20),
    "Zigzags for 20 s (32)": (choreographies.zigzags, None),
    "All through one point (16)": (lambda _: choreographies.through_the_middle(), None),
    "Unicycles on a figure of eight (6)": (choreographies.figure_of_eight, 1),
    "Lissajous figures for 60 s (1,000)": (lambda seed: choreographies.dance(seed, 1000, 60.0), 2),
    "Zigzags for 60 s (1,000)": (lambda seed: choreographies.zigzags(seed, 1000, 60.0), 2),
    "Racers with limits on thrust (16)": (choreographies.racers, 1),
}


def _crowds():
    columns = {"Cost": "{cost:.3f}: {is_cheap:verdict}", "In the back end": "{share:.0%}"}
    table = Table("Drones in a crowd", {"Proved": SOLVED, **TIMES, "Target": TARGET, **columns})
    for count, (yardsticks, most) in CROWDS.items():
        scenarios = [families.hurried_crowd(count, seed) for seed in range(SEEDS)]
        _, whole, iteration, _ = min(
            (profiled(each, "cpu", 0) for each in scenarios[:2]), key=lambda run: run[1]
        )
        seconds, plans = timed_plans(scenarios)
        worst = max(cost(each) / straight_cost(each.source) for each in plans)
        figures = {"cost": worst, "is_cheap": worst <= most, "share": iteration / whole}
        times = planning_times(seconds) | against(np.median(seconds), yardsticks)
        table.add(f"{count:,}", **times, **figures)
    return table


def _guided():
    columns = {"RMS deviation": "{rms:.3f} m", "Largest": "{largest:.2f} m", "Flown": FLOWN}
    table = Table("Kind (robots)", {"Proved": SOLVED, **TIMES, "Target": TARGET, **columns})
    for kind, (make, yardsticks) in GUIDED.items():
        scenarios = [make(seed) for seed in range(SEEDS)]
        plan(scenarios[0])
        seconds, plans = timed_plans(scenarios)
        values = planning_times(seconds) | against(np.median(seconds), yardsticks)
        if found := [d for each in plans for d in each.certificate.figures.deviations.values()]:
            values["rms"] = np.sqrt(np.mean([each.rms**2 for each in found]))
            values["largest"] = max(each.largest for each in found)
        table.add(kind, **values, **(flown(plans) if len(plans[0]) <= MOST_FLOWN else {}))
    return table


def clocks():
    return [_crowds(), _guided()]
