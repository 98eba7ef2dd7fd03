"""A fleet at work: its jobs an hour, changes to its map, and a long shift with losses."""

import resource

import numpy as np

from multi_robot_planner import Job, simulate
from multi_robot_planner.fleet.station.jobs.board import JobState
from multi_robot_planner.fleet.station.operator import Operator
from testbed import job_families
from testbed.bad_world import Sim, Weather

from .journal import outcomes
from .tables import Table, checklist

SECONDS, MOST_LOAD = 150.0, 0.5
SITES = {
    "Errands in a depot (100)": lambda: job_families.errands(0, 100),
    "Errands on a grid (100)": lambda: job_families.tiles(0, 100),
    "Errands in a depot (50)": lambda: job_families.errands(0, 50),
    "Errands in a depot (20)": lambda: job_families.errands(0, 20),
    "From shelves to three stations (20)": lambda: job_families.stations(0, 20, 100),
}
CHANGES = {"Two blocked aisles": (job_families.pallets, 65), "A door": (job_families.door, 35)}
CROWDS, STANDING = 4, 0.02  # seeds, and m/s
ROBOTS, HALF_HOUR, DEATH_EVERY, LOSS = 30, 1800, 1200, 0.1
LEAST_KEPT, MOST_GROWTH = 0.9, 20.0  # of the rate, and MB


def at_work(name):
    run = simulate(SITES[name](), until=SECONDS)
    done = sum(each.done is not None for each in run.work.jobs)
    return 3600 * done / SECONDS, run.work.planner_share, len(run.violations)


def among_people(seed):
    scenario = job_families.among_people(seed, seconds=SECONDS)
    run = simulate(scenario, until=SECONDS)
    speeds = job_families.speeds_when_touched(scenario, run)
    driven = np.linalg.norm(np.diff(run.poses[..., :2], axis=0), axis=2).sum(0).mean()
    return len(speeds), float(speeds.max(initial=0.0)), driven / SECONDS


def jobs():
    load = {"Planner's load": "{load:.2f}: {is_light:verdict}"}
    rates = Table("Site", {"Jobs an hour": "{rate:,.0f}", **load, "No contact": "{safe:verdict}"})
    for (name,), (rate, load, faults) in outcomes("jobs", at_work, list(zip(SITES))).items():
        rates.add(name, rate=rate, load=load, is_light=load < MOST_LOAD, safe=not faults)
    changes = checklist("Not on the map")
    for name, (make, limit) in CHANGES.items():
        run = simulate(make())
        met, cells = run.times[-1] <= limit and not run.violations, "{limit} s: {met:verdict}"
        changes.add(name, "{took:.1f} s", cells, took=run.times[-1], limit=limit, met=met)
    found = outcomes("people", among_people, list(zip(range(CROWDS))))
    touches, speeds, means = np.transpose(list(found.values()))
    changes.add(
        "Ten people",
        "{top:.3f} m/s at most in {touches:.0f} steps with a touch; {mean:.2f} m/s on average",
        "{limit} m/s: {met:verdict}",
        top=speeds.max(),
        touches=touches.sum(),
        mean=means.mean(),
        limit=STANDING,
        met=speeds.max() < STANDING,
    )
    return [rates, changes]


def _half_hours():
    """For each: jobs an hour for each well robot, failed jobs, the least gap, and MB at most."""
    scenario, places = job_families.errands(0, ROBOTS, each=1), job_families.depot()[1]
    sim, random = Sim(scenario, Weather(loss=LOSS), 0), np.random.default_rng(0)
    sim.run(1.0)
    Operator(sim.dispatcher).start()
    sim.run(10.0)
    shift, given = sim.dispatcher.at_work(), {}
    for first in range(0, 4 * HALF_HOUR, HALF_HOUR):
        ends, robot_seconds, gap = [], 0, np.inf
        for second in range(first, first + HALF_HOUR):
            well = sorted(set(range(ROBOTS)) - sim.dead)
            if second % DEATH_EVERY == DEATH_EVERY - 1:
                sim.dead.add(int(random.choice(well)))
            for i in well:  # each has a job in hand, and one to come
                own = given.get(i, [])
                ends += [each.state for each in own if not each.is_open]
                given[i] = own = [each for each in own if each.is_open]
                if len(own) < 2:
                    own.append(shift.submit(Job([random.choice(places)], scenario.names[i])))
            sim.run(0.999)
            robot_seconds, gap = robot_seconds + len(well), min(gap, sim.least_gap()[0])
            sim.track.clear()
            sim.sent.clear()
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        rate = 3600 * ends.count(JobState.DONE) / robot_seconds
        print(f"{first + HALF_HOUR} s: {rate:.1f} jobs an hour, {memory:.0f} MB", flush=True)
        yield {"rate": rate, "failed": ends.count(JobState.FAILED), "gap": gap, "memory": memory}


def long_shift():
    columns = {
        "Jobs an hour for each well robot": "{rate:.1f}: {is_kept:verdict}",
        "Failed": "{failed}",
        "Least gap": "{gap:.3f} m: {is_clear:verdict}",
        "Memory": "{memory:.0f} MB: {is_flat:verdict}",
    }
    table, rows = Table("Half hour", columns), list(_half_hours())
    for k, row in enumerate(rows):
        is_kept = row["rate"] >= LEAST_KEPT * rows[0]["rate"]
        is_flat = row["memory"] <= rows[0]["memory"] + MOST_GROWTH
        table.add(k + 1, **row, is_kept=is_kept, is_clear=row["gap"] > 0, is_flat=is_flat)
    return [table]
