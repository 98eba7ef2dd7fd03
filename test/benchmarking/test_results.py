"""The benchmarks keep what they measure, and the manual shows what they kept."""

import json
import math
import shutil
from importlib import import_module
from types import SimpleNamespace

import pytest

from benchmarks import __main__ as command
from benchmarks import gpu, pages, plans, results, weather
from benchmarks.journal import outcomes
from benchmarks.tables import TARGET, Table
from testbed import families
from testbed.host_cuda import HostBackend, as_the_gpu


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.name)
def test_the_manual_shows_the_stored_results(page):
    assert page.read_text(encoding="utf-8") == pages.rewritten(page), "run `make docs`"


@pytest.mark.parametrize("module", sorted(set(command.PARTS.values()) - {"peers", "network"}))
def test_each_part_can_be_loaded(module):
    loaded = import_module(f"benchmarks.{module}")
    assert all(hasattr(loaded, part) for part, own in command.PARTS.items() if own == module)


def timing(seconds):
    table = Table("Case", {"Time": "{seconds:time}", "Target": TARGET})
    table.add("a", seconds=seconds, limit=1.0, met=seconds <= 1)
    table.add("b", seconds=0.0042)
    return [table]


@pytest.fixture
def parts(tmp_path, monkeypatch):
    """The command, on a package, a page and parts of the test's own."""
    page, given = tmp_path / "page.md", SimpleNamespace()
    page.write_text("".join(f"<!-- {name} -->\n<!-- /{name} -->\n" for name in ("speed", "tube")))
    (tmp_path / "code.py").write_text("first")
    monkeypatch.setenv("MRP_YARDSTICK", "2")
    monkeypatch.setattr(pages, "PAGES", [page])
    monkeypatch.setattr(results, "FOLDER", tmp_path / "results")
    monkeypatch.setattr(results, "PACKAGE", tmp_path)
    monkeypatch.setattr(command, "import_module", lambda *_: given)
    return given


def test_a_run_that_is_cut_off_keeps_the_parts_that_ended_and_can_go_on(parts):
    def cut_off():
        raise KeyboardInterrupt

    parts.speed, parts.tube = lambda: timing(0.5), cut_off
    with pytest.raises(KeyboardInterrupt):
        command.main(["speed", "tube"])
    assert results.load("speed").row("a")["seconds"] == 0.5
    assert results.load("tube") is None
    assert "| a | 500 ms | 1 s: met |\n| b | 4.2 ms |  |" in pages.PAGES[0].read_text()
    parts.speed, parts.tube = cut_off, lambda: timing(0.25)
    assert command.main(["--outdated", "speed", "tube"]) == 0
    assert results.load("tube").row("a")["seconds"] == 0.25


def test_a_part_that_fails_or_misses_is_named_and_the_rest_run(parts, capsys):
    parts.speed, parts.tube = lambda: 1 / 0, lambda: timing(math.inf)
    assert command.main(["speed", "tube"]) == 1
    assert "Failed, or missed a target: speed, tube" in capsys.readouterr().out
    assert "| a | inf s | 1 s: **MISSED** |" in pages.PAGES[0].read_text()
    json.loads((results.FOLDER / "tube.json").read_text(), parse_constant=pytest.fail)


def test_a_table_says_when_the_package_has_changed(parts):
    parts.speed = lambda: timing(0.5)
    command.main(["speed"])
    (results.PACKAGE / "notes.md").write_text("no code")
    assert "older" not in pages.rewritten(pages.PAGES[0])
    (results.PACKAGE / "code.py").write_text("second")
    assert "older than this code" in pages.rewritten(pages.PAGES[0])


def test_a_machine_without_a_gpu_keeps_the_figures_of_one_with(parts):
    for card, seconds in ((None, 0.9), ("a card", 0.1), (None, 0.8)):
        results.store(results.Result("gpu", results.source(), {"gpu": card}, 2, 1, timing(seconds)))
    assert results.load("gpu").row("a")["seconds"] == 0.1


def test_both_back_ends_get_the_same_problem_and_their_shares(monkeypatch):
    monkeypatch.setattr(gpu, "MOST_SEEDS", 2)
    with as_the_gpu(HostBackend()) as backend:
        table, by_size = gpu.compare(["cpu", "cuda"], {"ring": lambda: families.circle(24)})
    assert backend.launches
    assert [(row["backend"], row["met"]) for row in table.rows] == [("cpu", True), ("cuda", True)]
    assert all(0 < row[part] < 1 for row in table.rows for part in ("iteration", "proof", "rest"))
    assert by_size[24] == pytest.approx([row["median"] for row in table.rows], rel=1e-5)


def test_the_weather_goes_on_from_a_torn_journal(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("benchmarks.journal.JOURNALS", tmp_path)
    cases = [("cf3", "calm", 0), ("cf3", "calm", 1)]
    first = outcomes("weather", weather.fly, cases[:1])
    (journal,) = (tmp_path / "weather").iterdir()
    journal.write_bytes(journal.read_bytes() + b'[["cf3", "calm", 1], {"ga')
    both = outcomes("weather", weather.fly, cases)
    assert "1 of 2 runs are left" in capsys.readouterr().out
    assert both[cases[0]]["time"] == first[cases[0]]["time"] != both[cases[1]]["time"]
    assert [json.loads(line)[0][2] for line in journal.read_text().splitlines()] == [0, 1]


def test_a_record_is_of_the_package_that_was_named(tmp_path, monkeypatch):
    monkeypatch.setattr(plans, "WORK", tmp_path / "work")
    files = plans.scenario_files(["ring"])
    ours = plans.records(results.ROOT, files)
    assert [(each["method"], each["cost"] > 300) for each in ours.values()] == [("joint", True)] * 3
    assert len({each["hash"] for each in ours.values()}) == 3
    assert plans.differences(ours, ours)[1] == "3 of 3 are identical."
    other = shutil.copytree(results.PACKAGE, tmp_path / "other" / results.PACKAGE.name)
    (other / "planners" / "api.py").write_text(
        "from .. import NoPlanError\ndef plan(*_, **__): raise NoPlanError('none')"
    )
    table, summary = plans.differences(ours, plans.records(other.parent, files))
    assert summary == "0 of 3 are identical."
    assert "| ring-0 | joint → NoPlanError |" in table.markdown()
