"""Missions in scenario files and tables, and in what robots fly from."""

import csv
import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import crazyflie, glide, plan_of, rover, turtlebot
from scipy.spatial.distance import pdist

from multi_robot_planner import (
    Formation,
    InputError,
    Scenario,
    Sphere,
    Trajectory,
    Waypoint,
    load_scenario,
    plan,
)
from multi_robot_planner.certify.flown import MOST_PIECES
from multi_robot_planner.formats.flown_files import read_flown
from multi_robot_planner.formats.sample_export import SKYBRUSH_HEADER as HEADER
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.examples import example
from testbed import mission_families as missions

DRONE = "robots: [{preset: crazyflie, start: [0, 0, 0], goal: [0, 0, 0]%s}]\n"
POINTS = ((1.5, 0.0, 2.0), (0.0, -1.0, 2.5))


def loaded(folder, text, table=""):
    (folder / "points.csv").write_bytes(table.encode())
    (folder / "scenario.yaml").write_text(text)
    return load_scenario(folder / "scenario.yaml")


@pytest.mark.parametrize(
    ("table", "colours"),
    [
        ("1.5,0,2\n0,-1,2.5\n", ()),
        ("# metres\nz;y;x\r\n2;0;1,5\r\n2,5;-1;0\r\n", ()),
        ("1,1.5,0,2\n2,0,-1,2.5", ()),
        ("a,1.5,0,2,255,0,9\nb,0,-1,2.5\n", ((255, 0, 9), (255, 255, 255))),
        (
            "Name,x_m,y_m,z_m,Red,Green,Blue\n7,1.5,0,2,1,2,3\n8,0,-1,2.5,4,5,6\n",
            ((1, 2, 3), (4, 5, 6)),
        ),
        ("Name,East,North,Up\na,1.5,0,2\nb,0,-1,2.5\n", ()),
    ],
)
def test_tables_of_points(tmp_path, table, colours):
    scenario = loaded(tmp_path, DRONE % "" + "formations: [{file: points.csv, hold: 2}]", table)
    assert scenario.formations == (Formation(POINTS, 2.0, colours=colours),)


@pytest.mark.parametrize(
    "via", ["points.csv", "[points.csv]", "{file: points.csv}", "[[1.5, 0, 2], {AT: [0, -1, 2.5]}]"]
)
def test_via_from_a_file(tmp_path, via):
    scenario = loaded(tmp_path, DRONE % f", via: {via}", "1.5,0,2\n0,-1,2.5\n")
    assert scenario.robots[0].via == tuple(map(Waypoint, POINTS))


@pytest.mark.parametrize(
    ("text", "table", "words"),
    [
        (DRONE % ", via: points.csv", "1,2,3\n1,x,3\n", r"points.csv:2: y must be"),
        (DRONE % ", via: points.csv", "0.5,1,2,3\n1.5,1,2,3\n", "ambiguous"),
        (DRONE % ", via: points.csv", "x,y,z\n", "no points"),
        (DRONE % ", via: points.csv", "a,1,2,3\nb,1,2,4\nTotal,2,4,7\n", "3: .* like a summary"),
        (DRONE % ", via: points.csv", "Name,x [cm],y [cm],z\na,1,2,3", "z names no unit"),
        (DRONE % ", via: none.csv", "", r"scenario.yaml:1: robot r0: via\[0\]: cannot read"),
        (DRONE % ", via: [1, 2, 3]", "", r"via\[0\]: a waypoint must be a list"),
        (
            DRONE % ", via: [[1, 1, 1],\n {at: [1, 1, 1], hld: 2}]",
            "",
            r":2: .*via\[1\]: .*did you mean 'hold'",
        ),
        (DRONE % ", via: [{at: [1, 1, 1], hold: -1}]", "", "hold must be at least 0"),
        (DRONE % ", via: {file: points.csv, time: 3}", "1,1,1", "time is for one waypoint"),
        (DRONE % "" + "formations: [{hold: 1}]", "", r":2: formations\[0\]: points is missing"),
        (DRONE % "" + "formations: [{points: []}]", "", "needs 1 to"),
        (
            DRONE % "" + "formations: [{file: points.csv}]",
            "a,1,1,1,300,0,0",
            "points.csv:1: colours must be at most 255",
        ),
        (
            DRONE % "" + "formations: [{points: [[1, 1, 1]], colours: [[1, 1, 0.5]]}]",
            "",
            "whole numbers",
        ),
    ],
)
def test_bad_missions(tmp_path, text, table, words):
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, text, table)


@pytest.mark.parametrize("name", ["show", "patrol"])
def test_a_mission_is_written_as_it_is_read(tmp_path, name):
    assert loaded(tmp_path, scenario_yaml(example(name, 3))) == example(name, 3)


def saved(scenario, result=None):
    Path("scenario.yaml").write_text(scenario_yaml(scenario))
    result = result or plan(scenario)
    result.source = scenario
    result.save("plan.json")
    return result


