"""Waypoints, formations, and shows of thousands."""

import io

import numpy as np

from multi_robot_planner import plan
from multi_robot_planner.certify.certifier import matched
from multi_robot_planner.formats.sample_export import show_zip
from multi_robot_planner.model.scenario import assign_goals
from multi_robot_planner.report.animation import animate
from multi_robot_planner.report.footage import Footage
from multi_robot_planner.report.page import report_page
from multi_robot_planner.sim.run import Run
from testbed import mission_families as families

from .measure import (
    against,
    peak_megabytes,
    timed,
    timed_plans,
    variations,
)
from .tables import TARGET, Table, checklist

VARIATIONS, FLIGHTS, CURVES = 20, 3, 9
MOST_MEGABYTES, MOST_OVER_CRUISE = 4000, 1.2
# How each is made, and the yardsticks that it may take.
LARGE = {
    "484 drones, 2 formations": ("outdoor_show(484, 2)", 3),
    "2,000 drones, 5 formations": ("outdoor_show(2000)", 30),
    "4,900 drones, from a flat grid to `goals` in an upright one": ("flat_to_upright(4900)", 10),
}


def large():
    columns = {"Flight": "{flight:.0f} s", "Planning": "{median:time}", "Target": TARGET}
    table = Table("Show", columns | {"Peak memory": "{megabytes:.0f} MB: {fits:verdict}"})
    plan(families.outdoor_show(500, 1))
    for name, (call, yardsticks) in LARGE.items():
        (seconds,), (result,) = timed_plans([eval(call, vars(families))])
        code = "from testbed.mission_families import *; import multi_robot_planner as m"
        megabytes = peak_megabytes(f"{code}; m.plan({call})")
        table.add(
            name,
            **against(seconds, yardsticks),
            flight=result.duration,
            median=seconds,
            megabytes=megabytes,
            fits=megabytes < MOST_MEGABYTES,
        )
    return table


def others():
    ratios, slowest = [], np.inf
    for scenario, length in map(families.smooth_curve, range(CURVES)):
        result, speed = plan(scenario), scenario.robots[0].max_speed
        ratios.append(result.duration * speed / length)
        rates = result["r0"](result.meetings[0], 1)[:, :3]
        slowest = min(slowest, np.linalg.norm(rates, axis=1).min() / speed)
    crowd, show = families.flat_to_upright(10_000), plan(families.outdoor_show(1000, 3))
    problem = matched(show.source, show)[0]
    times = np.arange(0, show.duration + 0.05, 0.05)
    run = Run(problem, times, show.pieces.sample(times), show)
    outputs = {
        "its Skybrush zip, proved": lambda: show_zip(show, list(show), show.source, None),
        "its GIF": lambda: (
            animate(Footage.of_plan(problem, show), out := io.BytesIO()) or out.getvalue()
        ),
        "its report, with the verdict on the flight": lambda: report_page(
            Footage.of_run(run), show.certificate, "show"
        ),
    }
    table = checklist("Other")
    table.add(
        "20 waypoints on a curve: time over length at `max_speed`, at most",
        *("{ratio:.2f}", "{limit}: {met:verdict}"),
        ratio=max(ratios),
        limit=MOST_OVER_CRUISE,
        met=max(ratios) <= MOST_OVER_CRUISE,
    )
    table.add(
        "Least speed at one of those waypoints", "{share:.0%} of `max_speed`", "", share=slowest
    )
    table.add(
        "Sharing out 10,000 goals, from a flat grid to an upright one",
        *("{seconds:time}", ""),
        seconds=timed(lambda: assign_goals(crowd))[0],
    )
    for what, make in outputs.items():
        seconds, content = timed(make)
        table.add(
            f"1,000 drones for {show.duration:.0f} s: {what}",
            *("{seconds:time}, {megabytes:.1f} MB", ""),
            seconds=seconds,
            megabytes=len(content) / 1e6,
        )
    return table


def missions():
    return [variations(families.MISSIONS, VARIATIONS, FLIGHTS, 3), large(), others()]
