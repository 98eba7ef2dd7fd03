"""Runs the benchmarks, or those named, and rewrites their tables in docs/benchmarks.md.

python benchmarks/run.py [speed] [peers] [worlds] [startup] [arrivals] [instances] [clutter]
                         [flight] [unicycles] [tube] [missions] [operation] [autopilots]
                         [goals] [weather]
"""

import re
import sys

from autopilots import autopilots
from clutter import clutter
from cost import arrivals, instances
from flight import flight
from measure import HERE, machine, yardstick
from missions import missions
from operation import operation
from peers import peers
from safety import goals, weather
from speed import speed, startup, worlds
from tube import tube
from unicycles import unicycles

PARTS = {
    part.__name__: part
    for part in (
        *(speed, peers, worlds, startup, arrivals, instances, clutter, flight, unicycles, tube),
        *(missions, operation, autopilots, goals, weather),
    )
}
PAGE = HERE.parent / "docs" / "benchmarks.md"


def main(names):
    if set(names) - set(PARTS):
        sys.exit(__doc__)
    missed = False
    for name in names or PARTS:
        yardstick.cache_clear()  # the machine's speed drifts
        print(f"\n{name}: one yardstick takes {yardstick():.2f} s", flush=True)
        if (tables := PARTS[name]()) is None:
            print(f"\n{name} was skipped. {PARTS[name].__doc__}")
            continue
        result = f"{tables}\n\n{machine()}"
        print(f"\n{result}", flush=True)
        missed |= "MISSED" in result
        before, _, after = re.split(f"<!-- /?{name} -->", PAGE.read_text(encoding="utf-8"))
        PAGE.write_text(
            f"{before}<!-- {name} -->\n{result}\n<!-- /{name} -->{after}", encoding="utf-8"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
