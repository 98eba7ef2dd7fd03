"""Workbooks, units, compressed clouds, files of goals, and the grids of other tools."""

import math
import re
import struct

import lzf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import assert_sound
from samples import CRAZYSWARM1, LIBMRP, compressed_pcd, rezipped, workbook, write_samples

from multi_robot_planner import (
    Bounds,
    Box,
    InfeasibleError,
    InputError,
    NoPlanError,
    Sphere,
    load_scenario,
    plan,
)
from multi_robot_planner.formats.entries import ROBOT_KEYS
from multi_robot_planner.formats.point_cloud import read_point_cloud
from multi_robot_planner.formats.point_table import read_formation
from multi_robot_planner.formats.sample_files import read_samples
from multi_robot_planner.formats.spreadsheet import ROBOTS

ROWS = [
    ["name", "start_x", "start_y", "goal_x", "goal_y", "radius", "max_speed"],
    ["zoë", 0, 0.5, 4, 0.25, 0.3, 1.5],
    ["bob", 4, 0, 0, -0.5, 0.3],
]
ENDS = "start_x,start_y,goal_x,goal_y"


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(write_samples(tmp_path))

    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def in_sheet(old, new):
    return lambda name, content: content.replace(old, new) if "worksheets" in name else content


def test_a_workbook_reads_as_its_csv(saved):
    expected = load_scenario("sheet.csv")
    titled = [["Friday"], [], *([None, *row] for row in ROWS)]
    assert load_scenario(saved("a.XLSX", workbook([["Read me"]], titled))) == expected
    with pytest.raises(InputError, match="tables on the sheets 'Sheet', 'Sheet1'"):
        load_scenario(saved("two.xlsx", workbook(ROWS, ROWS)))
    understated = rezipped(workbook(ROWS), in_sheet(b'ref="A1:G3"', b'ref="A1:B2"'))
    assert load_scenario(saved("b.xlsx", understated)) == expected


def test_a_workbooks_numbers_are_never_ambiguous(saved):
    rows = [ROWS[0], [7, "0,5", 1.125, 4, 1e-7, 0.3]]
    (robot,) = load_scenario(saved("a.xlsx", workbook(rows))).robots
    assert (robot.name, robot.start, robot.goal) == ("7", (0.5, 1.125), (4, 1e-7))


