"""What plans cost in time: the sum of arrival times, beside bounds and other planners' results."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from multi_robot_planner import PlannerSettings, load_scenario, plan
from multi_robot_planner.model.arrivals import arrival_times
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.motion.timing import straight_time
from testbed import families

from .measure import against, peak_megabytes, timed_plans
from .tables import TARGET, Table

SEEDS = 10
# A maker of scenarios, and the most that they may cost over straight lines.
KINDS = {
    "Head on (2)": (lambda _: families.swapping(2, 3.0), 1.1),
    "Drones of two sizes (40)": (families.mixed_drones, 1.2),
    "A ring in the plane (32)": (lambda _: families.swapping(32, 6.0), 1.25),
    "Unicycles with random headings (20)": (families.headings, 1.45),
    "Warehouse, aisles of 2 m (40)": (lambda seed: families.warehouse(seed, deepest=1.0), 1.5),
    "Warehouse, aisles from 1.1 m (40)": (families.warehouse, 1.5),
    "Doorway (16)": (families.doorway, None),
    "TurtleBots among shelves (100)": (families.shelves, None),
}
# The best published for db-CBS and db-ECBS on gen_p10_n8_0 to 9, in s.
DB_CBS = (150.3, 140.7, 153.9, 126.6, 176.9, 129.2, 81.5, 126.3, 144.8, 155.7)
DB_CBS_SHARE, MOST_MEGABYTES = 0.9, 4000
MOST_LATER = 1.1  # the last arrival of `earliest`, over that of `together`


def cost(result):
    return arrival_times(result.pieces).sum()


def straight_cost(scenario):
    problem = Problem(scenario)
    return straight_time(problem.limits, problem.goal - problem.start).sum()


def arrivals():
    ways = {"together": {"arrive": "together"}, "earliest": {}, "effort": {"effort": 5}}
    table = Table(
        "Kind (robots)",
        {
            "`together`": "{together:.2f} in {together_seconds:time}",
            "`earliest`": "{earliest:.2f} in {earliest_seconds:time}",
            "`effort: 5`": "{effort:.2f} in {effort_seconds:time}",
            "Target": "{limit}: {met:verdict}",
            "Last arrival": "{later:.2f}: {in_time:verdict}",
        },
    )
    for kind, (make, limit) in KINDS.items():
        scenarios, values, ends = [make(seed) for seed in range(SEEDS)], {}, {}
        plan(scenarios[0])
        for way, settings in ways.items():
            seconds, plans = timed_plans(
                replace(each, planner=PlannerSettings(**settings)) for each in scenarios
            )
            values[way] = np.median([cost(each) / straight_cost(each.source) for each in plans])
            values[f"{way}_seconds"] = np.median(seconds)
            ends[way] = np.array([each.duration for each in plans])
        later = (ends["earliest"] / ends["together"]).max()
        met = limit and values["earliest"] <= limit
        table.add(kind, **values, limit=limit, met=met, later=later, in_time=later <= MOST_LATER)
    return [table]


def instances():
    """Needs MRP_INSTANCES, a folder with other projects' files; see docs/benchmarks.md."""
    if "MRP_INSTANCES" not in os.environ:
        return None
    folder = Path(os.environ["MRP_INSTANCES"])
    plan(families.tiles(0, 50))
    return [_moving_ai(next(folder.rglob("lacam3.json"))), _db_cbs(folder)]


def _moving_ai(results):
    table = Table(
        "Map (robots)",
        {
            "Ours": "{ours:.0f}",
            "Straight lines": "{straight:.0f}",
            "LaCAM3": "{cost}",
            "Its first": "{first_cost}",
            "Its bound": "{bound}",
            "Ours over LaCAM3": "{share:.2f}: {is_cheap:verdict}",
            "Time": "{median:time}",
            "Target": TARGET,
            "Peak memory": "{megabytes:.0f} MB: {fits:verdict}",
        },
    )
    for key, theirs in json.loads(results.read_text()).items():
        name, count = key.split(":")
        path, count = str(results.with_name(f"{name}.scen")), int(count)
        scenario = load_scenario(path, robots=count)
        (seconds,), (result,) = timed_plans([scenario])
        code = f"import multi_robot_planner as m; m.plan(m.load_scenario({path!r}, robots={count}))"
        megabytes = peak_megabytes(code) if count >= 1000 else None
        share, most = cost(result) / theirs["cost"], 1.05 if count <= 100 else 1.5
        table.add(
            f"{name} ({count})",
            **{key: theirs[key] for key in ("cost", "first_cost", "bound")},
            **against(seconds, count / 100),
            ours=cost(result),
            straight=straight_cost(scenario),
            share=share,
            is_cheap=share <= most,
            median=seconds,
            megabytes=megabytes,
            fits=megabytes and megabytes < MOST_MEGABYTES,
        )
    return table


def _db_cbs(folder):
    paths = sorted(folder.rglob("gen_p10_n8_?_unicycle_sphere.yaml"))
    scenarios = [load_scenario(path) for path in paths]
    plan(scenarios[0])
    runs = [timed_plans([each]) for each in scenarios]
    ours, slowest = sum(cost(plans[0]) for _, plans in runs), max(each[0] for each, _ in runs)
    theirs = sum(DB_CBS[int(path.name.split("_")[3])] for path in paths)
    table = Table(
        "db-CBS instances",
        {
            "Ours": "{ours:.0f} s",
            "Straight lines": "{straight:.0f} s",
            "Best published": "{theirs:.0f} s",
            "Ours over that": "{share:.2f}: {is_cheap:verdict}",
            "Slowest": "{slowest:time}",
            "Target": TARGET,
        },
    )
    table.add(
        len(paths),
        **against(slowest, 1),
        ours=ours,
        straight=sum(map(straight_cost, scenarios)),
        theirs=theirs,
        share=ours / theirs,
        is_cheap=ours <= DB_CBS_SHARE * theirs,
        slowest=slowest,
    )
    return table
