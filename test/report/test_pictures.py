"""What the pictures show of the floor and of obstacles that move."""

import io
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from oracle import glide, plan_of, rover
from PIL import Image

from multi_robot_planner import Box, Cylinder, Scenario, Sphere, check, simulate
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.report.footage import Footage
from multi_robot_planner.report.page import report_page
from multi_robot_planner.report.plot import picture

NAME = "<b>a</b>: & co"
DRONE = rover(NAME, (0, 0, 1), (4, 0, 1.5), model="quadrotor", lift_height=0.2)
FLIGHT = plan_of(**{NAME: glide(DRONE.start, DRONE.goal, 8.0)})
WALKER = Cylinder(radius=0.3, path=((0, 0, 1.5), (8, 4, 1.5)))


def footage(*obstacles, robot=DRONE, **changes):
    scenario = Scenario(robots=[robot], obstacles=obstacles, **changes)
    return Footage.of_plan(Problem(scenario), FLIGHT)


def test_the_view_holds_a_path_and_a_floor_that_are_near_but_not_what_is_far():
    low, high = footage(WALKER, floor=0.3).view
    assert (high[1] >= 1.8, low[2] < 0.3, high[2] < 3) == (True, True, True)
    far = Sphere(radius=0.3, path=((0, 500, 0, 1), (9, 600, 0, 1)))
    assert np.array_equal(footage(far, floor=-100).view, footage(floor=None).view)
    passing = Box(size=(1, 1), path=((0, 2, -500), (9, 2, 500)))
    assert np.ptp(footage(passing).view[:, 1]) < 10


def test_a_plan_is_shown_until_the_last_obstacle_has_passed_its_goal():
    late = footage(Cylinder(radius=0.3, path=((1000, 4.7, -9), (1010, 4.7, 9))))
    assert 1005 < late.times[-1] < 1010
    assert np.count_nonzero(late.times <= 8.0) == len(footage().times)
    assert footage(Cylinder(radius=0.3, path=((0, 30, -9), (99, 30, 9)))).times[-1] == 8.0


def test_the_still_picture_draws_the_path_the_floor_and_the_lift_height():
    labels = ("moving obstacle", "floor", "lift_height")
    drawn = picture(footage(WALKER), Path("a.svg")).decode()
    assert all(f"<!-- {label}" in drawn for label in labels)
    plain = picture(
        footage(robot=replace(DRONE, model="holonomic", lift_height=0)), Path("a.svg")
    ).decode()
    assert not any(f"<!-- {label}" in plain for label in labels)


def test_an_obstacle_moves_in_the_gif():
    shown = footage(WALKER)
    parked = np.broadcast_to(shown.positions[0], shown.positions[::200].shape)
    shown = replace(shown, times=shown.times[::200], positions=parked)
    gif = Image.open(io.BytesIO(picture(shown, Path("a.gif"))))
    frames = []
    for k in range(gif.n_frames):
        gif.seek(k)
        frames.append(np.array(gif.convert("L"), float)[gif.height // 3 :])  # below the title
    # Where the hatching has newly arrived, the picture gets darker.
    arrived = [np.nonzero(frames[0] - frame > 60)[1].mean() for frame in frames[1:]]
    assert arrived[1] - arrived[0] > gif.width / 8


def test_the_report_replays_the_obstacle_and_tabulates_the_certificate():
    scenario = Scenario(robots=[DRONE], obstacles=[WALKER])
    page = report_page(Footage.of_run(simulate(scenario, FLIGHT)), check(scenario, FLIGHT), "title")
    start = re.search(r"Plotly\.addFrames\('replay', ", page).end()
    frames = json.JSONDecoder().raw_decode(page, start)[0]
    for frame in frames[:: len(frames) // 4]:
        assert abs(np.mean(frame["data"][1]["x"]) - min(float(frame["name"]) / 2, 4)) < 0.01
    assert '"name":"floor"' in page
    assert "<th>peak speed</th><td>0.7558 m/s, &lt;b&gt;a&lt;/b&gt;: &amp; co" in page
    assert NAME not in page


def test_a_reference_is_drawn_beside_the_path_with_the_deviation():
    shown = footage(robot=replace(DRONE, follow=[[0, 0, 0, 1], [4, 2, 6, 1], [8, 4, 0, 1.5]]))
    drawn, plain = (picture(each, Path("a.svg")).decode().lower() for each in (shown, footage()))
    for label in ("reference", "distance from the reference"):
        assert [bool(re.search(f"<!-- .*{label}", each)) for each in (drawn, plain)] == [
            True,
            False,
        ]
    assert shown.view[1, 1] >= 6
