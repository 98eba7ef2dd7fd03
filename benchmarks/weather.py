"""The fleet in every weather: a sample, or all seeds. A run that was cut off goes on."""

import numpy as np

from testbed.weather import CONDITIONS, trial

from .journal import outcomes
from .tables import Table

SEEDS = {"cf8": 100, "cf16": 25, "tb6": 10}
SAMPLED_SEEDS = {"cf8": 4, "cf16": 2, "tb6": 2}  # but for the calm, which is quick
# The most s for the median flight in calm: across the ring, and the room.
LONGEST_CALM = {"cf8": (7.06, 6.46), "cf16": (7.18, 6.81), "tb6": (22.75, 17.75)}
MOST_DELAY = 1.5  # by a radio that is out for 0.7 s, over the calm
FAMILIES = {
    "loss": "5 to 50% of messages lost",
    "burst": "A radio out for 0.3 to 2 s",
    "latency": "20 to 400 ms of latency",
    "oneway": "A link cut one way",
    "clock": "Clocks 10 to 500 ms apart",
    "noise": "1 to 3 cm of noise",
    "pose": "Poses only, with 1 or 10 mm of noise",
    "odom": "Odometry 50 to 150 ms late",
    "lag": "Response times of 0.1 to 0.6 s",
    "wind": "Wind of 0.05 to 0.3 m/s",
    "die": "A robot fails just before a close pass",
    "switch": "A robot or the planner fails as a plan changes",
    "goals": "New goals, also on a bad radio",
    "late8": "A robot switched on 8 s late",
    "off": "A robot never switched on",
    "wifi": "A mix, as on Wi-Fi",
    "calm": "Calm",
}


def fly(kind, condition, seed):
    return trial(kind, CONDITIONS[condition], seed)


def _safety(runs):
    table = Table(
        "Weather",
        {
            "Runs": "{runs}",
            "Least gap": "{gap:.3f} m",
            "Blocked": "{blocked}",
            "Barred": "{barred}",
            "Stranded": "{stranded}",
            "No contact, all arrive": "{met:verdict}",
        },
    )
    for family, label in FAMILIES.items():
        own = [each for (_, name, _), each in runs.items() if name.startswith(family)]
        gap = min(each["gap"] for each in own)
        short = {key: sum(each[key] for each in own) for key in ("blocked", "barred", "stranded")}
        met = gap > 0 and not short["barred"] + short["stranded"]
        table.add(label, **short, runs=len(own), gap=gap, met=met)
    return table


def _pace(runs):
    table = Table(
        "Time to arrive", {"Median": "{median:.2f} s", "Target": "{limit} s: {met:verdict}"}
    )
    for kind, limits in LONGEST_CALM.items():
        calm = [runs[kind, "calm", seed]["time"] for seed in range(SEEDS[kind])]
        for k, (name, limit) in enumerate(zip(("ring", "room"), limits, strict=True)):
            median = np.median(calm[k::2])
            table.add(f"{kind}, {name}, in calm", median=median, limit=limit, met=median <= limit)
    delay = np.median(
        [
            run["time"] / runs[kind, "calm", seed]["time"]
            for (kind, name, seed), run in runs.items()
            if (kind, name) == ("cf16", "burst0.7")
        ]
    )
    table.add(
        "cf16: a radio out for 0.7 s, over calm",
        *("{median:.2f}", "{limit}: {met:verdict}"),
        median=delay,
        limit=MOST_DELAY,
        met=delay <= MOST_DELAY,
    )
    return table


def _runs(seeds):
    cases = [
        (kind, name, seed)
        for kind in SEEDS
        for name in CONDITIONS
        for seed in range((SEEDS if name == "calm" else seeds)[kind])
    ]
    return outcomes("weather", fly, cases)


def weather():
    runs = _runs(SAMPLED_SEEDS)
    return [_safety(runs), _pace(runs)]


def weather_full():
    runs = _runs(SEEDS)
    return [_safety(runs), _pace(runs)]
