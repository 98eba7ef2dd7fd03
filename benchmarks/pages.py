"""Writes the stored results into the manual, between each `<!-- part -->` and `<!-- /part -->`."""

import re

from multi_robot_planner.runtime.files import write_file

from . import results
from .tables import Table, filled

PAGES = results.ROOT / "README.md", results.ROOT / "docs" / "benchmarks.md"
_SECTION = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- /\2 -->)", re.S)
_ORCA = "ORCA: {theirs:time}, and clear in {clear} of {runs} runs"
# The README's rows: the part and the row that each is from, and a comparison.
HEADLINES = {
    "32 robots among 20 obstacles": (
        "peers",
        "Ring of 32, 20 balls",
        "The batch paper: 0.20 s on an RTX 2080. Its equations in NumPy, here: {theirs:time}",
    ),
    "The same, in a plane": ("peers", "Ring of 32, 20 discs", _ORCA),
    "64 robots swap in a plane": ("peers", "Ring of 64", _ORCA),
    "64 drones through a forest": ("speed", "64 drones, 40 trees", ""),
    "1,000 robots in a crowd": ("speed", "Crowd of 1,000", ""),
    "10,000 robots in a crowd": ("speed", "Crowd of 10,000", ""),
    "1,000 drones in a crowd, each as soon as it can": ("clocks", "1,000", ""),
    "1,000 drones follow references that collide, for 60 s": (
        "clocks",
        "Lissajous figures for 60 s (1,000)",
        "",
    ),
    "16 robots through one door": ("clutter", "doorway (16)", ""),
    "400 robots in a warehouse": (
        "instances",
        "warehouse-10-20-10-2-1 (400)",
        "Their arrival times add up to {share:.2f} of LaCAM3's",
    ),
    "32 decentralized unicycles": ("unicycles", "32, ring", ""),
    "A show of 2,000 drones, in five formations": ("missions", "2,000 drones, 5 formations", ""),
}


def _origin(result):
    commit, machine = result.source["commit"], result.machine
    when = f"commit {commit}" if commit else "an unknown commit"
    when += " with edits" * result.source["is_edited"]
    when += "" if result.is_current else ", which is older than this code"
    return f"{when}, on {machine['cpu']} with {machine['cores']} cores"


def section(result):
    machine = result.machine
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    card = f" and {machine['gpu']}" if machine["gpu"] else ""
    tables = [table.markdown() for table in result.tables]
    return "\n\n".join([*tables, f"Measured at {_origin(result)}{card}; {versions}."])


def _headlines():
    table, origins = Table("Problem", {"Time": "{median:time}", "For comparison": "{beside}"}), {}
    for problem, (part, name, comparison) in HEADLINES.items():
        if result := results.load(part):
            row = result.row(name)
            table.add(problem, median=row["median"], beside=filled(comparison, row))
            origins[_origin(result)] = None
    return f"{table.markdown()}\n\nMeasured at {'; and at '.join(origins)}."


def _content(name):
    if name == "headlines":
        return _headlines()
    return section(result) if (result := results.load(name)) else "This has not been measured."


def rewritten(page):
    text = page.read_text(encoding="utf-8")
    return _SECTION.sub(lambda found: f"{found[1]}{_content(found[2])}\n{found[3]}", text)


def rewrite():
    for page in PAGES:
        write_file(page, rewritten(page))


if __name__ == "__main__":
    rewrite()
