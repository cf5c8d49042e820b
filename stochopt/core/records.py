"""Typed records, kept by their type. A saved one is rebuilt only as the type that running code asks for."""

import dataclasses
import functools
import typing
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import attrs

from .errors import InvalidType, StochoptError, brief

Record = TypeVar("Record")


def _by_class(function: Callable[[type], Record]) -> Callable[[type], Record]:
    """Remember the answer for each class, since it is asked at every save."""
    return functools.lru_cache(1024)(function)


class Outdated(StochoptError):
    """A saved record has other fields than its class has now."""


class Saved(NamedTuple):
    """A record as it was read from a file, until code asks for it."""

    name: str
    fields: dict[str, Any]


@_by_class
def field_names(kind: type) -> tuple[str, ...] | None:
    """Of an attrs class, a dataclass or a named tuple. None for any other type."""
    if attrs.has(kind):
        return tuple(field.name for field in attrs.fields(kind))
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return getattr(kind, "_fields", None) if issubclass(kind, tuple) else None


@_by_class
def nested_kinds(kind: type) -> dict[str, type]:
    """The records that this one's annotations mention, by name: the only ones that it can hold."""

    def mentioned(hint: Any) -> Iterator[type]:
        if isinstance(hint, type) and not typing.get_args(hint) and field_names(hint) is not None:
            yield hint
        for inner in typing.get_args(hint):
            yield from mentioned(inner)

    try:
        hints = typing.get_type_hints(kind, localns={kind.__name__: kind})
    except NameError:  # an annotation written as text names something local
        hints = kind.__annotations__
    return {inner.__name__: inner for hint in hints.values() for inner in mentioned(hint)}


class Records(dict[type | str, Any]):
    """At most one record of each type. One that is still `Saved` stands under its class's name."""

    def put(self, record: object) -> None:
        kind = type(record)
        if field_names(kind) is None:
            raise InvalidType(f"{brief(record)} is not a record. Use an attrs class or a dataclass.")
        self[kind] = record
        self.pop(kind.__name__, None)

    def find(self, kind: type[Record]) -> Record | None:
        if kind.__name__ in self:
            self.put(_rebuilt(self[kind.__name__], kind))
        return self.get(kind)

    def own(self, kind: type[Record]) -> Record:
        """The record of this type, made from its defaults on first use."""
        record = self.get(kind)
        if record is None and (record := self.find(kind)) is None:
            self.put(record := kind())
        return record


def _rebuilt(saved: Saved, kind: Any) -> Any:
    names, kinds = field_names(kind) or (), nested_kinds(kind)
    if set(names) != saved.fields.keys():
        raise Outdated(f"The saved {saved.name} has the fields {list(saved.fields)}, not {list(names)}.")

    def revived(value: Any) -> Any:
        if type(value) is Saved:
            if value.name not in kinds:
                raise Outdated(f"The saved {saved.name} holds a {value.name}, which it no longer has.")
            return _rebuilt(value, kinds[value.name])
        if type(value) in (list, tuple):
            return type(value)(map(revived, value))
        return {key: revived(item) for key, item in value.items()} if type(value) is dict else value

    values = [revived(saved.fields[name]) for name in names]
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values)
    record = object.__new__(kind)  # converters and validators have already had their turn
    for name, value in zip(names, values):
        object.__setattr__(record, name, value)
    return record
