"""Pictures and reports as files."""

from __future__ import annotations

from pathlib import Path

from ..certify.certifier import certify, matched
from ..formats.plan_file import scenario_of
from ..model.plan import Plan
from ..model.scenario import Scenario
from ..runtime.errors import InputError
from ..runtime.files import PICTURES, PathLike, refuse_misnamed, write_file
from ..sim.run import Run
from .footage import Footage


def save_plot(subject: Plan | Run, path: PathLike, *, scenario: Scenario | None = None) -> None:
    """Draw the paths, from above and from the side, and the least clearance over time.

    Args:
        subject: A plan, or a flight from `simulate`.
        path: The file. Its name ends in .png, .svg, .pdf or .jpg, or in .gif for an animation.
        scenario: The world to draw a plan in. None takes the plan's own.
    """
    from .plot import picture  # Matplotlib is slow to import

    if Path(path).suffix.lower() not in PICTURES:
        raise InputError(f"{path} must end in one of {', '.join(PICTURES)}")
    write_file(path, picture(_footage(subject, scenario), Path(path)))


def as_png(plan: Plan) -> bytes:
    from .plot import picture

    return picture(_footage(plan, None), Path("plan.png"))


def save_report(subject: Plan | Run, path: PathLike, *, scenario: Scenario | None = None) -> None:
    """Write a web page that needs no network: a 3D replay, clearance, speed and the certificate.

    Args:
        subject: A plan, or a flight from `simulate`.
        path: The HTML file.
        scenario: The world to show and certify a plan in. None takes the plan's own.
    """
    from .page import report_page  # Plotly is slow to import

    refuse_misnamed(Path(path), "a web page", ".html")
    footage = _footage(subject, scenario)
    certificate = None if footage.plan is None else certify(footage.problem, footage.plan)
    write_file(path, report_page(footage, certificate, Path(path).stem))


def _footage(subject: Plan | Run, scenario: Scenario | None) -> Footage:
    if isinstance(subject, Run):
        if scenario is not None:
            raise InputError("a flight is shown in its own scenario, so give no other", "scenario")
        return Footage.of_run(subject)
    if not isinstance(subject, Plan):
        raise InputError(f"subject must be a Plan or a Run, not {type(subject).__name__}")
    if (scenario := scenario or scenario_of(subject)) is None:
        raise InputError("the plan holds no scenario; give one", "scenario")
    return Footage.of_plan(*matched(scenario, subject))