def test_a_show_read_back_by_other_code_keeps_its_distance_and_colours(mrp):
    scenario = example("show", 20)
    result = saved(scenario)
    assert mrp("export", "plan.json", "--format", "skybrush", "-o", "show.zip")[0] == 0
    with zipfile.ZipFile("show.zip") as archive:
        assert archive.namelist() == [f"{name}.csv" for name in scenario.names]
        files = [
            list(csv.reader(io.StringIO(archive.read(name).decode("ascii"))))
            for name in archive.namelist()
        ]
    assert files[0][0] == ["Time [msec]", "x [m]", "y [m]", "z [m]", "Red", "Green", "Blue"]
    assert [row[0] for row in files[0][1:4]] == ["0", "250", "500"]
    rows = np.array([each[1:] for each in files], float).swapaxes(0, 1)
    for share in np.linspace(0, 1, 5):
        assert min(map(min, map(pdist, (rows[:-1] + share * np.diff(rows, axis=0))[..., 1:4]))) >= 3
    assert np.allclose(rows[-1, :, 1:4], [robot.goal for robot in scenario.robots])
    for formation, span in zip(scenario.formations, result.formations, strict=True):
        shown = {tuple(row) for row in rows[round(2 * sum(span)), :, 1:].tolist()}
        assert shown == {
            (*at, *colour) for at, colour in zip(formation.points, formation.colours, strict=True)
        }
    for words in (
        ["show.zip"],
        ["scenario.yaml", "show.zip"],
        ["scenario.yaml", "--open-loop", "show.zip"],
    ):
        status, out, _ = mrp("check", *words)
        assert (status, "Samples cannot prove" in out) == (0, True)
    saved(replace(scenario, formations=scenario.formations[::-1]))
    assert "never comes within" in mrp("check", "scenario.yaml", "show.zip")[1]


def test_samples_are_taken_as_often_as_clearance_needs(mrp, caplog):
    arc = Trajectory(
        [1.2], [[(0, 0, 1, 0)] * 2 + [(0.5, 1, 1, 0), (1.5, 1, 1, 0)] + [(2, 0, 1, 0)] * 2]
    )
    robot = rover("a", (0, 0, 1), (2, 0, 1), radius=0.1, max_speed=9, max_accel=99)
    ball = Sphere((1, -0.1, 1), 0.62)
    saved(Scenario(robots=[robot], obstacles=[ball]), plan_of(a=arc))
    status, _, err = mrp(
        "export", "plan.json", "--format", "skybrush", "-o", "show.zip", "--rate", 4
    )
    assert (status, "too close" in err, Path("show.zip").exists()) == (3, True, False)
    assert mrp("export", "plan.json", "--format", "skybrush", "-o", "show.zip")[0] == 0
    assert "Sampled at" in caplog.text
    assert mrp("check", "scenario.yaml", "show.zip")[0] == 0


def zipped(**tracks):
    """From functions of the time, as another program might write them."""
    with zipfile.ZipFile("theirs.zip", "w") as archive:
        archive.writestr("__MACOSX/._a.csv", b"\0\5")
        for name, track in tracks.items():
            rows = [
                f"{t * 1000:.0f},{','.join(f'{v:.3f}' for v in track(t))},255,255,255"
                for t in np.arange(0, 4.1, 0.25)
            ]
            archive.writestr(f"show/{name}.csv", HEADER.replace(" [m]", "") + "\r\n".join(rows))
    return "theirs.zip"


@pytest.mark.parametrize(
    ("track", "words", "option"),
    [
        (lambda t: (8 * t - 15, 2.9, 10), "a and b are 0.1 m too close", ["--radius", 1.4]),
        (lambda t: (11 * t, 9, 10), "max_horizontal_speed by 0.9", ["--max-speed", 11]),
        (lambda t: (9, 9, 10 + 2.5 * t), "max_climb by 0.4", ["--max-climb", 2.5]),
        (lambda t: (9, 9, 20 - 2.5 * t), "max_descent by 0.4", ["--max-descent", 2.5]),
        (lambda t: (9 + 1.2 * np.sin(2 * t), 9, 10), "max_accel", ["--max-accel", 4.8]),
        (lambda t: (9, 9, 149 + t), "3 m out of bounds", ["--ceiling", 153]),
        (lambda t: (9 + t, 9, t), "below its lift_height", ["--lift-height", 0]),
    ],
)
def test_anyones_show_is_held_to_skybrushs_rules_or_to_the_options(mrp, track, words, option):
    path = zipped(a=lambda t: (0, 0, 10), b=track)
    status, out, _ = mrp("check", path)
    assert (status, words in out, "cannot prove" in out) == (1, True, True), out
    assert mrp("check", path, *option)[0] == 0


