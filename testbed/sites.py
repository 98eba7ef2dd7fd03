"""Random warehouses with random mixes of features, each of which has a plan.

Robots start in a row beside an open hall. An aisle is open at both ends and holds one goal at most,
in its middle, so robots that go one at a time never shut each other out. People leave in the end.
"""

from dataclasses import replace

import numpy as np

from multi_robot_planner import Bounds, Box, Cylinder, PlannerSettings, Robot, Scenario, Waypoint

MOST_ROBOTS = 30
BODIES = {
    "unicycles": {"model": "unicycle"},
    "reversing unicycles": {"model": "unicycle", "min_speed": -0.4},
    "holonomic robots": {"model": "holonomic"},
    "drones": {"model": "quadrotor", "downwash": 2.0},
    "drones with max_jerk": {"model": "quadrotor", "downwash": 2.0, "max_jerk": 8.0},
    "unicycles with max_jerk": {"model": "unicycle", "max_jerk": 3.0},
}


def body_of(seed):
    return list(BODIES)[seed % len(BODIES)]


def site(seed, more=0, within=0.0):
    """With `more` robots than the seed's own number, and a tolerance on every waypoint."""
    random, body = np.random.default_rng(seed), BODIES[body_of(seed)]
    count, stops = random.integers(2, MOST_ROBOTS) + more, random.choice([0, 0, 1, 2, 3])
    size = random.uniform(0.2, 0.65)  # the radius and the margin
    height = [1.0] * (body["model"] == "quadrotor")
    body = body | {
        "radius": 0.85 * size,
        "margin": 0.15 * size,
        "max_turn_rate": random.uniform(1, 3),
    }
    body |= {"max_speed": random.uniform(0.5, 1.5), "max_accel": random.uniform(0.5, 2.0)}
    # Lengths are in sizes. The narrowest aisles hold one robot, and the widest let two pass.
    pitch, length, gap = 2 + random.uniform(2.4, 5), random.uniform(9, 14), random.uniform(2.2, 3)
    rows = 9 + length / 2 + np.array([0, length + 7])
    racks = [
        Box(size * np.array([4 + pitch * k, y]), (2 * size, length * size))
        for k in range(MOST_ROBOTS // 2 + 1)
        for y in rows
    ]
    aisles = random.permutation([(4 + pitch * (k + 0.5), y) for k in range(15) for y in rows])
    corner = size * np.array([max(8 + 15 * pitch, 3 + gap * MOST_ROBOTS), rows[1] + length / 2 + 6])
    people = [
        _person(random, size, corner[0], rows.mean()) for _ in range(random.choice([0, 0, 3]))
    ]
    arrive = "together" if random.random() < 0.1 else None

    def place(at):
        return [*(size * np.asarray(at)), *height]

    robots = []
    for k in range(count):
        start, via = place((2 + gap * k, 2)), []
        for aisle in random.choice(aisles, stops):
            yaw = random.uniform(-3, 3) if random.random() < 0.3 else None
            at = place(aisle + np.array([0, 0.35 * length * random.choice([-1, 1])]))
            via.append(Waypoint(at, within, hold=random.choice([0.0, 3.0]), yaw=yaw))
        goal = start if random.random() < (0.5 if via else 0.1) else place(aisles[k])
        robots.append(Robot(name=f"r{k}", start=start, goal=goal, via=via, **body))
    bounds = Bounds((size, size, *[0.5] * len(height)), (*corner, *[2.0] * len(height)))
    scenario = Scenario(robots=robots, obstacles=racks + people, bounds=bounds)
    return replace(scenario, planner=PlannerSettings(arrive=arrive))


def _person(random, size, width, lane):
    """Along the aisle between the rows of racks, back, and out at the far end."""
    y, takes = size * (lane + random.uniform(-1.5, 1.5)), width / random.uniform(0.7, 1.4)
    times = random.uniform(0, 10) + takes * np.arange(3)
    return Cylinder(radius=0.25, path=list(zip(times, (-2, width + 2, -2), [y] * 3, strict=True)))
