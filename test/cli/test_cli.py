import csv
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import least_gaps, rover, swap
from PIL import Image
from samples import write_samples

from multi_robot_planner import Bounds, Scenario, load_plan, load_scenario
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.examples import example
from multi_robot_planner.model.names import ros_name
from multi_robot_planner.model.settings import EXAMPLES
from testbed import families

ODD_NAMES = [
    "../../escape",
    "=SUM(A1)",
    "</script><img src=x onerror=document.title='hacked'>",
    "$\\frac{$ 1",
    "..",
    "ü" * 100,
]


def saved(scenario, name="scenario.yaml"):
    Path(name).write_text(scenario_yaml(scenario), encoding="utf-8")
    return name


def oddly_named():
    return Scenario(
        robots=[rover(name, (0, k, 1), (3, 5 - k, 1)) for k, name in enumerate(ODD_NAMES)]
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_is_planned_checked_and_flown(mrp, name):
    Path("s.yaml").write_text(mrp("example", name, "--robots", 7)[1])
    status, out, _ = mrp("plan", "s.yaml", "-o", "out/plan.json", "--plot", "plan.png")
    assert status == 0
    assert ("NOT proved" in out) == (name == "forest")
    assert Image.open("plan.png").width > 1000
    assert mrp("check", "s.yaml", "out/plan.json", *["--no-open-loop"] * (name == "forest"))[0] == 0
    status, out, _ = mrp("simulate", "s.yaml", "--plan", "out/plan.json", "--log", "run.csv")
    assert (status, out[:21]) == (0, "7 of 7 robots arrived")
    assert Path("run.csv").read_text().startswith("t,name,x,y,z,yaw\n0.0,r0,")


@pytest.mark.parametrize(
    ("scenario", "status", "cause"),
    [
        (swap(duration=1.0), 2, "too short"),
        (swap(bounds=Bounds((-1, -0.1), (5, 0.1))), 3, "block each other"),
    ],
)
def test_a_refusal_leaves_the_output_as_it_was(mrp, scenario, status, cause):
    Path("plan.json").write_text("precious")
    found, _, err = mrp(
        "plan", saved(scenario), "-o", "plan.json", "--plot", "p.png", "--time-limit", 1
    )
    assert (found, cause in err) == (status, True)
    assert Path("plan.json").read_text() == "precious"
    assert sorted(os.listdir()) == ["plan.json", "scenario.yaml"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["plan", "missing.yaml"], "cannot read missing.yaml"),
        (["plan", "scenario.yaml", "-o", "scenario.yaml"], "would be overwritten"),
        (
            ["plan", "scenario.yaml", "-o", "scenario.yaml/plan.json", "--plot", "p.png"],
            "cannot write",
        ),
        (["plan", "scenario.yaml", "--plot", "p.doc"], "must end in"),
        (["check", "scenario.yaml", "scenario.yaml"], "not valid JSON"),
        (["check", "scenario.yaml", "."], "lacks a.csv, b.csv"),
        (["example", "circle", "--robots", "0"], "--robots must be"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(mrp, words, cause):
    saved(swap())
    status, _, err = mrp(*words)
    assert (status, cause in err) == (2, True)
    assert os.listdir() == ["scenario.yaml"]


def test_a_violation_exits_1(mrp):
    mrp("plan", saved(swap()), "-o", "plan.json")
    larger = replace(swap(), robots=[replace(robot, radius=0.5) for robot in swap().robots])
    status, out, _ = mrp("check", saved(larger), "plan.json")
    assert status == 1
    assert re.search(r"a and b are 0\.\d+ m too close at t = ", out)
    assert (
        mrp(
            "simulate",
            saved(replace(swap(), bounds=Bounds((-1, -0.1), (5, 0.1)))),
            "--plan",
            "plan.json",
        )[0]
        == 1
    )


def test_convert_writes_what_plan_reads_directly(mrp, tmp_path):
    write_samples(tmp_path)
    for words in (
        ["grid.scen", "--robots", 1],
        ["crazyflies.yaml", "--goals", "goals.yaml"],
        ["mapped.yaml"],
    ):
        assert mrp("convert", *words, "-o", "sub/ours.yaml")[0] == 0
        assert mrp("plan", *words, "-o", "plan.json")[0] == 0
        assert mrp("check", "sub/ours.yaml", "plan.json")[0] == 0


def test_a_plan_file_is_read_back_whole(mrp):
    mrp("plan", saved(families.shared_floor()), "-o", "plan.json")
    load_plan("plan.json").save("again.json")
    assert json.loads(Path("again.json").read_text()) == json.loads(Path("plan.json").read_text())


def flown_by_crazyflie(path, times):
    rows = (
        np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(33))
        .astype(np.float32)
        .astype(float)
    )
    assert 2 <= len(rows) <= 31
    starts = np.cumsum([0, *rows[:, 0]])
    times = np.minimum(times, starts[-1])
    piece = np.minimum(starts.searchsorted(times, "right") - 1, len(rows) - 1)
    powers = (times - starts[piece])[:, None] ** np.arange(8)
    return np.einsum("tak,tk->ta", rows[piece, 1:25].reshape(-1, 3, 8), powers)


STILL = Scenario(robots=[rover("a", (0, 0, 1), (0, 0, 1))])


@pytest.mark.parametrize(
    "scenario",
    [example("circle"), families.circle(16), families.window(0), families.pads(1), STILL],
)
def test_crazyflie_files_are_safe_as_the_robot_reads_them(mrp, scenario):
    mrp("plan", saved(scenario), "-o", "plan.json")
    assert mrp("export", "plan.json", "--format", "crazyflie", "-o", "cf")[0] == 0
    tracks = np.array(
        [flown_by_crazyflie(f"cf/{name}.csv", np.linspace(0, 60, 6000)) for name in scenario.names]
    )
    assert min(least_gaps(scenario, tracks)) > 0
    assert mrp("check", "scenario.yaml", "cf")[0] == 0


def test_sampled_csv(mrp):
    mrp("plan", saved(swap()), "-o", "plan.json")
    assert mrp("export", "plan.json", "--format", "csv", "-o", "out", "--rate", 10)[0] == 0
    table, way = np.genfromtxt("out/b.csv", delimiter=",", names=True), load_plan("plan.json")["b"]
    assert np.allclose(np.diff(table["t"]), 0.1)
    assert np.allclose(
        [table["y"], table["vx"]], [way(table["t"])[:, 1], way(table["t"], 1)[:, 0]], atol=1e-6
    )
    assert table["x"][-1] == 0


@pytest.mark.parametrize("form", ["crazyflie", "csv"])
def test_unsafe_plans_are_not_exported(mrp, form):
    mrp("plan", saved(families.gaps()), "-o", "plan.json")
    status, _, err = mrp("export", "plan.json", "--format", form, "-o", "out")
    assert (status, "open-loop" in err) == (2, True)
    Path("plan.json").write_text(
        Path("plan.json")
        .read_text()
        .replace("by_controller", "certified")
        .replace('"radius": 0.4', '"radius": 0.7')
    )
    status, _, err = mrp("export", "plan.json", "--format", form, "-o", "out")
    assert (status, "not safe" in err, Path("out").exists()) == (2, True, False)


def test_names_stay_text(mrp):
    assert load_scenario(saved(oddly_named())).names == ODD_NAMES
    assert mrp("plan", "scenario.yaml", "-o", "plan.json", "--plot", "plan.svg")[0] == 0
    assert mrp("export", "plan.json", "--format", "crazyflie", "-o", "a/b")[0] == 0
    assert {path.parent for path in Path().rglob("*.csv")} == {Path("a/b")}
    assert len(os.listdir("a/b")) == len(ODD_NAMES)
    assert mrp("check", "scenario.yaml", "a/b")[0] == 0
    assert mrp("simulate", "scenario.yaml", "--log", "run.csv")[0] == 0
    with open("run.csv", encoding="utf-8") as file:
        assert list(csv.reader(file))[2][1] == "'=SUM(A1)"
    spelt = [ros_name(name) for name in (*ODD_NAMES, "a b", "a-b", "a__b", "1", "fleet")]
    assert len(set(spelt)) == len(spelt)
    assert all(re.fullmatch("[A-Za-z](_?[A-Za-z0-9])*", name) for name in spelt)


def test_pictures_of_a_negotiation_and_a_gif(mrp):
    assert mrp("plan", saved(families.crossing()), "--plot", "plan.svg")[0] == 0
    assert all(
        label in Path("plan.svg").read_text()
        for label in ("consensus error", "trust region", "penalty")
    )
    assert mrp("simulate", saved(swap()), "--plot", "run.gif")[0] == 0
    assert Image.open("run.gif").n_frames > 40


PROBE = """<script>window.addEventListener("load", async () => {
  const plot = document.getElementById("replay"), x = () => plot.data[0].x[0], first = x();
  const steps = plot.layout.sliders[0].steps;
  await Plotly.animate(plot, ...steps[steps.length - 1].args);
  const loaded = performance.getEntriesByType("resource").length;
  document.body.dataset.probe = [first, Math.round(x()), loaded].join(" ");
});</script>"""


def test_the_report_works_offline_in_a_browser(mrp, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("Chromium is not installed")
    assert mrp("simulate", saved(oddly_named()), "--report", "run.html")[0] == 0
    page = Path("run.html")
    page.write_text(page.read_text(encoding="utf-8") + PROBE, encoding="utf-8")
    flags = [
        "--headless",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    flags += [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--enable-unsafe-swiftshader",
        "--virtual-time-budget=20000",
    ]
    flags += [f"--user-data-dir={tmp_path / 'browser'}"] + ["--no-sandbox"] * (os.geteuid() == 0)
    dom = subprocess.run(
        [browser, *flags, "--dump-dom", page.resolve().as_uri()],
        capture_output=True,
        text=True,
        timeout=180,
    ).stdout
    assert 'data-probe="0 3 0"' in dom
    assert "<title>scenario.yaml</title>" in dom
    assert "certified: clear of robots" in dom
    assert 'data-unformatted="max_speed 1"' in dom


def test_doctor(mrp):
    status, out, _ = mrp("doctor")
    assert status == 0
    assert all(
        word in out for word in ("planned and certified", "cuda back end", "ROS 2", "device")
    )


def test_help_loads_nothing_heavy():
    code = "import sys, multi_robot_planner.cli as c; c.parser().format_help()"
    code += "; print('numpy' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "False\n"
    )


def test_compiling_is_announced_once_and_then_cached(tmp_path):
    code = "import numpy; from multi_robot_planner.model.world import World"
    code += "; World([]).nearest(numpy.zeros((1, 3)), 1)"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    said = [
        subprocess.run(
            [sys.executable, "-c", code],
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        ).stderr
        for _ in range(2)
    ]
    assert [text.count("Compiling") for text in said] == [1, 0]