def test_a_pass_between_two_samples_is_found(mrp):
    path = zipped(a=lambda t: (0, 0, 10), b=lambda t: (9.6 * t - 13.2, 2.8, 10))
    assert "0.2 m too close at t = 1.375 s" in mrp("check", path)[1]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (None, "not a zip file"),
        ({}, "no CSV files"),
        ({"a.csv": HEADER}, "a.csv:1: the file has no samples"),
        (
            {"a.csv": HEADER + "0,0,0,0,1,1,1\n250,0,0,0,1,1,1\n250,0,0,1,1,1,1"},
            "a.csv:4: the times must increase",
        ),
        ({"a.csv": HEADER + "0,0,0,0,1,1,1\n250,0,nan,0,1,1,1"}, "a.csv:3: column 3"),
        ({"a.csv": HEADER + "0,0,0,0,1,1,1\n250,0,0"}, "a.csv:3: expected 4 values"),
        ({"a.csv": "0,0,0,0", "b/a.csv": "0,9,0,0"}, "two files for a"),
    ],
)
def test_bad_zips(mrp, files, words):
    Path("bad.zip").write_text("PK")
    if files is not None:
        with zipfile.ZipFile("bad.zip", "w") as archive:
            for name, text in files.items():
                archive.writestr(name, text)
    status, _, err = mrp("check", "bad.zip")
    assert (status, words in err) == (2, True), err


def test_our_own_samples_and_plans_are_checked_with_or_without_a_scenario(mrp):
    robots = [
        crazyflie("a/b", (0, 0, 0), (0, 0, 0), via=[Waypoint((1, 1, 1), time=3, hold=1)]),
        turtlebot("t", (2, 0), (2, 1)),
    ]
    scenario = Scenario(robots=robots)
    saved(scenario)
    assert mrp("export", "plan.json", "--format", "csv", "-o", "out")[0] == 0
    small = "--radius", 0.1, "--lift-height", 0
    for words in (["scenario.yaml", "out"], ["plan.json"], ["out", *small], ["plan.json", *small]):
        assert mrp("check", *words)[0] == 0
    assert "a/b and t are" in mrp("check", "out")[1]
    assert mrp("check", "scenario.yaml", "out", *small)[0] == mrp("check", "scenario.yaml")[0] == 2
    late = replace(robots[0], via=[Waypoint((1, 1, 1), time=3.5, hold=1)])
    Path("scenario.yaml").write_text(scenario_yaml(Scenario(robots=[late, robots[1]])))
    assert "misses via[0]" in mrp("check", "scenario.yaml", "out")[1]


def test_a_plan_from_elsewhere_needs_no_scenario(mrp):
    document = json.loads(
        plan_of(a=glide((0, 0, 5), (9, 0, 5), 4), b=glide((9, 2, 5), (0, 2, 5), 4)).to_json()
    )
    Path("plan.json").write_text(json.dumps(document))
    assert (mrp("check", "plan.json")[0], mrp("check", "plan.json", "--radius", 1)[0]) == (1, 0)


def legs_of(mrp, scenario):
    saved(scenario)
    status, _, err = mrp("export", "plan.json", "--format", "crazyflie", "-o", "out")
    assert status == 0, err
    status, out, _ = mrp("check", "scenario.yaml", "out")
    assert status == 0, out
    legs = [
        read_flown(folder).plan() for folder in sorted(Path("out").glob("leg*")) or [Path("out")]
    ]
    for way in (way for leg in legs for way in leg.values()):
        assert 2 <= len(way.durations) <= MOST_PIECES
        assert np.abs(way([0, way.duration], 1)).max() < 1e-3
    return legs


def laps(count, hold=0.0, y=0.0, every=None):
    corners = [(2, y, 1), (2, y + 2, 1.5), (0, y + 2, 1), (0, y, 1.5)] * count
    via = [
        Waypoint(at, hold=hold * (k % 4 == 3), time=every and every * (k + 1))
        for k, at in enumerate(corners)
    ]
    return crazyflie(f"cf{y:g}", (0, y, 0), (0, y, 0), via=via)


def test_a_short_mission_is_refitted_through_its_waypoints(mrp):
    assert len(legs_of(mrp, Scenario(robots=[laps(1, hold=1.0)]))) == 1


def test_a_long_show_is_split_where_its_formations_stand(mrp, caplog):
    scenario = missions.indoor_show(0, 4)
    shapes = [replace(each, duration=6.0) for each in scenario.formations] * 3
    legs = legs_of(mrp, replace(scenario, formations=shapes))
    assert len(legs) > 1
    assert all(np.ptp(leg.pieces.arrivals()) < 1e-4 for leg in legs)
    assert "whole fleet rests" in caplog.text


def test_a_long_patrol_gets_stops_and_an_earlier_export_is_not_mixed_in(mrp, caplog):
    assert len(legs_of(mrp, Scenario(robots=[laps(30), laps(2, y=3.0)]))) > 1
    assert "Stops have been added" in caplog.text
    saved(Scenario(robots=[laps(1)]))
    status, _, err = mrp("export", "plan.json", "--format", "crazyflie", "-o", "out")
    assert (status, "from another export" in err) == (2, True)


def test_robots_with_times_to_keep_are_split_at_their_own_holds(mrp, caplog):
    robots = [laps(9, 0.3, every=3.0), laps(9, 0.3, y=3.0, every=3.7)]
    assert len(legs_of(mrp, Scenario(robots=robots))) > 1
    assert "those who have fewer wait" in caplog.text
