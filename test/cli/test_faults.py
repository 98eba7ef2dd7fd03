"""Ordinary files that once got a wrong verdict. Each folder of `faults` stands for a kind."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import assert_sound, crazyflie, rover, sampled, tracks_of, turtlebot

from multi_robot_planner import (
    Box,
    InputError,
    NoPlanError,
    Scenario,
    check,
    export_plan,
    load_plan,
    load_scenario,
    plan,
    save_scenario,
)
from multi_robot_planner.formats.crazyflie_csv import COLUMNS

FAULTS = Path(__file__).with_name("faults")


@pytest.fixture
def case(mrp):
    """Copies a folder's files, runs any commands, and returns the last one's status and text."""

    def run(folder, *commands):
        shutil.copytree(FAULTS / folder, ".", dirs_exist_ok=True)
        status, said = 0, ""
        for command in commands:
            assert status == 0, said
            status, out, err = mrp(*command.split())
            said = out + err
        return status, said

    return run


PLAN, CHECK = "plan s.yaml -o p.json", "check s.yaml files"
EXPORT, CHECK_EXPORT = "export p.json --format crazyflie -o out", "check s.yaml out"
FLEET = "plan crazyflies.yaml --goals goals.yaml -o p.json"
VERDICTS = [
    ("mesh_as_points", [PLAN], 2, "mesh_a.ply has faces"),
    ("degrees_as_metres", [PLAN], 2, "points.csv:1: latitude and longitude"),
    ("dropped_sheet", ["plan f.xlsx"], 2, "'Robots', 'Obstacles'"),
    ("guessed_radius", ["plan f.csv"], 2, "f.csv:2: radius is missing"),
    ("big_quad", [FLEET], 2, "robot cf1: it is a big_quad"),
    ("yaw_degrees", ["plan f.csv"], 2, "90 looks like degrees; add (deg)"),
    ("disabled_crazyflie", [FLEET], 2, "obstacles[0] is cf2"),
    ("margin_relaxed_by_plan", ["check s.yaml p.json"], 1, "a and b are 2.5 m too close"),
    ("by_controller_passes", ["check s.yaml p.json"], 1, "a and b are 0.6 m too close"),
    ("export_uncertified", [EXPORT], 2, "no scenario to certify it against"),
    ("export_uncertified", [f"{EXPORT} --scenario s.yaml"], 2, "too close"),
    ("export_uncertified", ["export p.json --format skybrush -o o.zip"], 2, "no scenario"),
    ("export_uncertified", ["export p.json --format csv -o out"], 2, "no scenario"),
    ("unflyable_only_warns", [PLAN], 3, "response_time: 0"),
    ("unflyable_unchecked", [PLAN, "simulate p.json --physics mujoco"], 0, "1 of 1 robots"),
    ("mujoco_contact", [PLAN, "simulate p.json --physics mujoco"], 0, "1 of 1 robots"),
    ("no_lift_skims", [PLAN, "simulate p.json"], 0, "1 of 1 robots"),
    ("samples_leave_plane", [CHECK], 1, "0.5 m out of its plane"),
    ("samples_duration", [CHECK], 1, "misses the duration"),
    ("samples_unicycle_accel", [CHECK], 1, "exceeds max_accel"),
    ("samples_rounding_hides_excess", [CHECK], 1, "exceeds max_speed by 1.2"),
    ("samples_waypoint_skipped", [CHECK], 1, "misses via[0] by 6.08"),
    ("samples_valid_rejected", [CHECK], 0, "certified on straight lines"),
    ("skybrush_ms_read_as_s", ["check show.zip"], 1, "max_horizontal_speed by 39"),
    ("legs_unsynced", [CHECK], 1, "a and b are 0.6 m too close"),
    ("crazyflie_csv_unloadable", [CHECK], 1, "a has 40 pieces"),
    ("mixed_export_fails_check", [PLAN, EXPORT, CHECK_EXPORT], 0, "certified"),
    ("crazyflie_export_hold_refused", [PLAN, EXPORT, CHECK_EXPORT], 0, "certified"),
    ("crazyflie_export_dense_refused", [PLAN, EXPORT, CHECK_EXPORT], 0, "certified"),
    ("formation_pad_refused", [PLAN], 0, "the formations stand"),
    ("wrong_reason", ["check wrong_reason_a.skyc"], 2, "compiled Skybrush show"),
    ("wrong_reason", ["plan wrong_reason_b.scen"], 0, "certified"),
    ("wrong_reason", ["plan wrong_reason_b.scen --obstacles hall.stl"], 2, "(STL) is a mesh"),
    ("wrong_reason", ["plan logo.svg"], 2, "(SVG) is a drawing"),
    ("dive", ["plan s.yaml --margin 0.1 --margin 0.3"], 2, "--margin: given twice"),
]


@pytest.mark.parametrize(("folder", "commands", "status", "words"), VERDICTS)
def test_the_verdict(case, folder, commands, status, words):
    found, said = case(folder, *commands)
    assert (found, words in said) == (status, True), said
    assert status < 2 or not any(map(Path.exists, (Path("out"), Path("o.zip"))))


def test_every_map_and_every_file_of_obstacles_counts(case):
    maps = [f"second_map_a.{name}.yaml" for name in ("walls", "keepout")]
    case("second_map")
    for x in (2, 4):
        Path(f"{x}.csv").write_text(f"type,x,y,radius\ncylinder,{x},3.5,0.1")
    command = "plan second_map_a.csv --preset turtlebot3 -o p.json --obstacles 2.csv"
    assert case("second_map", f"{command} --obstacles 4.csv --map {' --map '.join(maps)}")[0] == 0
    assert len(load_scenario("p.json").obstacles) == 4
    for each in maps:
        alone = load_scenario("second_map_a.csv", preset="turtlebot3", map=each)
        assert check(alone, load_plan("p.json"))


def test_the_bounds_and_floors_of_two_files_both_hold(case):
    case("dive")
    ball = "obstacles: [{type: sphere, center: [4, 4, 4], radius: 1}]\n"
    Path("a.yaml").write_text(ball + "bounds: {min: [-9, -5, 0], max: [5, 5, 20]}\nfloor: 1")
    Path("b.yaml").write_text(ball + "bounds: {min: [-5, -9], max: [9, 4]}\nfloor: 0")
    both = load_scenario("s.yaml", obstacles=["a.yaml", "b.yaml"])
    assert (both.bounds.min, both.bounds.max, both.floor) == ((-5, -5, 0), (5, 4, 20), 1)


def test_a_scenario_saves_all_of_its_maps(case):
    case("two_maps")
    a, b = load_scenario("a.yaml"), load_scenario("b.yaml")
    both = replace(a, obstacles=[*a.obstacles, *b.obstacles])
    plan(both).save("p.json")
    save_scenario(both, "both.yaml")
    for name in ("p.json", "both.yaml"):
        assert [each.file.name for each in load_scenario(name).obstacles] == ["m1.yaml", "m2.yaml"]


def test_a_plan_moves_with_its_map_and_names_one_that_has_changed(case, mrp):
    case("map_path_absolute", "plan site/s.yaml -o site/p.json")
    assert json.loads(Path("site/p.json").read_text())["scenario"]["map"] == "m.yaml"
    Path("site").rename("moved")
    load_plan("moved/p.json").save("elsewhere/p.json")
    assert mrp("check", "moved/p.json")[0] == mrp("check", "elsewhere/p.json")[0] == 0
    Path("moved/m.pgm").write_text("P2 5 3 255\n" + "254 " * 15)
    for each in ("moved/p.json", "elsewhere/p.json"):
        status, _, err = mrp("check", each)
        assert (status, "m.yaml has changed" in err) == (2, True)


def test_tables_are_read_by_what_their_headings_mean(case):
    case("via_columns_dropped")
    via = load_scenario("s.yaml").robots[0].via
    assert [(each.time, each.hold) for each in via] == [(20, 5), (40, 5)]
    case("formation_axes")
    assert load_scenario("s.yaml").formations[0].points == ((0, 5, 2), (1, 5, 2))
    case("goal_names_unmatched")
    assert [r.goal for r in load_scenario("f.csv", goals="g.csv").robots] == [(5, 2), (5, 0)]


def test_robots_that_are_left_out_stay_in_the_way(case):
    case("disabled_crazyflie")
    fleet = Path("crazyflies.yaml")
    fleet.write_text(fleet.read_text().replace("enabled: false", "enabled: true"))
    Path("f.csv").write_text("x,y,gx,gy,radius\n0,0,4,0,0.2\n2,0,2,2,0.3")
    save_scenario(load_scenario("f.csv"), "f.yaml")
    for file, more in ((fleet, {"goals": "goals.yaml"}), ("f.csv", {}), ("f.yaml", {})):
        (other,) = load_scenario(file, robots=1, **more).obstacles
        assert other.center == (2, 0, 0)


@pytest.mark.parametrize(
    ("folder", "command", "floor"),
    [
        ("floor_vanishes", PLAN, -0.002),
        ("floor_high_ground", PLAN, 312),
        ("csv_drones_have_no_floor", "plan fleet.csv --obstacles o.csv -o p.json", 0),
    ],
)
def test_no_drone_goes_under_its_floor(case, folder, command, floor):
    assert case(folder, command, EXPORT)[0] == 0
    assert tracks_of(load_plan("p.json"))[..., 2].min() > floor - 1e-6


def test_files_for_drones_are_proved_against_a_floor(tmp_path):
    wall = Box((1.5, 0, 2), (0.5, 9, 4))
    under = plan(Scenario(robots=[rover("a", (0, 0, 0), (3, 0, 0))], obstacles=[wall]))
    flat = plan(Scenario(robots=[rover("a", (0, 0), (3, 0))]))
    for form, name in (("crazyflie", "out"), ("skybrush", "out.zip")):
        with pytest.raises(InputError, match=r"not safe for drones: .* below the floor"):
            export_plan(under, tmp_path / name, form)
        with pytest.raises(InputError, match="two coordinates"):
            export_plan(flat, tmp_path / name, form)


def test_a_dive_keeps_upward_thrust(case):
    case("dive", PLAN)
    (way,) = load_plan("p.json").values()
    assert -9.7 < sampled(way, np.linspace(0, way.duration, 2000), 2)[:, 2].min() < -7


def test_a_part_of_a_plan_is_proved_in_its_scenario(mrp):
    robots = [crazyflie("a", (0, 0, 0), (3, 0, 0)), crazyflie("b", (3, 0, 0), (3, 3, 1))]
    whole = plan(Scenario(robots=robots))
    for k, part in enumerate((whole.only(["b"]), whole.after(1.0))):
        part.save("part.json")
        assert mrp("export", "part.json", "--format", "crazyflie", "-o", k)[0] == 0
    with pytest.raises(InputError, match=r"too close to obstacles\[0\].* is b"):
        export_plan(whole.only(["a"]), "out", "crazyflie")


@pytest.mark.parametrize(("form", "name"), [("crazyflie", "out"), ("skybrush", "out.zip")])
def test_drones_get_no_files_that_rely_on_a_rover_making_way(tmp_path, form, name):
    robots = [crazyflie("a", (0, 0, 1), (3, 0, 0)), turtlebot("b", (3, 0), (4, 0))]
    with pytest.raises(NoPlanError, match="never sets off"):
        export_plan(plan(Scenario(robots=robots)), tmp_path / name, form)


def test_lanes_that_merge_in_single_precision_are_not_certified(mrp):
    ys = 1e7 + 0.55, 1e7 + 1.45
    robots = [crazyflie(name, (0, y, 1), (0, y, 1)) for name, y in zip("ab", ys, strict=True)]
    save_scenario(Scenario(robots=robots), "s.yaml")
    Path("files").mkdir()
    for robot in robots:
        row = dict.fromkeys(COLUMNS, 0) | {"duration": 1, "y^0": robot.start[1], "z^0": 1}
        lines = [COLUMNS, map(str, row.values()), map(str, row.values())]
        Path(f"files/{robot.name}.csv").write_text("\n".join(map(",".join, lines)))
    status, out, _ = mrp(*CHECK.split())
    assert (status, "a and b are 0.4 m too close" in out) == (1, True)


def test_later_forms_of_other_tools_files(case):
    case("newer_formats")
    lsc, dynobench = load_scenario("successor_a.json"), load_scenario("successor_b.yaml")
    assert (lsc.bounds.min, lsc.bounds.max) == ((-3, -2, 0), (8, 2, 2))
    assert [(r.radius, r.downwash, r.max_accel) for r in lsc.robots] == [(0.12, 2.5, 2)] * 2
    assert [(r.model, r.max_turn_rate) for r in dynobench.robots] == [("unicycle", 0.5)] * 2
    for scenario in (lsc, dynobench):
        assert_sound(scenario, plan(scenario))
