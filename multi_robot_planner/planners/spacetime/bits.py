"""Sets as rows of 64-bit words, in compiled code."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import inner

NONE, ONE, ALL = np.uint64(0), np.uint64(1), ~np.uint64(0)


@inner
def has(words: Array, bit: int) -> bool:
    return bool((words[bit >> 6] >> np.uint64(bit & 63)) & ONE)


@inner
def put(words: Array, bit: int, value: bool) -> None:
    mask = ONE << np.uint64(bit & 63)
    words[bit >> 6] = words[bit >> 6] | mask if value else words[bit >> 6] & ~mask


@inner
def remove(words: Array, first: int, last: int) -> None:
    """The bits from `first` to `last`."""
    for word in range(first >> 6, (last >> 6) + 1):
        low, high = max(first - 64 * word, 0), min(last - 64 * word, 63)
        words[word] &= ~((ALL << np.uint64(low)) & (ALL >> np.uint64(63 - high)))


@inner
def _highest_in(word: np.uint64) -> int:
    bit, width = 0, 32
    while width:
        bit += width * ((word >> np.uint64(bit + width)) != NONE)
        width >>= 1
    return bit


@inner
def extent(words: Array) -> tuple[int, int]:
    """The lowest and the highest bit; 0 and -1 if there is none."""
    first, last = 0, len(words) - 1
    while last >= 0 and words[last] == NONE:
        last -= 1
    if last < 0:
        return 0, -1
    while words[first] == NONE:
        first += 1
    lowest = _highest_in(words[first] & (~words[first] + ONE))
    return 64 * first + lowest, 64 * last + _highest_in(words[last])