def test_a_formula_needs_its_result(saved):
    data = workbook([ROWS[0], ["a", 0, 0, 1, 0, 0.3, "=D2/2"]])

    def with_result(text):
        return rezipped(data, lambda _, xml: re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % text, xml))

    assert load_scenario(saved("a.xlsx", with_result(b"0.5"))).robots[0].max_speed == 0.5
    for uncalculated in (data, with_result(b"0")):
        with pytest.raises(InputError, match=r"a\.xlsx:2: the formula in G2 has no stored result"):
            load_scenario(saved("a.xlsx", uncalculated))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (in_sheet(b"<sheetData>", b"<sheetData>" + b" " * (65 << 20)), "unpacks to more than 64"),
        (
            in_sheet(
                b"</sheetData>",
                b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (k, k) for k in range(4, 200))
                + b"</sheetData>",
            ),
            "more than 2,000,000 cells",
        ),
        (in_sheet(b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'), "can be read"),
        (lambda name, content: content[: len(content) // 2], "can be read"),
    ],
    ids=["padding", "far cells", "entities", "cut short"],
)
def test_what_a_workbook_expands_to_is_limited(saved, edit, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(saved("a.xlsx", rezipped(workbook(ROWS), edit)))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ods", "PK", "save it as .xlsx"),
        ("a.xlsx", b"\xd0\xcf\x11\xe0", "no password"),
        ("a.pcd", "", "a point cloud with no robots"),
        ("a.pgm", "", "an image with no robots"),
        ("a.csv", "t,x,y,z\n0,0,0,1\n", "a trajectory, not a scenario"),
        ("a.csv", "name,x,y,radius\na,0,0,1\n", ":1: there are no goals"),
        ("a.csv", f"{ENDS},radius (deg)\n0,0,1,1,2", ":1: wrong unit 'deg' for the column radius"),
        ("a.csv", f"{ENDS},max_speed (knots)\n0,0,1,1,2", "unknown unit 'knots'"),
        ("a.csv", "start_x (cm),start_y (cm),goal_x,goal_y\n0,0,1,1", "goal_x names no unit"),
        ("a.yaml", LIBMRP.replace("[2, 0]", "[2.5, 0]"), ":2: robot a: goal takes two whole"),
        ("a.yaml", LIBMRP.replace("[4, 3]", "[40000, 30000]"), "1 to 100,000,000 cells"),
        ("a.yaml", CRAZYSWARM1.replace("14", "03"), ":3: 'cf3' is repeated"),
    ],
)
def test_a_refusal_names_the_true_cause(saved, name, content, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(saved(name, content))


def test_units_in_headings_are_converted(saved):
    (robot,) = load_scenario("units.csv").robots
    assert (robot.start, robot.goal, robot.radius) == ((0.15, -0.25), (3, 3.048), 0.07)
    assert robot.goal_yaw == math.pi / 2
    limits = "Max speed (km/h),max_accel_cm_s2,max jerk [m/s³],max_turn_rate (deg/s),start_yaw_deg"
    (robot,) = load_scenario(
        saved("a.csv", f"radius,{ENDS},{limits}\n1,0,0,1,1,3.6,50,4,180,720")
    ).robots
    assert (robot.max_speed, robot.max_accel, robot.max_jerk) == (1, 0.5, 4)
    assert (robot.max_turn_rate, robot.start_yaw) == (math.pi, 4 * math.pi)


def test_every_other_table_converts_its_units_too(saved):
    path = saved("a.csv", "x (cm),y [mm],z_m\n150,20,3\n")
    assert read_formation(path)[0] == [(1.5, 0.02, 3)]
    assert read_point_cloud(path, 0.1).rows[0, :3].tolist() == [1.5, 0.02, 3]
    for mark in ",;":  # the quick reader, and the careful one
        text = "t (ms),x (cm),y (cm),z (m)\n0,0,0,1\n2000,150,0,1\n".replace(",", mark)
        way = read_samples(text, "a.csv", False).lines
        assert (way.duration, *way(2.0)) == pytest.approx((2, 1.5, 0, 1, 0))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", f"radius,{ENDS},goal_yaw\n1,0,0,1,1,33.7"),
        ("a.csv", f"radius,{ENDS},max_turn_rate\n1,0,0,1,1,45"),
        ("a.yaml", "robots: [{start: [0, 0], goal: [1, 1], radius: 1, max_turn_rate: 90}]"),
        ("a.yaml", "robots: [{start: [0, 0], goal: [1, 1], radius: 1, start_yaw: -45}]"),
    ],
)
def test_an_angle_that_looks_like_degrees_is_refused(saved, name, text):
    with pytest.raises(InputError, match=r"is in radians, but -?[\d.]+ looks like degrees"):
        load_scenario(saved(name, text))


def test_a_sheet_has_a_column_for_every_key():
    keys = {re.sub("_[xyz]$", "", column) for column in ROBOTS.units}
    assert keys == set(ROBOT_KEYS) - {"via", "follow"} | {"red", "green", "blue"}


def test_a_compressed_cloud(saved):
    points = np.random.default_rng(0).integers(-4, 4, (500, 3)) / 4
    assert np.array_equal(
        read_point_cloud(saved("a.pcd", compressed_pcd(points)), 1).rows[:, :3], points
    )
    data = points.astype("<f8").T.tobytes()
    packed = lzf.compress(data)  # which refers back to earlier bytes
    head = b"FIELDS x y z _\nSIZE 8 8 8 1\nTYPE F F F U\nPOINTS 500\nDATA binary_compressed\n"
    whole = head + struct.pack("<II", len(packed), len(data)) + packed
    assert np.array_equal(read_point_cloud(saved("a.pcd", whole), 1).rows[:, :3], points)
    for damaged, cause in (
        (compressed_pcd(points)[:-9], "ends after"),
        (compressed_pcd(points, size=4_000_000_000), "its data 4,000,000,000"),
        (whole.replace(b"POINTS", b"COUNT 1 1 200000 1\nPOINTS"), "unpacks to more than 512 MB"),
    ):
        with pytest.raises(InputError, match=cause):
            read_point_cloud(saved("a.pcd", damaged), 1)


