"""What a robot's controller is doing, and what changes that."""

from __future__ import annotations

from ..states import Named


class Mode(Named):
    HOLDING = "holding"
    ON_ROUTE = "on a route"
    IN_STEP = "in step"
    STALLED = "stalled"
    LANDING = "landing alone"
    STALLED_LANDING = "stalled and landing"


class ModeEvent(Named):
    TAKE_ROUTE = "takes a route"
    START_IN_STEP = "starts in step"
    STOP = "stops"
    STALL = "does not obey"
    RETRY = "is tried again"
    LAND = "must land"
    END_LANDING = "landing is called off"


ON_PLAN = Mode.ON_ROUTE, Mode.IN_STEP
STALLED = Mode.STALLED, Mode.STALLED_LANDING
LANDING = Mode.LANDING, Mode.STALLED_LANDING
_ABLE = Mode.HOLDING, *ON_PLAN

TRANSITIONS: dict[ModeEvent, dict[Mode, Mode]] = {
    ModeEvent.TAKE_ROUTE: dict.fromkeys(_ABLE, Mode.ON_ROUTE),
    ModeEvent.START_IN_STEP: dict.fromkeys(_ABLE, Mode.IN_STEP),
    ModeEvent.STOP: dict.fromkeys(ON_PLAN, Mode.HOLDING),
    ModeEvent.STALL: dict.fromkeys(ON_PLAN, Mode.STALLED),
    ModeEvent.RETRY: {Mode.STALLED: Mode.HOLDING, Mode.STALLED_LANDING: Mode.LANDING},
    ModeEvent.LAND: dict.fromkeys(_ABLE, Mode.LANDING) | {Mode.STALLED: Mode.STALLED_LANDING},
    ModeEvent.END_LANDING: {Mode.LANDING: Mode.HOLDING, Mode.STALLED_LANDING: Mode.STALLED},
}
