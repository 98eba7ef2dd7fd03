import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT, assert_sound, rover
from PIL import Image
from samples import FILES, NAV2, SCENARIO, SHEET, write_samples

from multi_robot_planner import (
    Box,
    InfeasibleError,
    InputError,
    PlannerSettings,
    Scenario,
    check,
    load_plan,
    load_scenario,
    plan,
)
from multi_robot_planner.formats import entries, scenario_file
from multi_robot_planner.formats.export import export_files
from multi_robot_planner.formats.flown_files import read_flown
from multi_robot_planner.formats.occupancy_map import read_map
from multi_robot_planner.formats.point_cloud import read_point_cloud
from multi_robot_planner.model.examples import example
from multi_robot_planner.model.outline import outline
from multi_robot_planner.model.settings import EXAMPLES
from multi_robot_planner.model.world import World


@pytest.fixture
def folder(tmp_path):
    return write_samples(tmp_path)


def load(folder, content, name="case.yaml"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_scenario(folder / name)


def test_defaults_presets_and_overrides(folder):
    zoe, bob = load_scenario(folder / "scenario.yaml").robots
    assert (zoe.name, zoe.max_speed, bob.max_speed, bob.margin) == ("zoë", 1.5, 1.25, 0.05)
    text = """
        defaults: {preset: johnny, radius: 1e-1}
        robots:
        - &a {name: no, start: [0, 0], goal: [1, 0]}
        - {<<: *a, name: 007}"""
    first, second = load(folder, text).robots
    assert (first.name, second.name, second.radius, second.model, second.goal) == (
        "no",
        "007",
        0.1,
        "unicycle",
        (1, 0),
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "name", ["scenario.yaml", "sheet.csv", "dbcbs.yaml", "rbp.json", "grid.scen"]
)
def test_windows_files_read_the_same(folder, name, encoding):
    expected = load_scenario(folder / name)
    assert load(folder, FILES[name].replace("\n", "\r\n").encode(encoding), name) == expected


def test_letter_case_and_json_do_not_matter(folder):
    expected = load_scenario(folder / "scenario.yaml")
    assert (
        load(folder, re.sub(r"\w+:|quadrotor|sphere", lambda word: word[0].upper(), SCENARIO))
        == expected
    )
    assert load(folder, json.dumps(yaml.safe_load(SCENARIO), indent="\t"), "case.json") == expected


@pytest.mark.parametrize(
    "text",
    [
        SHEET.replace(",", ";").replace(".", ","),
        SHEET.replace(",", "\t"),
        SHEET.replace("speed\n", "speed,remarks\n").replace("1.5\n", "1.5,new battery\n"),
        "sep=;\n" + SHEET.replace(",", ";"),
        "Show for Friday, hall 2,,,\n\n" + SHEET.replace("\n", "\n,,,,,,\n"),
        SHEET.replace("start_x,start_y,goal_x", "Start X (m), START Y ,gx").replace(
            "0.25", '"0,25"'
        ),
    ],
)
def test_spreadsheets_read_the_same(folder, text):
    assert load(folder, text, "case.csv") == load_scenario(folder / "sheet.csv")


BOMB = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{k}: &a{k} [*a{k - 1}, *a{k - 1}, *a{k - 1}]\n" for k in range(1, 40)
)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "scenario.yaml",
            "max_speed: 1.25",
            "max_sped: 1.25",
            r":8: robot 'bob': unknown key 'max_sped'; did you mean 'max_speed'\?",
        ),
        (
            "scenario.yaml",
            "max_speed: 1.25",
            "max_speed:",
            ":8: robot bob: max_speed must be a finite number, not empty",
        ),
        ("scenario.yaml", "1.25", "1,25", ":8: .*write a decimal point"),
        (
            "scenario.yaml",
            "1.25",
            "1.25\n    max_speed: 9",
            ":9: 'max_speed' is repeated; first on line 8",
        ),
        ("scenario.yaml", "1.25", "1.25\n    MAX_SPEED: 9", ":9: 'max_speed' is repeated"),
        ("scenario.yaml", "bob", "zoë", ":5: .*the name is repeated; first on line 4"),
        (
            "scenario.yaml",
            "[4, 0, 1]",
            "[4, .nan, 1]",
            ":6: robot bob: start must be a finite number",
        ),
        ("scenario.yaml", "[4, 0, 1]", "[4, 0]", ":7: .*stays at z = 0"),
        ("scenario.yaml", "radius: 0.15", "radius: -1", ":2: .*radius must be above 0"),
        ("scenario.yaml", "radius: 0.15, ", "", ":4: .*radius is missing"),
        ("scenario.yaml", "sphere", "spere", r":10: obstacles\[0\]: unknown type 'spere'"),
        ("scenario.yaml", "    goal: [0", "\tgoal: [0", ":7: not valid YAML"),
        ("scenario.yaml", "bounds", "format: 2\nbounds", ":1: this release reads format 1"),
        ("scenario.yaml", "bounds", BOMB + "bounds", "more than 5,000,000 values"),
        ("scenario.yaml", "bounds", "x: " + "[" * 40 + "\nbounds", ":1: nested more than 32"),
        ("scenario.yaml", "bounds", "x: " + "[" * 100_000 + "\nbounds", ":1: .*nest"),
        ("scenario.yaml", SCENARIO, "", "the file is empty"),
        ("sheet.csv", "0.25", '"1,250"', ":2: goal_y is ambiguous"),
        ("sheet.csv", "max_speed", "max_sped", ":1: unknown column 'max_sped'"),
        ("sheet.csv", "max_speed", "vmax", ":1: unknown column 'vmax'"),
        ("sheet.csv", "bob,", "Total,", ":3: the row 'Total' looks like a summary"),
        ("sheet.csv", "radius", "goal_y", ":1: the column goal_y is repeated"),
        ("sheet.csv", "0.5,4", "0,5,4", ":2: '1.5' is in column 8"),
        ("sheet.csv", "bob,4,0", "bob,4,", ":3: start_y is empty"),
        (
            "dbcbs.yaml",
            "double_integrator_0",
            "car_first_order_with_1_trailers_0",
            ":8: robot r1: .*trailers cannot be planned",
        ),
        (
            "rbp.json",
            '"small", "start": [3',
            '"big", "start": [3',
            ":3: robot r0: unknown quadrotor type 'big'",
        ),
        ("grid.scen", "4\t3\t3", "5\t3\t3", ":3: the map is not 5 x 3"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_name_file_line_and_cause(folder, name, old, new, message):
    assert old in FILES[name]
    with pytest.raises(InputError, match=message) as error:
        load(folder, FILES[name].replace(old, new), name)
    assert str(error.value).startswith(str(folder / name))


def test_text_that_is_in_no_known_encoding_is_refused(folder):
    with pytest.raises(InputError, match="not a text file; save it as UTF-8"):
        load(folder, SCENARIO.encode("utf-16-le"))


def test_a_spreadsheet_error_is_no_comment(folder):
    (folder / "cloud.csv").write_text("# by a scanner\n1,2,3\n#REF!,5,6\n")
    with pytest.raises(InputError, match=":3: column 1 must be a finite number"):
        read_point_cloud(folder / "cloud.csv", 0.1)


def test_dbcbs(folder, caplog):
    scenario = load_scenario(folder / "dbcbs.yaml")
    boxed, sliding = scenario.robots
    assert (boxed.model, boxed.goal_yaw, boxed.min_speed, sliding.start_velocity) == (
        "unicycle",
        1.5,
        -0.5,
        (-0.25, 0, 0),
    )
    assert boxed.radius >= np.hypot(0.25, 0.125)
    assert "box becomes the circle" in caplog.text
    assert "limits per axis" in caplog.text
    assert_sound(scenario, plan(scenario))


def test_rbp(folder):
    robots = load_scenario(folder / "rbp.json").robots
    assert [(r.name, r.radius, r.max_speed, r.max_accel) for r in robots] == [
        ("r0", 0.2, 1.5, 5),
        ("r1", 0.2, 1.5, 5),
    ]


def test_movingai(folder):
    scenario = load_scenario(folder / "grid.scen")
    assert (scenario.robots[0].start, scenario.robots[1].goal) == ((0.5, 2.5), (1.5, 0.5))
    assert set(scenario.obstacles) == {Box((2, 2.5), (2, 1)), Box((0.5, 0.5), (1, 1))}
    assert_sound(scenario, plan(scenario))
    assert load_scenario(folder / "grid.scen", robots=1).names == ["r0"]
    with pytest.raises(InputError, match="only 2 robots"):
        load_scenario(folder / "grid.scen", robots=3)


def test_crazyflies_with_goals(folder):
    fleet = folder / "crazyflies.yaml"
    scenario = load_scenario(fleet, goals=folder / "goals.yaml")
    assert {robot.name: robot.goal for robot in scenario.robots} == {
        "cfA": (1, 0, 1),
        "cfB": (0, 0, 1),
    }
    assert "obstacles[0] is cfC" in scenario.caveat
    assert_sound(scenario, plan(scenario))
    (folder / "goals.csv").write_text("Name;X;Y;Z\ncfA;1;0;1,0\ncfB;0;0;1\n")
    assert load_scenario(fleet, goals=folder / "goals.csv") == scenario
    with pytest.raises(InputError, match="--goals FILE"):
        load_scenario(fleet)


def blocked_cells(obstacle, origin=(-1, -2), yaw=0.0):
    places = np.array([[complex(x, y) for x in range(-1, 5)] for y in (2, 1, 0)]) * 0.5 + (
        0.25 + 0.25j
    )
    places = places.ravel() * np.exp(1j * yaw) + complex(*origin)
    inside = (
        World([obstacle])
        .nearest(np.column_stack([places.real, places.imag, places.real]), 1)
        .distance
        < 0
    )
    return ["".join(".#"[int(cell)] for cell in row) for row in inside.reshape(3, 6)]


def test_maps_block_the_occupied_the_unknown_and_the_outside(folder):
    expected = ["#.#..#", "#....#", "#...##"]
    assert blocked_cells(read_map(folder / "room.yaml")) == expected
    Image.open(folder / "room.pgm").convert("RGB").save(folder / "room.png")
    (folder / "turned.yaml").write_text(NAV2.replace("pgm", "png").replace("-2, 0]", "-2, 0.7]"))
    assert blocked_cells(read_map(folder / "turned.yaml"), yaw=0.7) == expected
    (folder / "more.yaml").write_text(f"map_type: occupancy\n{NAV2}")
    assert blocked_cells(read_map(folder / "more.yaml")) == expected
    (folder / "negated.yaml").write_text(NAV2.replace("negate: 0", "negate: true"))
    assert blocked_cells(read_map(folder / "negated.yaml")) == ["##.###", "######", "######"]


def test_robots_change_rooms_on_a_map(folder):
    grey = np.full((80, 160), 254, np.uint8)
    grey[:50, 78:82] = grey[58:, 78:82] = 0
    Image.fromarray(grey).save(folder / "room.pgm")
    (folder / "room.yaml").write_text(NAV2.replace("0.5", "0.05").replace("-1, -2", "0, 0"))
    robots = [
        rover(
            f"r{k}", (1 + 6 * (k % 2), 0.5 + k // 2), (7 - 6 * (k % 2), 0.5 + k // 2), radius=0.11
        )
        for k in range(8)
    ]
    result = plan(Scenario(robots=robots, obstacles=[read_map(folder / "room.yaml")]))
    assert_sound(
        Scenario(robots=robots, obstacles=[Box((4, 2.75), (0.2, 2.5)), Box((4, 0.55), (0.2, 1.1))]),
        result,
    )
    with pytest.raises(InfeasibleError, match=r"unknown part of the map room\.yaml"):
        plan(
            Scenario(
                robots=[rover("lost", (1, 1), (30, 1))], obstacles=[read_map(folder / "room.yaml")]
            )
        )


def test_point_clouds(folder):
    points = np.array([[1, 2, 3], [4, 5, 6.5]])
    np.save(folder / "cloud.npy", points)
    (folder / "binary.ply").write_bytes(
        FILES["cloud.ply"].split("1 2 3")[0].replace("ascii", "binary_big_endian").encode()
        + points.astype(">f4").tobytes()
    )
    (folder / "binary.pcd").write_bytes(
        b"FIELDS x y z\nSIZE 8 8 8\nTYPE F F F\nPOINTS 2\nDATA binary\n" + points.tobytes()
    )
    for name in ("cloud.pcd", "cloud.ply", "cloud.xyz", "cloud.npy", "binary.ply", "binary.pcd"):
        assert np.array_equal(read_point_cloud(folder / name, 0.1).rows[:, :3], points)


def test_a_plan_goes_round_a_wall_of_points(folder):
    np.save(
        folder / "wall.npy",
        [(2, y, z) for y in np.arange(-2, 2.01, 0.05) for z in np.arange(-1, 1, 0.05)],
    )
    robots = [rover("a", (0, 0), (4, 0))]
    result = plan(Scenario(robots=robots, obstacles=[read_point_cloud(folder / "wall.npy", 0.04)]))
    assert check(Scenario(robots=robots, obstacles=[Box((2, 0), (0, 4))]), result)


@pytest.mark.parametrize(
    "name",
    [
        "scenario.yaml",
        "sheet.csv",
        "dbcbs.yaml",
        "rbp.json",
        "grid.scen",
        "mapped.yaml",
        "pcd.yaml",
    ],
)
def test_a_written_scenario_reads_back_and_fits_the_schema(folder, name):
    scenario = load_scenario(folder / name)
    text = scenario_file.scenario_yaml(scenario, folder)
    assert outline(load(folder, text)) == outline(scenario)
    jsonschema.validate(yaml.safe_load(text), SCHEMA)


SCHEMA = json.loads((ROOT / "config/scenario.schema.json").read_text())


def test_the_schema_has_the_readers_keys():
    assert set(SCHEMA["properties"]) == set(scenario_file.KEYS)
    assert set(SCHEMA["$defs"]["robot"]["properties"]) == set(entries.ROBOT_KEYS)
    assert set(SCHEMA["properties"]["planner"]["properties"]) == set(
        PlannerSettings.__dataclass_fields__
    )
    for name in EXAMPLES:
        jsonschema.validate(yaml.safe_load(scenario_file.scenario_yaml(example(name))), SCHEMA)


@pytest.fixture(scope="module")
def damaged(tmp_path_factory):
    folder = write_samples(tmp_path_factory.mktemp("damaged"))
    scenario = load_scenario(folder / "scenario.yaml")
    result = plan(scenario)
    (folder / "flight.csv").write_bytes(
        b"".join(
            export_files(result, scenario, "crazyflie", 1, Path())[Path("bob.csv")].splitlines(
                True
            )[:3]
        )
    )
    piece = {"duration": 1, "control_points": [[0, 0, 1, 0], [1, 0, 1, 0]]}
    (folder / "plan.json").write_text(json.dumps({"robots": [{"name": "a", "pieces": [piece]}]}))
    return folder


OPENED_THROUGH = {
    "grid.map": "grid.scen",
    "goals.yaml": "crazyflies.yaml",
    "points.csv": "crazyswarm1.yaml",
    "obstacles.csv": "sheet.csv",
    "room.yaml": "mapped.yaml",
    "room.pgm": "mapped.yaml",
    **{f"cloud.{kind}": f"{kind}.yaml" for kind in ("pcd", "ply", "xyz")},
}
GIVEN_WITH = {
    "crazyflies.yaml": {"goals": "goals.yaml"},
    "crazyswarm1.yaml": {"goals": "points.csv"},
    "sheet.csv": {"obstacles": "obstacles.csv"},
}
JUNK = [
    *"[]{}:,;\"'-*&!#|\n\t\x00",
    "",
    "null",
    "1e999",
    "nan",
    "-1",
    "0",
    "9" * 30,
    "[[]]",
    "{}",
    "é",
    "true",
    "<<",
    "²",
]


@pytest.mark.parametrize("name", [*FILES, "plan.json", "flight.csv"])
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 10_000), st.integers(0, 5), st.sampled_from(JUNK)),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_gives_a_result_or_a_clear_error(damaged, name, edits):
    original = (damaged / name).read_text(encoding="utf-8")
    words = re.findall(r"[\w.]+|\s+|.", original)
    for place, length, junk in edits:
        at = place % (len(words) + 1)
        words[at : at + length] = [junk]
    (damaged / name).write_text("".join(words), encoding="utf-8")
    opened = damaged / OPENED_THROUGH.get(name, name)
    more = {key: damaged / file for key, file in GIVEN_WITH.get(opened.name, {}).items()}
    read = {"plan.json": load_plan, "flight.csv": read_flown}.get(
        name, lambda path: load_scenario(path, **more)
    )
    try:
        assert read(opened) is not None
    except InputError as error:
        assert str(damaged) in str(error)
    finally:
        (damaged / name).write_text(original, encoding="utf-8")
