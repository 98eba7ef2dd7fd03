"""Seeded sites with jobs."""

import numpy as np

from multi_robot_planner import Bounds, Box, Job, Robot, Scenario, Waypoint

CART = {
    **{"model": "unicycle", "radius": 0.3, "margin": 0.05},
    **{"max_speed": 1.0, "max_accel": 1.0, "max_turn_rate": 2.0},
}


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
