"""Objects whose numbers lie in a row of an array, so that Python and compiled code share them."""

from __future__ import annotations

import ctypes
import inspect
import math
from functools import cache
from typing import Annotated, Any, TypeVar, get_args, get_origin

import numpy as np

from .arrays import Array

Vector = Annotated[Array, 3]
_SCALARS: dict[Any, Any] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}

Kind = TypeVar("Kind", bound="type[Record]")


class Record(ctypes.Structure):
    """Made on a `row`, which is a slice of one element from its `table`.

    Compiled code reads an element's fields by the same names, but has none of its methods.
    Python writes the fields that are arrays through the row.
    """

    def __new__(cls, row: Array, *_: object) -> Any:
        return cls.from_buffer(row.data)

    def __init__(self, row: Array) -> None:
        self.row = row

    @classmethod
    def table(cls, rows: int) -> Array:
        return np.zeros(rows, dtype_of(cls))


def record(kind: Kind) -> Kind:
    """Lay out the annotated fields: float, int, bool, or Annotated[Array, *shape] of floats."""
    fields = inspect.get_annotations(kind, eval_str=True)
    kind._fields_ = [(name, _c_type(annotation)) for name, annotation in fields.items()]
    return kind


def _c_type(annotation: Any) -> Any:
    if get_origin(annotation) is not Annotated:
        return _SCALARS[annotation]
    return ctypes.c_double * math.prod(get_args(annotation)[1:])


@cache
def dtype_of(kind: type[Record]) -> np.dtype[Any]:
    fields = inspect.get_annotations(kind, eval_str=True).items()
    formats = [
        (name, float, get_args(each)[1:]) if get_origin(each) else (name, _SCALARS[each])
        for name, each in fields
    ]
    return np.dtype(formats, align=True)