EDITS = st.lists(
    st.tuples(st.integers(0, 10_000), st.integers(0, 4), st.binary(max_size=4)), max_size=3
)


def edited(data, edits):
    data = bytearray(data)
    for place, length, junk in edits:
        data[place % len(data) : place % len(data) + length] = junk
    return bytes(data)


@given(edits=EDITS, part=st.sampled_from(["", "sheet1", "workbook.xml", "styles", "Content"]))
def test_a_damaged_workbook_gives_a_scenario_or_a_clear_error(tmp_path_factory, edits, part):
    data, path = workbook(ROWS), tmp_path_factory.getbasetemp() / "damaged.xlsx"
    inside = rezipped(data, lambda name, xml: edited(xml, edits) if part in name else xml)
    path.write_bytes(inside if part else edited(data, edits))
    try:
        assert load_scenario(path).robots
    except InputError as error:
        assert str(path) in str(error)


@given(edits=EDITS)
def test_a_damaged_cloud_gives_points_or_a_clear_error(tmp_path_factory, edits):
    path = tmp_path_factory.getbasetemp() / "damaged.pcd"
    path.write_bytes(edited(compressed_pcd(np.arange(60).reshape(20, 3)), edits))
    try:
        assert np.isfinite(read_point_cloud(path, 0.1).rows).all()
    except InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.yaml", "cf14: [0, 2, 1]\ncf3: [1, 2, 1]"),
        ("g.csv", "CF 14,0,2,1\ncf_03,1,2,1"),
        ("g.csv", "id,Target X,Target Y,Target Z\n14,0,2,1\n3,1,2,1"),
        ("g.csv", "Name,x,y,z,gx,gy,gz,Red,Green,Blue\ncf3,0,0,0,1,2,1,9,9,9\ncf14,1,0,0,0,2,1"),
        ("g.xlsx", workbook([["drone", "x", "y", "z"], ["cf3", 1, 2, 1], ["cf14", 0, 2, 1]])),
    ],
    ids=range(5),
)
def test_goals_by_name_for_crazyswarm_1(saved, name, content):
    robots = load_scenario("crazyswarm1.yaml", goals=saved(name, content)).robots
    assert [(r.name, r.start, r.goal) for r in robots] == [
        ("cf3", (0, 0, 0), (1, 2, 1)),
        ("cf14", (1, 0, 0), (0, 2, 1)),
    ]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.csv", "x,y,z\n1,2,1\n0,2,1\n9,9,9"),
        ("g.csv", "1,2,1,255,0,0\n0,2,1,0,0,255"),
        ("g.yaml", "goals: [[1, 2, 1], [0, 2, 1]]"),
    ],
)
def test_goals_that_name_no_robot_are_shared_out(saved, name, content):
    starts = saved("starts.csv", "name,x,y,z\ncf3,0,0,0\ncf14,1,0,0")
    for fleet in ("crazyswarm1.yaml", starts):
        result = plan(load_scenario(fleet, goals=saved(name, content), preset="crazyflie"))
        assert np.allclose([way(99)[:3] for way in result.values()], [(0, 2, 1), (1, 2, 1)])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y,z\n1,2,1", "only 1 goal for 2 robots"),
        ("x,y\n1,2\n0,2", "goals need three"),
        ("cf3,1,2,1\ncf41,0,2,1", ":2: unknown robot 'cf41'"),
        ("top,1,2,1\nleft,0,2,1", ":1: unknown robot 'top'.* delete their names"),
        ("name,x,y,z,gx,gy,gz\ncf3,0,1,0,1,2,1\ncf14,1,0,0,0,2,1", ":2: robot cf3: it starts at"),
        ("name,x,y,z\ncf3,1,2,1\n,0,2,1", ":3: name is missing"),
    ],
)
def test_goals_that_do_not_fit_the_fleet(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("crazyswarm1.yaml", goals=saved("g.csv", content))


def test_a_libmultirobotplanning_grid(saved):
    scenario = load_scenario("libmrp.yaml")
    assert [(r.name, r.start, r.goal) for r in scenario.robots] == [
        ("a", (0, 0), (2, 0)),
        ("b", (3, 1), (0, 1)),
    ]
    assert scenario.obstacles == (Box((1, 0), (1, 1)),)
    assert np.allclose([scenario.bounds.min, scenario.bounds.max], [(-0.2, -0.2), (3.2, 2.2)])
    assert_sound(scenario, plan(scenario))
    either = re.sub(r"goal: \[., .\]", "potentialGoals: [[0, 2], [3, 2]]", LIBMRP)
    scenario = load_scenario(saved("a.yaml", either.replace("name: b", "name: a")))
    assert (scenario.names, scenario.goals) == (["r0", "r1"], ((0, 2), (3, 2)))


BOXED = """\
environment: {min: [0, 0], max: [4, 3], obstacles: [%s]}
robots: [{type: unicycle_first_order_0, start: [0.6, 1, %s], goal: [3.4, 1, 0]}%s]
"""
KERB = "{type: box, center: [2, 0.4], size: [4, 0.8]}"
BESIDE = ", {type: unicycle_first_order_0, start: [0.6, %s, 0], goal: [3.4, 2, 0]}"
SLOT = (
    "{type: box, center: [2, -0.2], size: [0.2, 2]}, {type: box, center: [2, 3.2], size: [0.2, 4]}"
)


@pytest.mark.parametrize(
    ("parts", "blame"),
    [
        ((KERB, 0, ""), "The cause is our circle"),
        (("", 0, BESIDE % 1.3), "The cause is our circle"),
        ((SLOT, 0, ""), "The cause may be our circle"),
        ((KERB, 1.57, ""), None),
        (("", 0, BESIDE % 1.2), None),
    ],
)
def test_our_circle_is_blamed_only_if_the_box_would_fit(saved, parts, blame):
    with pytest.raises((InfeasibleError, NoPlanError)) as error:
        plan(load_scenario(saved("a.yaml", BOXED % parts)), time_limit=2)
    assert re.findall("The cause .* our circle", str(error.value)) == [blame] * bool(blame)


def test_a_file_is_given_a_preset_and_a_world(saved):
    bounds = Bounds((-5, -5), (5, 5))
    scenario = load_scenario(
        "sheet.csv", preset="turtlebot3", margin=0.2, bounds=bounds, obstacles="obstacles.csv"
    )
    assert [(r.model, r.radius, r.margin, r.max_speed) for r in scenario.robots] == [
        ("unicycle", 0.3, 0.2, 1.5),
        ("unicycle", 0.3, 0.2, 0.17),
    ]
    assert scenario.obstacles == (Sphere((2, 2, 1), 0.4), Box((2, -2), (1, 0.5)))
    assert scenario.bounds == bounds
    imported = load_scenario("dbcbs.yaml", preset="johnny", obstacles="scenario.yaml", robots=1)
    (robot,) = imported.robots
    assert (robot.radius, robot.min_speed, robot.goal_yaw) == (0.06, 0, 1.5)
    assert (len(imported.obstacles), imported.bounds.max) == (2, (5, 4, 2.5))
    assert (
        len(load_scenario("mapped.yaml", map="room.yaml").obstacles)
        == len(load_scenario("mapped.yaml").obstacles) + 1
    )


def test_robots_from_a_sheet_of_pads_return_to_them(saved):
    saved("pads.xlsx", workbook([["Name", "x", "y", "z", "R", "G", "B"], ["a", 1, 2, 0, 9, 9, 9]]))
    text = "defaults: {preset: crazyflie}\nrobots: pads.xlsx\nformations: [{file: points.csv}]\n"
    (robot,) = load_scenario(saved("a.yaml", text)).robots
    assert (robot.name, robot.goal, robot.lift_height) == ("a", (1, 2, 0), 0.2)
    assert load_scenario(saved("a.yaml", f"{text}goals: [[5, 5, 0]]")).robots[0].goal is None


@pytest.mark.parametrize(
    "text",
    ["1.5,2\n0,3", "x, y\n1.5, 2\n0, 3", "1,5;2,0\n0;3", "x\ty\n1,5\t2\n0\t3", "1,5 2\n0 3"],
)
def test_a_table_of_two_columns_is_read_with_any_delimiter(tmp_path, text):
    (tmp_path / "points.csv").write_text(text)
    assert read_formation(tmp_path / "points.csv") == ([(1.5, 2), (0, 3)], [])
