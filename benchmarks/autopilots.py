"""Flights and hand-overs under the models of PX4 and ArduCopter."""

from testbed.autopilot_fleet import MODELS, hand_over, round_trip, through_doors

from .tables import Table

MOST_MOVED = 0.1  # m, by a hand-over
DOOR_OFFSETS = 0.4, 0.8, 1.2  # m from the middle, to opposite sides


def autopilots():
    table = Table(
        "Model",
        {
            "Takes off, flies, lands": "{has_flown:verdict}",
            "Strays": "{stray:.2f} m",
            "Least gap in two doors": "{gap:.2f} m: {is_clear:verdict}",
            "A hand-over moves it": "{moved:.3f} m",
            "Target": "{limit} m: {met:verdict}",
        },
    )
    for name, model in MODELS.items():
        fleet, moved = round_trip(model, {}), hand_over(model)
        gap = min(through_doors(model, offset).least_gap for offset in DOOR_OFFSETS)
        table.add(
            name,
            gap=gap,
            is_clear=gap > 0,
            has_flown=fleet.least_gap > 0 and not fleet.complaints and not fleet.floor.contacts,
            stray=fleet.stray,
            moved=moved,
            limit=MOST_MOVED,
            met=moved < MOST_MOVED,
        )
    return [table]
