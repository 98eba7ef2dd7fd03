"""The size of fleet from which this machine's GPU was found to be quicker than its CPU."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from ..runtime.compiled import cache_root
from ..runtime.files import write_file

# Until it is measured. Below this the CPU takes less time than CUDA needs to start.
USUAL_CROSSOVER = 1000

_log = logging.getLogger(__name__)


def crossover_file() -> Path:
    return cache_root() / "crossover.json"


def find_crossover(times: Mapping[int, tuple[float, float]]) -> float:
    """From the CPU's and the GPU's by size: the least from which the GPU always wins, or inf."""
    last_loss = max((size for size, (cpu, gpu) in times.items() if gpu >= cpu), default=0)
    return min((size for size in times if size > last_loss), default=math.inf)


def store_crossover(robots: float) -> None:
    write_file(crossover_file(), json.dumps({"robots": None if robots == math.inf else robots}))
    crossover.cache_clear()


@cache
def crossover() -> float:
    """The stored one, if there is one that can be read."""
    try:
        robots = json.loads(crossover_file().read_bytes())["robots"]
        if robots is None or (type(robots) is int and robots > 0):
            return robots or math.inf
    except (FileNotFoundError, NotADirectoryError):
        return USUAL_CROSSOVER
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        pass
    _log.warning("%s cannot be read; run `mrp doctor --benchmark` again.", crossover_file())
    return USUAL_CROSSOVER


def describe_crossover(robots: float) -> str:
    if robots == math.inf:
        return "the GPU was slower for every fleet that was timed"
    return f"a GPU is used from {robots:,.0f} robots up"
