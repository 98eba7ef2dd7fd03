"""What robots tell each other: where they are, where they should be, and where they are heading.

An intent is one row of numbers, so that a table of neighbours goes straight to compiled code.
"""

from __future__ import annotations

import numpy as np

from ..geometry.vectors import along, sub, vec
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inner

SEGMENTS = 12  # of the forecast
POINTS = SEGMENTS + 1
TIME, STEP, RADIUS, DOWNWASH, YIELDS, REFERENCE, HEADING, FORECAST = 0, 1, 2, 3, 4, 5, 8, 11
COLUMNS = FORECAST + 3 * (SEGMENTS + 1)
NOBODY = np.empty((0, COLUMNS))

Heard = tuple[Array, Array]  # intents, and the rows of those that a robot hears


def make_intent(
    times: tuple[float, float],
    body: tuple[float, float],
    reference: Array,
    heading: Array,
    forecast: Array,
) -> Array:
    """`forecast` holds positions from `times[0]` on, `times[1]` apart.

    `body` is radius and downwash. `heading` is the direction of the path for a robot that queues,
    and zero otherwise. The intent says that the robot yields: it takes its half of any evasion.
    """
    return np.concatenate([(*times, *body, 1.0), reference, heading, forecast.ravel()])


def forecast_of(intents: Array) -> Array:
    return intents[..., FORECAST:].reshape(*intents.shape[:-1], SEGMENTS + 1, 3)


@inner
def expected_at(intent: Array, time: float) -> Vec:
    """Where a robot expects to be. One segment past its forecast, it is taken to stand."""
    steps = min(max((time - intent[TIME]) / intent[STEP], 0.0), SEGMENTS + 1.0)
    k = min(int(steps), SEGMENTS - 1)
    before, after = vec(intent[FORECAST + 3 * k :]), vec(intent[FORECAST + 3 * k + 3 :])
    return along(before, sub(after, before), steps - k)
