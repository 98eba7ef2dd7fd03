"""Plans every scenario in a folder, and prints a line of JSON for each.

It uses the public interface alone, so that it can run against the package of any commit.
"""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np

from multi_robot_planner import PlannerError, load_scenario, plan

TIME_LIMIT = 120.0  # s; ample, since a plan that runs out of time does not repeat
ARRIVED, STEP = 0.01, 0.01  # m from the goal, and s between samples


def arrival(trajectory):
    times = np.arange(0, trajectory.duration + STEP, STEP)
    places = trajectory(times)[:, :3]
    return times[np.linalg.norm(places - places[-1], axis=1) > ARRIVED].max(initial=-STEP) + STEP


def record(path, seed):
    try:
        result = plan(load_scenario(path), backend="cpu", seed=seed, time_limit=TIME_LIMIT)
    except PlannerError as error:
        return {"method": type(error).__name__}
    digest = hashlib.sha256()
    for each in result.values():
        digest.update(each.durations.tobytes() + each.control_points.tobytes())
    cost = round(float(sum(map(arrival, result.values()))), 2)
    return {"method": result.method, "cost": cost, "hash": digest.hexdigest()[:12]}


if __name__ == "__main__":
    for path in sorted(Path(sys.argv[1]).glob("*.yaml")):
        seed = int(path.stem.rpartition("-")[2])
        print(json.dumps({"name": path.stem, **record(path, seed)}), flush=True)
