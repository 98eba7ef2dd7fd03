"""Robots' names in a picture, in whichever installed font can spell them."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

from ..runtime.errors import listed

_LONGEST = 20  # characters
_PLACEHOLDER_FONTS = ("Last Resort", "LastResort", ".LastResort")  # they have a box for everything

_log = logging.getLogger(__name__)


def labels(names: Sequence[str]) -> list[tuple[str, FontProperties]]:
    """A name that no font can spell is shown as the robot's place in the scenario, from #1."""
    fonts = [_font_for(name[:_LONGEST]) for name in names]
    if unspelt := [f"#{i + 1} is {name}" for i, name in enumerate(names) if fonts[i] is None]:
        _log.warning(
            "No installed font has some names' letters, so in the picture %s.", listed(unspelt)
        )
    return [
        (name[:_LONGEST], FontProperties(fname=font)) if font else (f"#{i + 1}", FontProperties())
        for i, (name, font) in enumerate(zip(names, fonts, strict=True))
    ]


@cache
def _font_for(text: str) -> str | None:
    for file in _font_files():
        with suppress(OSError, RuntimeError):  # a font that has gone, or that FreeType cannot open
            font = get_font(file)
            if font.scalable and all(font.get_char_index(ord(letter)) for letter in text):
                return file
    return None


def _font_files() -> Iterator[str]:
    yield findfont(FontProperties())
    fonts = (each for each in fontManager.ttflist if not each.name.startswith(_PLACEHOLDER_FONTS))
    for each in sorted(
        fonts, key=lambda each: (each.style != "normal", each.weight != 400, each.fname)
    ):
        yield each.fname
