"""What the command and the library write: JSON, reports, pictures, and sets of files."""

import json
import os
import re
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
from oracle import crazyflie, glide, plan_of, swap
from samples import write_samples

from multi_robot_planner import (
    InputError,
    Robot,
    Scenario,
    export_plan,
    load_plan,
    load_scenario,
    plan,
    preset,
    save_plot,
    save_report,
    save_scenario,
    simulate,
)
from multi_robot_planner.backends import choice
from multi_robot_planner.cli import progress
from multi_robot_planner.model.examples import example


def abreast(*names):
    return Scenario(robots=[crazyflie(name, (0, k, 1), (1, k, 1)) for k, name in enumerate(names)])


def as_json(mrp, *words):
    status, out, _ = mrp(*words, "--json")
    found = json.loads(out, parse_constant=pytest.fail)
    assert found["status"] == status
    return found


def test_a_plan_is_checked_and_flown_in_its_own_scenario(mrp, tmp_path):
    write_samples(tmp_path)
    Path("one.csv").write_text("name,x,y,gx,gy\na,-0.75,-1.75,0.75,-0.75")
    world = "--preset", "TurtleBot3", "--map", "room.yaml", "--bounds", -1, -2, 1, 0
    assert mrp("plan", "one.csv", *world, "-o", "out/plan.json", "--report", "plan.html")[0] == 0
    assert "this page shows the plan itself" in Path("plan.html").read_text(encoding="utf-8")
    own = load_scenario("out/plan.json")
    assert (own.robots[0].radius, own.bounds.min, len(own.obstacles)) == (0.11, (-1, -2), 1)
    checked, flown = (as_json(mrp, command, "out/plan.json") for command in ("check", "simulate"))
    assert checked["figures"]["obstacle_clearance"]["other"].endswith("room.yaml")
    assert (flown["status"], flown["certified"], flown["robot_clearance"]) == (0, True, None)
    assert flown["duration"] == pytest.approx(load_plan("out/plan.json").duration, abs=1)


def test_simulate_flies_the_plan_that_it_is_given_and_makes_none(mrp):
    through = plan_of(a=glide((0, 0), (4, 0), 8), b=glide((4, 0), (0, 0), 8))
    through.save("bare.json")
    through.source = swap()
    through.save("plan.json")
    assert "the plan is NOT certified: a and b" in mrp("simulate", "plan.json")[2]
    assert "holds no scenario" in as_json(mrp, "simulate", "bare.json")["error"]
    assert "a plan is given" in as_json(mrp, "simulate", "plan.json", "--method", "batch")["error"]


def test_simulate_plans_by_the_method_that_is_named(mrp):
    save_scenario(swap(), "s.yaml")
    assert simulate(swap(), method="batch").plan.method.startswith("batch")
    assert "unicycles" in as_json(mrp, "simulate", "s.yaml", "--method", "decentralized")["error"]


def test_json_has_the_results_the_warnings_and_the_errors(mrp):
    Path("s.csv").write_text(
        "name,sx,sy,gx,gy,radius,owner\nZoë,0,0,4,0,.2,me\nb,4,0,0,0,.2", encoding="utf-8"
    )
    made = as_json(mrp, "plan", "s.csv", "-o", "plan.json")
    assert (made["certified"], made["files"], made["violations"]) == (True, ["plan.json"], [])
    assert made["sum_of_arrivals"] == pytest.approx(made["arrivals"]["Zoë"] + made["arrivals"]["b"])
    assert "'owner' is taken for notes" in made["warnings"][0]
    failed = as_json(mrp, "check", "s.csv", "plan.json", "--margin", 0.5)
    assert (failed["status"], failed["violations"][0]["kind"]) == (1, "robot")
    exported = as_json(mrp, "export", "plan.json", "--format", "csv", "-o", "out")
    assert exported["files"] == ["out/Zoë.csv", "out/b.csv"]
    assert as_json(mrp, "plan", "none.yaml")["error"].startswith("cannot read none.yaml")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["plan", "s.yaml", "-o", "plan.csv"], "would hold a plan as JSON; end its name in .json"),
        (["plan", "s.yaml", "--report", "plan.pdf"], "would hold a web page"),
        (["simulate", "s.yaml", "--log", "run.xlsx"], "would hold a run log as CSV"),
        (["convert", "s.yaml", "-o", "s.csv"], "would hold a scenario"),
        (["plan", "s.yaml", "--bounds", 0, 0, 1], "4 or 6 numbers"),
        (["plan", "s.yaml", "--bounds", -5, 5, -5, -9], "the low corner, then the high one"),
        (["plan", "s.yaml", "--obstacles", "o.json", "-o", "o.json"], "would be overwritten"),
        (["check", "p.json", "--preset", "johnny"], "--preset goes with a scenario"),
    ],
)
def test_a_misleading_command_writes_nothing(mrp, words, cause):
    save_scenario(swap(), "s.yaml")
    status, _, err = mrp(*words)
    assert (status, cause in err, os.listdir()) == (2, True, ["s.yaml"])


