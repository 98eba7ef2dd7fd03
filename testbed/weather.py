"""The real pilots and dispatcher in a bad world. Seeded, and without ROS.

python -m testbed.weather [--fleet cf8,cf16,tb6] [--seeds 0:10] [-v] [CONDITION_GLOB ...]

Even seeds swap across a ring, and odd seeds cross a room at random. Contact is overlap of the
scenario's own bodies, with downwash and without margin.
"""

import argparse
import fnmatch
import logging
import math
from collections import Counter

import numpy as np

from multi_robot_planner import Bounds, Scenario
from multi_robot_planner.fleet.right_of_way.timetable import Place
from multi_robot_planner.fleet.station.request import Request
from multi_robot_planner.fleet.station.routing.free_places import FreePlaces
from multi_robot_planner.model.examples import fleet, scattered
from testbed.bad_world import EPOCH, Sim, Weather, pair_gaps
from testbed.families import DRONE, TURTLEBOT

ARRIVED = 0.15  # m

W = Weather
CONDITIONS = {
    "calm": W(),
    **{f"loss{p}": W(loss=p / 100) for p in (5, 20, 50)},
    **{f"burst{s}": W(burst=s) for s in (0.3, 0.7, 2)},
    **{f"latency{ms}": W(latency=ms / 1e3) for ms in (20, 100, 200, 400)},
    **{f"oneway-{kind}": W(partition=kind) for kind in ("link", "deaf", "mute", "uplink")},
    **{f"clock{ms}": W(clock=ms / 1e3) for ms in (10, 100, 250, 500)},
    **{f"noise{cm}cm": W(noise=cm / 100, speed_noise=0.02 * cm) for cm in (1, 2, 3)},
    **{f"pose{mm}mm": W(noise=mm / 1e3, pose_only=True) for mm in (1, 10)},
    **{f"odom{ms}": W(odom_delay=ms / 1e3) for ms in (50, 150)},
    "odom150-restamped": W(odom_delay=0.15, honest_stamp=False),
    **{f"lag{s}": W(lag=s) for s in (0.1, 0.3, 0.45, 0.6)},
    **{f"lag{s}-mavros": W(lag=s, configured=0.4) for s in (0.1, 0.4, 0.6)},
    **{f"wind{v}": W(wind=v) for v in (0.05, 0.15, 0.3)},
    **{f"die-{kind}": W(fault=kind) for kind in ("kill", "freeze", "term", "blind", "radio")},
    **{f"switch-{kind}": W(fault=kind, when="switch") for kind in ("kill", "radio", "planner")},
    **{f"goals{s}": W(goals_every=s) for s in (1, 2)},
    "goals2-loss50": W(goals_every=2, loss=0.5),
    "goals2-burst0.7": W(goals_every=2, burst=0.7),
    "goals2-latency200": W(goals_every=2, latency=0.2),
    "late8": W(late=8),
    "off": W(late=math.inf),
    "wifi": W(
        burst=0.7,
        lag=0.25,
        loss=0.05,
        latency=0.03,
        clock=0.01,
        noise=0.005,
        speed_noise=0.02,
        odom_delay=0.03,
    ),
}


def make_scenario(kind, seed):
    """A scenario, and spare places for new goals."""
    count, random = int(kind[2:]), np.random.default_rng([seed, 0])
    if kind.startswith("cf"):
        preset, half, apart = DRONE, 3.0, 0.9
        low, high = (-half, -half, 0.7), (half, half, 2.0)
        bounds = Bounds((-4, -4, 0.3), (4, 4, 2.6))
    else:
        preset, half, apart = TURTLEBOT, 1.5, 0.45
        low, high, bounds = (-half, -half), (half, half), Bounds((-2.2, -2.2), (2.2, 2.2))
    places = scattered(count + 6, low, high, apart, random)
    starts, goals = scattered(count, low, high, apart, random), places[:count]
    if seed % 2 == 0:
        angle = (np.arange(count) + random.uniform(-0.15, 0.15, count)) * math.tau / count
        starts[:, :2] = half * np.column_stack([np.cos(angle), np.sin(angle)])
        starts[:, 2:] = 1.4
        goals = starts * [-1, -1, 1][: len(low)]
    spare = np.pad(places, ((0, 0), (0, 3 - len(low))))
    return Scenario(robots=fleet(starts, goals, **preset), bounds=bounds), spare


def closest_fast_pass(problem, dispatcher):
    """When, and which two robots, with the waiting that right of way will cause."""
    prediction = dispatcher.tracker.predict()
    times = np.arange(0, prediction.horizon, 0.05)
    track = np.stack([prediction.places(i, times) for i in range(len(problem))], axis=1)
    gaps, i, j = pair_gaps(problem, track)
    speed = np.linalg.norm(np.gradient(track, 0.05, axis=0), axis=2) / problem.max_speed
    cost = gaps + 0.5 * problem.radius[0] * (2 - speed[:, i] - speed[:, j])
    k, pair = np.unravel_index(cost.argmin(), cost.shape)
    return dispatcher.monitor.now + times[k], int(i[pair]), int(j[pair])


