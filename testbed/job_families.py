"""Seeded sites with jobs."""

import numpy as np

from multi_robot_planner import Bounds, Box, Cylinder, Job, Robot, Scenario, Waypoint

CART = {"model": "unicycle", "radius": 0.3, "margin": 0.05}
CART |= {"max_speed": 1.0, "max_accel": 1.0, "max_turn_rate": 2.0}


def depot(columns=4, rows=10, aisle=1.2):
    """Shelves of 6 m by 1 m, with aisles for one robot. Returns its keys, and places to stop."""
    width, depth = 8.5 * columns + 2.5, (1 + aisle) * rows + 5 - aisle
    middles = [(5.5 + 8.5 * x, 3 + (1 + aisle) * y) for x in range(columns) for y in range(rows)]
    places = [
        (x + along, y + (1 + aisle) / 2)
        for x, y in middles
        for along in (-2.25, -0.75, 0.75, 2.25)
        if y < middles[-1][1]
    ]
    places += [(x, y) for x in np.arange(1, width - 0.5, 1.5) for y in (0.6, depth - 0.6)]
    bounds = Bounds((0.3, 0.3), (width - 0.3, depth - 0.3))
    return {"obstacles": [Box(at, (6, 1)) for at in middles], "bounds": bounds}, np.array(places)


def _robots(places, count, random, body):
    starts = random.permutation(places)[:count]
    return [Robot(name=f"r{k}", start=at, **body) for k, at in enumerate(starts)]


def errands(seed, count, each=40, body=CART, **site):
    """Every robot has its own list of single stops."""
    random, (keys, places) = np.random.default_rng(seed), depot(**site)
    robots = _robots(places, count, random, body)
    jobs = [Job([at], robot.name) for robot in robots for at in random.choice(places, each)]
    return Scenario(robots=robots, jobs=jobs, **keys)


def stations(seed, count, jobs, period=4.0, body=CART, **site):
    """Any robot fetches something from a shelf, and takes it to one of three stations."""
    random, (keys, places) = np.random.default_rng(seed), depot(**site)
    width, depth = np.add(keys["bounds"].max, 0.3)
    desks = np.array([(1, depth / 2), (width - 1, depth / 2), (width / 2, 0.6)])
    orders = [
        Job([Waypoint(random.choice(own), hold=3) for own in (places, desks)], release=k * period)
        for k in range(jobs)
    ]
    return Scenario(robots=_robots(places, count, random, body), jobs=orders, **keys)


def tiles(seed, count, each=35, side=32, blocked=0.2):
    """Errands on a grid of 1 m with blocked cells, as in the League of Robot Runners."""
    from scipy.ndimage import label

    random = np.random.default_rng(seed)
    parts = label(is_free := random.random((side, side)) > blocked)[0]
    places = np.argwhere(parts == np.bincount(parts[is_free]).argmax()).astype(float)
    robots = _robots(places, count, random, CART | {"max_accel": 2.0, "max_turn_rate": 1.5708})
    return Scenario(
        robots=robots,
        obstacles=[Box(at, (1, 1)) for at in np.argwhere(~is_free).tolist()],
        bounds=Bounds((-0.15, -0.15), (side - 0.85, side - 0.85)),
        jobs=[Job([at], robot.name) for robot in robots for at in random.choice(places, each)],
    )


def pallets(places=((14, 8.5), (22.5, 10.7))):
    """Two robots cross the depot, along aisles that are blocked."""
    robots = [
        Robot(name="r0", start=(1, 8.5), goal=(35.5, 8.5), **CART),
        Robot(name="r1", start=(35.5, 10.7), goal=(1, 10.7), **CART),
    ]
    unknown = [Box(at, (1, 1)) for at in places]
    return Scenario(robots=robots, sensing_range=6, unknown=unknown, **depot()[0])


def door(opens_at=19.0, body=CART):
    """The only way is shut, until a door slides open."""
    leaf = Box(size=(0.3, 2.4), path=((opens_at, 0.4, 0), (opens_at + 4, 0.4, 4)))
    return Scenario(
        robots=[Robot(name="r0", start=(-4, 0), goal=(4, 0), **body)],
        obstacles=[Box((0, side * 3.6), (0.3, 6)) for side in (-1, 1)],
        bounds=Bounds((-5, -3), (5, 3)),
        sensing_range=6,
        unknown=[leaf],
    )


def among_people(seed, count=4, people=10, seconds=120.0, side=20.0):
    """Errands in a hall. People heed nothing, walk at up to 1.5 m/s, and sometimes pause."""
    random, walkers = np.random.default_rng(seed), []
    for _ in range(people):
        rows = [(0.0, *random.uniform(2, side, 2))]
        while rows[-1][0] < seconds:
            (time, *here), there = rows[-1], random.uniform(0, side, 2)
            rows.append((time + np.linalg.norm(there - here) / random.uniform(0.4, 1.5), *there))
            rows += [(rows[-1][0] + random.uniform(0.5, 5), *there)] * (random.random() < 0.3)
        walkers.append(Cylinder(radius=0.25, path=rows))
    robots = [Robot(name=f"r{k}", start=(1 + 2 * k, 1), **CART) for k in range(count)]
    jobs = [Job([at], it.name) for it in robots for at in random.uniform(1, side - 1, (30, 2))]
    bounds = Bounds((0, 0), (side, side))
    return Scenario(robots=robots, jobs=jobs, bounds=bounds, sensing_range=6, unknown=walkers)


def speeds_when_touched(scenario, run):
    """Of a robot, in each step of the log at whose beginning or end a person touches it."""
    places = run.poses[..., :2]
    speeds = np.linalg.norm(np.diff(places, axis=0), axis=2) / np.diff(run.times)[:, None]
    touched = np.zeros(places.shape[:2], bool)
    for each in scenario.unknown:
        when, *axes = np.transpose(each.path)
        centres = np.column_stack([np.interp(run.times, when, axis) for axis in axes])
        touched |= np.linalg.norm(places - centres[:, None], axis=2) < each.radius + CART["radius"]
    return speeds[touched[1:] | touched[:-1]]
