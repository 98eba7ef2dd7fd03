"""Writes the list of kernels that helper processes compile ahead."""

import json
import sys
from collections.abc import Callable
from typing import Any

from multi_robot_planner import Bounds, Box, Scenario, plan, preset
from multi_robot_planner.fleet.warm_up import compile_pilot
from multi_robot_planner.model.examples import fleet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.warm_up import compile_planners
from multi_robot_planner.runtime import compiled
from multi_robot_planner.runtime.compile_ahead import KERNELS, name_of, numba_type
from multi_robot_planner.runtime.numba_import import numba
from multi_robot_planner.runtime.records import Record

Call = tuple[str, list[Any]]


def described(kind: Any) -> Any:
    """The inverse of `numba_type`."""
    types: Any = numba.types
    if isinstance(kind, types.BaseTuple):
        fields = [described(each) for each in kind]
        return {name_of(kind.instance_class): fields} if hasattr(kind, "instance_class") else fields
    if isinstance(kind, types.Array):
        return f"{described(kind.dtype)} {kind.ndim} {kind.layout}{' const' * (not kind.mutable)}"
    if isinstance(kind, types.Record):
        return name_of(next(each for each in Record.__subclasses__() if _is_type_of(kind, each)))
    return "boolean" if kind == types.boolean else str(kind)


def _is_type_of(kind: Any, record: type[Record]) -> bool:
    return bool(numba.from_dtype(record.table(0).dtype) == kind)


def first_calls(work: Callable[[], object]) -> list[Call]:
    """Of the kernels that Python calls during some work, and has not called before."""
    calls: list[Call] = []

    def watch(frame: Any, event: str, _: object) -> None:
        is_outermost = event == "call" and not compiled.compile_clock.is_running
        if is_outermost and frame.f_code.co_name == "_compile_once":
            kernel, signature = frame.f_locals["dispatcher"], frame.f_locals["signature"]
            arguments = [described(each) for each in signature]
            assert tuple(map(numba_type, arguments)) == signature, (kernel, signature)
            calls.append((name_of(kernel), arguments))

    sys.setprofile(watch)
    work()
    sys.setprofile(None)
    return calls


def plan_usual_kinds() -> None:
    """The simplest first: drones from pads, what a node prepares for, and a crowd at a door."""
    plan(
        Scenario(
            robots=fleet([(0, 0, 0), (2, 0, 0)], [(2, 0, 0), (0, 0, 0)], **preset("crazyflie"))
        )
    )
    starts = [(x, y - 1.5) for x in (-4, -3, 3, 4) for y in range(4)]
    robots = fleet(starts, starts[::-1], radius=0.3, max_speed=1.0, max_accel=2.0)
    walls = [Box((0, 0.3 + side * 3.47), (0.3, 6)) for side in (-1, 1)]
    door = Scenario(robots=robots, obstacles=walls, bounds=Bounds((-5, -3), (5, 3)))
    plan(door)
    compile_planners(Problem(door))


def listing() -> str:
    compiled.current_job = lambda: None  # type: ignore[attr-defined]  # so only real calls count
    jobs = {"plan": first_calls(plan_usual_kinds), "pilot": first_calls(compile_pilot)}
    lines = {job: ",\n".join(map(json.dumps, calls)) for job, calls in jobs.items()}
    return "{" + ",\n".join(f'"{job}": [\n{text}\n]' for job, text in lines.items()) + "}\n"


if __name__ == "__main__":
    KERNELS.write_text(listing(), encoding="utf-8")
