"""The manual's examples run, its links lead somewhere, and it names what the nodes take."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import reference
from oracle import ROOT

import multi_robot_planner

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    """Each fenced block's language, file name and text."""
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if {"sh", "python"} & {b[0] for b in blocks(p)}],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_examples_run(page, mrp, monkeypatch):
    names = {}
    for language, file, text in blocks(page):
        if file and page.parent.name == "tutorials":
            assert Path(file).read_text(encoding="utf-8") == text
        elif file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        for line in text.splitlines() if language == "sh" else ():
            command, _, target = line.partition(" > ")
            program, *words = shlex.split(command, comments=True)
            if program == "cd":
                ignored = shutil.ignore_patterns("out")
                monkeypatch.chdir(shutil.copytree(ROOT / words[0], words[0], ignore=ignored))
                continue
            status, out, err = mrp(*words)
            assert (program, status) == ("mrp", 0), err
            if target:
                Path(target).write_text(out, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        if file.startswith("https://"):
            continue
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor.removesuffix("-1") in [
                heading.lower().replace(" ", "-") for heading in headings
            ]


def test_the_manual_names_the_launch_files_that_there_are():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    named = set(re.findall(r"\w+\.launch\.py", text))
    assert named == {path.name for path in (ROOT / "launch").glob("*.py")}


def test_every_node_parameter_is_documented_and_every_configured_one_exists():
    source = "".join(
        path.read_text(encoding="utf-8")
        for path in (ROOT / "multi_robot_planner/ros").rglob("*.py")
    )
    declared = set(re.findall(r'setting\(\s*"(\w+)"', source))
    assert declared <= set(
        re.findall(r"`(\w+)`", (ROOT / "docs/ros.md").read_text(encoding="utf-8"))
    )
    for path in (*(ROOT / "config/robots").iterdir(), ROOT / "config/jetson/params.yaml"):
        assert set(re.findall(r"^    (\w+):", path.read_text(), re.M)) <= declared


def test_the_reference_is_made_from_the_docstrings():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run `make docs`"


@pytest.mark.parametrize("name", multi_robot_planner.__all__)
def test_every_public_argument_is_described(name):
    subject = getattr(multi_robot_planner, name)
    members = dict(reference.members(subject)) if isinstance(subject, type) else {}
    for each in filter(callable, (subject, *members.values())):
        prose, sections = reference.sections(each)
        assert prose.endswith(".")
        described = list(reference.entries(sections.get("Args", "")))
        assert described == [parameter.name for parameter in reference.parameters(each)]
