"""Certified trajectories for fleets of drones and ground robots.

The names below are the public interface; the modules behind them may change.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# Lets a source checkout find the msg, srv and action modules that colcon generates.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

if TYPE_CHECKING:
    from .certify.certificate import Certificate as Certificate
    from .certify.certifier import check as check
    from .certify.violation import Violation as Violation
    from .formats.export import export_plan as export_plan
    from .formats.loading import load_scenario as load_scenario
    from .formats.plan_file import load_plan as load_plan
    from .formats.scenario_file import save_scenario as save_scenario
    from .model.jobs import Job as Job
    from .model.mission import Formation as Formation
    from .model.mission import Waypoint as Waypoint
    from .model.obstacles import Bounds as Bounds
    from .model.obstacles import Box as Box
    from .model.obstacles import Cylinder as Cylinder
    from .model.obstacles import Sphere as Sphere
    from .model.plan import Plan as Plan
    from .model.presets import preset as preset
    from .model.reference import Reference as Reference
    from .model.robot import Robot as Robot
    from .model.scenario import Scenario as Scenario
    from .model.settings import PlannerSettings as PlannerSettings
    from .model.trajectory import Trajectory as Trajectory
    from .planners.api import plan as plan
    from .report.saving import save_plot as save_plot
    from .report.saving import save_report as save_report
    from .runtime.errors import CancelledError as CancelledError
    from .runtime.errors import InfeasibleError as InfeasibleError
    from .runtime.errors import InputError as InputError
    from .runtime.errors import NoPlanError as NoPlanError
    from .runtime.errors import PlannerError as PlannerError
    from .sim.flight import simulate as simulate
    from .sim.run import Run as Run

# Imported on first use, so that `mrp --help` does not wait for NumPy and Numba.
_HOMES = {
    "certify.certifier": ["check"],
    "certify.certificate": ["Certificate"],
    "certify.violation": ["Violation"],
    "formats.export": ["export_plan"],
    "formats.loading": ["load_scenario"],
    "formats.plan_file": ["load_plan"],
    "formats.scenario_file": ["save_scenario"],
    "runtime.errors": [
        "CancelledError",
        "InfeasibleError",
        "InputError",
        "NoPlanError",
        "PlannerError",
    ],
    "model.jobs": ["Job"],
    "model.mission": ["Formation", "Waypoint"],
    "model.obstacles": ["Bounds", "Box", "Cylinder", "Sphere"],
    "model.plan": ["Plan"],
    "model.presets": ["preset"],
    "model.reference": ["Reference"],
    "model.robot": ["Robot"],
    "model.scenario": ["Scenario"],
    "model.settings": ["PlannerSettings"],
    "model.trajectory": ["Trajectory"],
    "planners.api": ["plan"],
    "report.saving": ["save_plot", "save_report"],
    "sim.flight": ["simulate"],
    "sim.run": ["Run"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