@pytest.mark.parametrize("has_cupy", [False, True])
def test_cupy_is_mentioned_only_where_it_would_be_used(monkeypatch, caplog, has_cupy):
    caplog.set_level("INFO")
    monkeypatch.setattr(choice, "_has_cupy", lambda: has_cupy)
    monkeypatch.setattr(choice, "crossover", lambda: 1000)
    monkeypatch.setattr(choice, "why_no_cuda", lambda: "CuPy finds no device")
    choice.choose_backend("auto", 999)
    assert not caplog.text
    choice.choose_backend("auto", 1000)
    assert ("CuPy" in caplog.text) == has_cupy


@pytest.mark.parametrize("form", ["crazyflie", "csv"])
def test_an_export_is_never_mixed_with_an_earlier_one(tmp_path, form):
    (tmp_path / "fleet.csv").write_text("name,start_x,start_y,goal_x,goal_y\n")
    files = export_plan(plan(abreast("a", "b", "c")), tmp_path, form)
    before = [file.read_bytes() for file in files]
    with pytest.raises(InputError, match=r"not certified with this one: c\.csv; remove"):
        export_plan(plan(abreast("b", "a")), tmp_path, form)
    assert [file.read_bytes() for file in files] == before
    assert len(export_plan(plan(abreast("c", "b", "a")), tmp_path, form)) == 3


@pytest.mark.parametrize("form", ["crazyflie", "csv", "skybrush"])
@pytest.mark.parametrize("names", [("cf1", "CF1"), ("Zoë", "Zoe\u0308")])
def test_names_that_would_share_a_file_are_refused(tmp_path, form, names):
    with pytest.raises(InputError, match="would share one file on Windows and macOS"):
        export_plan(plan(abreast(*names)), tmp_path / "out", form)
    assert not os.listdir(tmp_path)


def test_names_survive_an_ascii_locale_and_windows(mrp):
    plan(scenario := abreast("Zoë", "aux")).save("plan.json")
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}

    def run(line):
        command = [sys.executable, "-m", "multi_robot_planner", *line.split()]
        return subprocess.run(command, env=ascii_only, capture_output=True, check=True).stdout

    run("export plan.json --format crazyflie -o out")
    assert sorted(os.listdir(b"out")) == [b"%61ux.csv", "Zoë.csv".encode()]
    Path("s.yaml").write_bytes(run("convert plan.json"))
    assert load_scenario("s.yaml") == scenario
    assert run("check s.yaml out").startswith(b"certified")


def test_names_in_any_script_draw_no_raw_warnings(tmp_path, caplog):
    result = plan(abreast("Zoë", "Жук", "无人机", "ड्रोन", "طائرة", "🚁", "\U00013000\U00017000"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for form in ("png", "pdf", "svg"):
            save_plot(result, tmp_path / f"a.{form}")
    drawn = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert ("<!-- Жук -->" in drawn, "<!-- #7 -->" in drawn) == (True, True)
    assert "#7 is \U00013000" in caplog.text


@pytest.mark.parametrize(
    ("name", "count", "title", "panels"),
    [("circle", 19, "t = ", 0), ("circle", 20, "t = ", 4), ("show", 8, "formation ", 3)],
)
def test_a_large_fleet_and_a_show_get_snapshots(tmp_path, name, count, title, panels):
    save_plot(plan(example(name, count)), tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text(encoding="utf-8").count(f"<!-- {title}") == panels


def test_the_library_writes_what_the_command_does(mrp):
    body = preset("crazyflie")
    scenario = Scenario(robots=[Robot(name="a", start=(0, 0, 0), goal=(2, 0, 1), **body)])
    body["radius"] = 9
    assert preset("Crazyflie")["radius"] == 0.15
    save_scenario(scenario, "s.json")
    assert load_scenario("s.json") == scenario
    plan(scenario).save("plan.json")
    assert mrp("export", "plan.json", "--format", "skybrush", "-o", "a.zip")[0] == 0
    assert export_plan(load_plan("plan.json"), "b.zip", "skybrush") == [Path("b.zip")]
    assert Path("a.zip").read_bytes() == Path("b.zip").read_bytes()
    slower = replace(scenario, robots=[replace(scenario.robots[0], max_speed=0.1)])
    with pytest.raises(InputError, match="exceeds max_speed"):
        export_plan(load_plan("plan.json"), "out", "csv", scenario=slower)
    save_report(load_plan("plan.json"), "a.html", scenario=slower)
    assert "a exceeds max_speed" in Path("a.html").read_text(encoding="utf-8")
    save_report(simulate(scenario), "a.html")
    assert "No contact, and every robot arrived." in Path("a.html").read_text(encoding="utf-8")


def test_a_step_that_takes_long_says_what_it_is_doing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_DELAY", 0.0)
    monkeypatch.setattr(progress, "_LOG_PERIOD", 0.01)
    line, said = progress.ProgressLine(), ""
    with line.shown():
        line("proving")
        while not said.endswith("\n"):
            said += capsys.readouterr().err
    assert re.match(r"mrp: \d+ s: proving\n", said)


def test_a_missing_file_gets_its_error_alone(mrp, caplog):
    assert mrp("plan", "missing.yaml")[0] == 2
    assert not caplog.records