def trial(kind, weather, seed):
    scenario, spare = make_scenario(kind, seed)
    sim, w, random = Sim(scenario, weather, seed), weather, np.random.default_rng([seed, 4])
    p, dispatcher = sim.problem, sim.dispatcher
    wanted, excused, asked = p.goal.copy(), set(), []

    def ask(goals):
        asked.append((sim.t, dispatcher.submit(Request(goals))))

    def new_goal(i):
        clear = np.linalg.norm((spare[:, None] - wanted) / [1, 1, p.downwash[0]], axis=2).min(1)
        wanted[i] = random.choice(spare[clear > min(3 * p.radius[0], 0.99 * clear.max())])
        ask({i: wanted[i].copy()})

    def misses():
        return np.delete(np.linalg.norm(sim.x - wanted, axis=1), sorted(excused))

    if w.late:
        sim.dead.add(sim.n - 1)
        sim.at(EPOCH + w.late, lambda: sim.dead.discard(sim.n - 1))
        excused |= {sim.n - 1} if w.late == math.inf else set()
    sim.run(1.0)
    began, limit = sim.t, 30.0 if kind.startswith("cf") else 75.0
    while dispatcher.flight is None and sim.t < began + limit:
        ask({})
        sim.run(began + limit - sim.t, lambda: asked[-1][1].done)
    if (flight := dispatcher.flight) and 0 < w.late < math.inf:
        sim.run(began + limit - sim.t, lambda: not dispatcher.monitor.troubles)
        ask({})  # the reply named it as left out, so the operator asks again
    if flight and (w.fault or w.partition):
        moment, *pair = closest_fast_pass(p, dispatcher)
        victim, other = random.permutation(pair).tolist()
        moment -= random.uniform(0.1, 1.2)
        if w.when == "switch":
            sim.run(moment - 1.05 - sim.t)
            new_goal(other)
            sim.run(10, lambda: len(sim.sent) > 1)
            moment = sim.sent[-1].start_time - random.uniform(
                0, 1.0 if w.fault == "planner" else 0.7
            )
        sim.run(moment - sim.t)
        sim.strike(victim, other)
        excused |= set() if w.fault == "planner" else {victim}
    if flight and w.goals_every:
        for _ in range(round(12 / w.goals_every)):
            sim.run(w.goals_every)
            new_goal(int(random.integers(sim.n)))
        limit += 12
    done = sim.run(began + limit - sim.t, lambda: misses().max() < ARRIVED)
    gap, *where = sim.least_gap()
    short = [
        i for i in range(sim.n) if i not in excused and math.dist(sim.x[i], wanted[i]) >= ARRIVED
    ]
    bodies = FreePlaces(p, p.world)
    for j in excused:
        bodies.take(j, Place(0, 0, sim.x[j : j + 1], is_guess=True))
    blocked = [i for i in short if not bodies.is_free(i, wanted[i])]
    barred = [i for i in short if dispatcher.tasks[i].is_diverted and i not in blocked]
    return {
        "gap": round(float(gap), 3),
        "at": (round(float(where[0]), 2), *where[1:]),
        "arrived": float((misses() < ARRIVED).mean()),
        "blocked": len(blocked),  # a failed robot stands within both margins of the goal
        "barred": len(barred),  # for all that the fleet can know, one may
        "stranded": len(short) - len(blocked) - len(barred),
        "time": round(sim.t - began, 2) if done else math.inf,
        "plans": len(sim.sent),
        "stops": dict(sim.stops),
        "faults": dict(Counter(map(str, dispatcher.monitor.troubles.values()))),
        "refused": [request.error for _, request in asked if request.error][:2],
        "waiting": next((request.activity for _, request in asked if not request.done), ""),
        "wait": round(max((r.flight.start_time - t for t, r in asked if r.flight), default=0), 1),
        "strayed": round(float(np.abs(sim.x[:, :2]).max() - p.bounds[1][0]), 2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("conditions", nargs="*", default=["*"])
    parser.add_argument("--fleet", default="cf8", help="cfN are Crazyflies, tbN TurtleBots")
    parser.add_argument("--seeds", default="0:10", help="first:end")
    parser.add_argument("-v", action="store_true", help="print each run")
    parser.add_argument("--list", action="store_true")
    args = parser.parse_args()
    if args.list:
        print(*CONDITIONS)
        return
    logging.disable(logging.WARNING)
    seeds = range(*map(int, args.seeds.split(":")))
    names = dict.fromkeys(n for glob in args.conditions for n in fnmatch.filter(CONDITIONS, glob))
    for kind in args.fleet.split(","):
        calm = [trial(kind, W(), seed) for seed in seeds]
        for name in names:
            runs = calm if name == "calm" else [trial(kind, CONDITIONS[name], s) for s in seeds]
            for seed, run in zip(seeds, runs, strict=True) if args.v else ():
                print(f"    {kind} {name} seed {seed}:", {k: v for k, v in run.items() if v})
            slowdown = np.median(
                [run["time"] / base["time"] for run, base in zip(runs, calm, strict=True)]
            )
            print(
                f"{kind:5}{name:19} contact {sum(run['gap'] < 0 for run in runs):2}/{len(runs)}"
                f"  least gap {min(run['gap'] for run in runs):+.3f}"
                f"  arrived {np.mean([run['arrived'] for run in runs]):4.0%}"
                f"  median time x{slowdown:.2f}"
                + "".join(
                    f"  {k} {sum(r[k] for r in runs)}" for k in ("blocked", "barred", "stranded")
                ),
                flush=True,
            )


if __name__ == "__main__":
    main()
