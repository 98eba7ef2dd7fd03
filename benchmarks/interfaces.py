"""Every public call and every command, on small and large fleets."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import multi_robot_planner as mrp
from multi_robot_planner.model.examples import fleet
from testbed import families

from .measure import against, peak_megabytes, process_seconds, timed
from .tables import TARGET, Table, checklist, span

LARGEST = "10,000"
CASES = {
    "100": lambda: families.hurried_crowd(100),
    "1,000": lambda: families.hurried_crowd(1000),
    LARGEST: lambda: families.hurried_crowd(10_000),
    "100 among 1,000 that move": lambda: families.among_movers(0, 100, 1000),
}
EXPORTS = {"csv": "csv", "crazyflie": "crazyflie", "skybrush": "show.zip"}
# In yardsticks, by the row and the case.
TARGETS = {
    ("`mrp check`", "1,000"): 0.6,
    ("`mrp export`, csv", "1,000"): 2,
    ("`mrp simulate`", "1,000"): 10,
    ("`Plan.save`", LARGEST): 2,
    ("`load_plan`", LARGEST): 2,
}
MOST_MEGABYTES = 1024


def _calls(folder):
    """In an order in which each finds what it needs."""
    made = {}
    yield "`load_scenario`", lambda: made.update(scenario=mrp.load_scenario(folder / "s.yaml"))
    yield "`plan`", lambda: made.update(plan=mrp.plan(made["scenario"], backend="cpu"))
    yield "`check`", lambda: mrp.check(made["scenario"], made["plan"])
    yield "`Plan.save`", lambda: made["plan"].save(folder / "plan.json")
    yield "`load_plan`", lambda: mrp.load_plan(folder / "plan.json")
    for form, name in EXPORTS.items():
        path = folder / name
        yield f"`export_plan`, {form}", lambda f=form, p=path: mrp.export_plan(made["plan"], p, f)
    yield "`save_plot`", lambda: mrp.save_plot(made["plan"], folder / "plan.png")
    yield "`save_report`", lambda: mrp.save_report(made["plan"], folder / "plan.html")
    yield "`simulate`", lambda: mrp.simulate(made["scenario"], made["plan"]).violations


def _commands(folder):
    plan = folder / "plan.json"
    yield "`mrp plan`", ("plan", folder / "s.yaml", "-o", plan, "--backend", "cpu")
    yield "`mrp check`", ("check", plan)
    for form, name in EXPORTS.items():
        yield f"`mrp export`, {form}", ("export", plan, "--format", form, "-o", folder / name)
    yield "`mrp check --plot`", ("check", plan, "--plot", folder / "plan.png")
    yield "`mrp check --report`", ("check", plan, "--report", folder / "plan.html")
    yield "`mrp simulate`", ("simulate", plan)


def _command_seconds(*words):
    return process_seconds("-m", "multi_robot_planner", *words)


def _measured(scenario, folder, with_commands=True):
    """Seconds by the name of the row, or None for a refusal."""
    mrp.save_scenario(scenario, folder / "s.yaml")
    seconds = {}
    for name, call in _calls(folder):
        try:
            seconds[name] = timed(call)[0]
        except mrp.PlannerError:
            seconds[name] = None
    for name, words in _commands(folder) if with_commands else ():
        try:
            seconds[name] = _command_seconds(*words)
        except subprocess.CalledProcessError as error:
            if error.returncode not in (2, 3):
                raise
            seconds[name] = None
    return seconds


def interfaces():
    found, targets = {}, checklist("Target")
    for warming in (families.among_movers(1, 10, 10), families.hurried_crowd(20)):
        with tempfile.TemporaryDirectory() as folder:
            _measured(warming, Path(folder))
    for case, make in CASES.items():
        with tempfile.TemporaryDirectory() as name:
            # Beside that much work, a command's own start is nothing.
            found[case] = _measured(make(), folder := Path(name), with_commands=case != LARGEST)
            if case == LARGEST:
                path = str(folder / "plan.json")
                code = f"import multi_robot_planner as m; m.load_plan({path!r}).save({path!r})"
                megabytes = peak_megabytes(code)
    for (row, case), yardsticks in TARGETS.items():
        seconds = found[case][row]
        values = against(seconds, yardsticks)
        targets.add(f"{row}, {case}", "{seconds:time}", TARGET, seconds=seconds, **values)
    targets.add(
        f"Memory to load and save {LARGEST}",
        *("{megabytes:.0f} MB", "1 GB: {met:verdict}"),
        megabytes=megabytes,
        met=megabytes < MOST_MEGABYTES,
    )
    seconds = _long_export()
    row = "`mrp export`, crazyflie, 100 drones between pads"
    targets.add(row, "{seconds:time}", TARGET, seconds=seconds, **against(seconds, 1))
    table = Table("Robots", {case: f"{{case{k}}}" for k, case in enumerate(CASES)})
    for row in found["100"]:
        cells = {f"case{k}": own[row] for k, own in enumerate(found.values()) if row in own}
        table.add(row, **{key: "refused" if it is None else span(it) for key, it in cells.items()})
    return [table, targets]


def _long_export():
    with tempfile.TemporaryDirectory() as folder:
        pads = [(x, y, 0) for x in range(10) for y in range(10)]
        robots = fleet(pads, np.random.default_rng(0).permutation(pads), **mrp.preset("crazyflie"))
        mrp.plan(mrp.Scenario(robots=robots)).save(plan := Path(folder, "plan.json"))
        words = "export", plan, "--format", "crazyflie", "-o", Path(folder, "out")
        return min(_command_seconds(*words) for _ in range(2))
