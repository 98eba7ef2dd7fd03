"""Measures parts of the benchmarks. As each ends, it is stored and the manual is brought in line.

The exit status is 1 if a part failed or missed a target.
"""

import argparse
import sys
import time
import traceback
from importlib import import_module

from . import pages, results
from .measure import machine, yardstick

# The module of each. They are imported late, so that a part needs only its own libraries.
USUAL = {
    **dict.fromkeys(("speed", "worlds", "startup"), "speed"),
    **dict.fromkeys(("arrivals", "instances"), "cost"),
    **dict.fromkeys(("tube", "towers", "rooms"), "tube"),
    **{name: name for name in ("gpu", "peers", "clutter", "flight", "unicycles", "missions")},
    **{name: name for name in ("plans", "operation", "autopilots", "goals", "weather")},
    **{name: name for name in ("localisation", "network", "sites", "clocks", "interfaces")},
    "jobs": "jobs",
}
PARTS = USUAL | {"weather_full": "weather", "gpu_on_host": "gpu", "long_shift": "jobs"}


def run_part(name):
    """Whether it met its targets."""
    part = getattr(import_module(f".{PARTS[name]}", __package__), name)
    yardstick.cache_clear()  # the machine's speed drifts
    print(f"\n{name}: one yardstick takes {yardstick():.2f} s", flush=True)
    began, source = time.perf_counter(), results.source()
    if (tables := part()) is None:
        print(f"\n{name} was skipped. {part.__doc__}")
        return True
    took = time.perf_counter() - began
    result = results.Result(name, source, machine(), yardstick(), took, tables)
    print(f"\n{pages.section(result)}\n\n{name} took {took:.0f} s.", flush=True)
    results.store(result)
    pages.rewrite()
    return not any(table.has_miss for table in tables)


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--outdated", action="store_true", help="leave out those measured on today's package"
    )
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; there are {', '.join(PARTS)}")
    short = []
    for name in given.parts or USUAL:
        if given.outdated and (stored := results.load(name)) and stored.is_current:
            continue
        try:
            has_met = run_part(name)
        except Exception:  # the other parts are still worth having
            traceback.print_exc()
            has_met = False
        short += [name] * (not has_met)
    if short:
        print(f"\nFailed, or missed a target: {', '.join(short)}")
    return int(bool(short))


if __name__ == "__main__":
    sys.exit(main())
