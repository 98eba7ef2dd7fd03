"""YAML and JSON as trees that remember their lines.

Scalars stay text until a reader asks for a number. So a robot may be called `no` or `007`, and
`1e-3` is a number, none of which holds under YAML 1.1's own typing.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import yaml

from ..runtime.errors import InputError, unknown
from .text import described, to_number

DEEPEST = 32
MOST_VALUES = 5_000_000  # counting each use of an alias in full

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("~", "null", "Null", "NULL")
_SURROGATE_PAIR = re.compile(r"(?<!\\)\\u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w")


class PlacedError(InputError):
    """An input error whose message already names the file and the line."""


class Table(dict[str, Any]):
    """A mapping; `lines` has the line of each key."""

    def __init__(self, source: str, line: int) -> None:
        self.source, self.line = source, line
        self.lines: dict[str, int] = {}

    def put(self, key: str, value: Any, line: int) -> None:
        if key in self:
            first = self.lines[key]
            raise PlacedError(f"{self.source}:{line}: {key!r} is repeated; first on line {first}")
        self[key], self.lines[key] = value, line

    def under(self, overrides: Table) -> Table:
        """These entries as defaults for those of another table."""
        merged = Table(overrides.source, overrides.line)
        merged.update(self)
        merged.update(overrides)
        merged.lines = {**self.lines, **overrides.lines}
        return merged

    @contextmanager
    def locate_errors(self, subject: str = "") -> Iterator[None]:
        """Add the file, the line and a subject to input errors raised inside."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            place = f"{self.source}:{self.lines.get(error.key or '', self.line)}"
            raise PlacedError(": ".join(filter(None, (place, subject, str(error))))) from None

    def allow(self, known: Iterable[str]) -> None:
        for key in self:
            if key not in known:
                raise InputError(unknown("key", key, known), key)

    def require(self, key: str) -> Any:
        if self.get(key) is None:
            raise InputError(f"{key} is missing", key)
        return self[key]

    def text(self, key: str) -> str:
        if not isinstance(value := self.require(key), str):
            raise InputError(f"{key} must be text, not {described(value)}", key)
        return value.strip()

    def number(self, key: str) -> float:
        return to_number(key, self.require(key))

    def numbers(self, key: str) -> tuple[float, ...]:
        return to_numbers(key, self.require(key))

    def flag(self, key: str) -> bool:
        word = self.text(key).lower()
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise InputError(f"{key} must be true or false, not {described(word)}", key)
        return word in ("true", "yes", "on", "1")

    def table(self, key: str) -> Table:
        """A nested mapping, which is empty if the key is absent."""
        return fields(self.get(key) or Table(self.source, self.line), key)

    def sequence(self, key: str) -> list[Any]:
        if not isinstance(value := self.get(key) or [], list):
            raise InputError(f"{key} must be a list, not {described(value)}", key)
        return value

    def tables(self, key: str) -> list[Table]:
        return [fields(item, key, f"{key}[{k}]") for k, item in enumerate(self.sequence(key))]


def to_numbers(key: str, value: object) -> tuple[float, ...]:
    if not isinstance(value, list):
        raise InputError(f"{key} must be a list of numbers, not {described(value)}", key)
    return tuple(to_number(key, item) for item in value)


def fields(value: object, key: str, label: str = "") -> Table:
    """A mapping of field names, in which letter case does not matter."""
    if not isinstance(value, Table):
        raise InputError(f"{label or key} must be a mapping, not {described(value)}", key)
    if all(name == name.strip().lower() for name in value):
        return value
    lowered = Table(value.source, value.line)
    for name, item in value.items():
        lowered.put(name.strip().lower(), item, value.lines[name])
    return lowered


def parse_document(text: str, source: str, keep_case: bool = False) -> Table:
    """The mapping at the top of a YAML or JSON text. `keep_case` is for keys that are names."""
    if text.lstrip().startswith("{"):  # two things that JSON allows and YAML parsers may not
        text = _SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text.replace("\t", " "))
    try:
        documents = _Builder(text, source).documents()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = " ".join(filter(None, (error.problem, error.context)))
        if "\t" in text.split("\n", line)[:line][-1]:
            cause += "; indent with spaces, not tabs"
        raise PlacedError(f"{source}:{line}: not valid YAML or JSON: {cause}") from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise PlacedError(f"{source}: not valid YAML or JSON: {error}".split("\n")[0]) from None
    if len(documents) != 1:
        cause = "holds more than one document" if documents else "is empty"
        raise PlacedError(f"{source}:1: the file {cause}")
    if keep_case and isinstance(documents[0], Table):
        return documents[0]
    with Table(source, 1).locate_errors():
        return fields(documents[0], "the file")


class _Builder:
    """Builds from parser events, so that limits apply before anything large exists."""

    def __init__(self, text: str, source: str) -> None:
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._source = source
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def documents(self) -> list[Any]:
        nodes = (event for event in self._events if isinstance(event, yaml.NodeEvent))
        return [value for event in nodes if (value := self._value(event, 0))]

    def _refuse(self, event: Any, cause: str) -> PlacedError:
        return PlacedError(f"{self._source}:{event.start_mark.line + 1}: {cause}")

    def _value(self, event: Any, depth: int) -> Any:
        before = self._count
        self._count += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.value in _NULLS and not event.style else event.value
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refuse(event, f"*{event.anchor} refers to nothing before it")
            value, size = self._anchors[event.anchor]
            self._count = before + size
        elif depth >= DEEPEST:
            raise self._refuse(event, f"nested more than {DEEPEST} levels deep")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._table(event, depth + 1)
        if self._count > MOST_VALUES:
            raise self._refuse(event, f"more than {MOST_VALUES:,} values, with aliases expanded")
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _table(self, start: Any, depth: int) -> Table:
        table = Table(self._source, start.start_mark.line + 1)
        for event in self._until(yaml.MappingEndEvent):
            if not isinstance(key := self._value(event, depth), str):
                raise self._refuse(event, f"a key must be text, not {described(key)}")
            table.put(key, self._value(next(self._events), depth), event.start_mark.line + 1)
        merged = table.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, Table):
                raise self._refuse(start, "<< merges only mappings")
            table = defaults.under(table)
        return table
