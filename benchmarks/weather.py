"""The fleet in every weather, and under a stream of new goals."""

import logging
from multiprocessing import get_context

import numpy as np
from busy_fleet import busy_room
from measure import table, verdict
from weather import CONDITIONS, trial

SEEDS = {"cf8": 100, "cf16": 25, "tb6": 10}
# Median seconds in calm at commit 3ca9f45, for the same seeds: across the ring, and the room.
BY_THE_CLOCK = {"cf8": (5.65, 5.175), "cf16": (5.75, 5.45), "tb6": (18.2, 14.2)}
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


def run(case):
    logging.disable(logging.WARNING)
    kind, condition, seed = case
    return trial(kind, CONDITIONS[condition], seed)


def all_cases():
    return [
        (kind, name, seed) for kind, n in SEEDS.items() for name in CONDITIONS for seed in range(n)
    ]


def weather():
    with get_context("spawn").Pool() as pool:
        return weather_tables(dict(zip(all_cases(), pool.map(run, all_cases(), 5), strict=True)))


def weather_tables(runs):
    def times(kind, condition, seeds=slice(None)):
        return np.array([runs[kind, condition, seed]["time"] for seed in range(SEEDS[kind])])[seeds]

    rows = []
    for family, label in FAMILIES.items():
        own = [each for (_, name, _), each in runs.items() if name.startswith(family)]
        gap = min(each["gap"] for each in own)
        short = [sum(each[key] for each in own) for key in ("blocked", "barred", "stranded")]
        rows.append(
            [label, len(own), f"{gap:.3f} m", *short, verdict(gap > 0 and not sum(short[1:]))]
        )
    header = [
        "Weather",
        "Runs",
        "Least gap",
        "Blocked",
        "Barred",
        "Stranded",
        "No contact, all arrive",
    ]
    ratios = [
        (
            f"{kind}, {name}: calm over the flight by the clock",
            np.median(times(kind, "calm", slice(k, None, 2))) / BY_THE_CLOCK[kind][k],
            1.25,
        )
        for kind in SEEDS
        for k, name in enumerate(("ring", "room"))
    ]
    ratios.append(
        (
            "cf16: a radio out for 0.7 s, over calm",
            np.median(times("cf16", "burst0.7") / times("cf16", "calm")),
            1.5,
        )
    )
    paces = [
        [what, f"{ratio:.2f}", f"{most}: {verdict(ratio <= most)}"] for what, ratio, most in ratios
    ]
    return f"{table(header, rows)}\n\n{table(['Time to arrive', 'Median', 'Target'], paces)}"


def goals():
    small, large = ([busy_room(count, seed) for seed in range(3)] for count in (16, 64))
    waits = np.concatenate([each[0] for each in large])
    gap = min(each[3] for each in small + large)
    rows = [
        [
            "64 drones: from request to motion, median and 90%",
            f"{np.median(waits):.2f} s, {np.percentile(waits, 90):.2f} s",
            f"0.5 s: {verdict(np.median(waits) < 0.5)}",
        ],
        ["Least gap", f"{gap:.3f} m", f"no contact: {verdict(gap > 0)}"],
    ]
    for part, when in ((1, "while all cross the room"), (2, "with two new goals a second")):
        few, many = (np.mean([each[part] for each in runs]) / 1000 for runs in (small, large))
        rows.append(
            [
                f"kB/s that a drone receives {when}: of 16, of 64",
                f"{few:.0f}, {many:.0f}",
                f"twice: {verdict(many <= 2 * few)}",
            ]
        )
    return table(["New goals", "Measured", "Target"], rows)
