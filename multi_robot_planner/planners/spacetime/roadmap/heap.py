"""A binary heap in an array, so that a search can be paused and resumed from Python.

Row 0 holds the size; the other rows hold a key and an item.
"""

from ....runtime.arrays import Array
from ....runtime.compiled import inner


@inner
def push(heap: Array, key: float, item: int) -> bool:
    """False if the heap is full."""
    slot = int(heap[0, 0]) + 1
    if slot == len(heap):
        return False
    heap[0, 0] = slot
    while slot > 1 and heap[slot >> 1, 0] > key:
        heap[slot, 0], heap[slot, 1] = heap[slot >> 1, 0], heap[slot >> 1, 1]
        slot >>= 1
    heap[slot, 0], heap[slot, 1] = key, item
    return True


@inner
def pop(heap: Array) -> int:
    least, size = int(heap[1, 1]), int(heap[0, 0])
    key, item, slot = heap[size, 0], heap[size, 1], 1
    heap[0, 0] = size - 1
    while 2 * slot < size:
        child = 2 * slot
        child += child + 1 < size and heap[child + 1, 0] < heap[child, 0]
        if heap[child, 0] >= key:
            break
        heap[slot, 0], heap[slot, 1] = heap[child, 0], heap[child, 1]
        slot = child
    heap[slot, 0], heap[slot, 1] = key, item
    return least
