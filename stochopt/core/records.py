"""Typed records, kept by their type. A saved one is rebuilt only as the type that running code asks for."""

import dataclasses
import functools
import sys
import typing
import zlib
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, TypeVar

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


class Lasting:
    """The base of a record that later releases must read, such as a finding.

    It keeps its `stored_name` when its class is renamed or moved. A field that is added later, to it or to a record
    that it holds, needs a default, which older files then get.
    """

    __slots__ = ()
    stored_name: ClassVar[str]
    never_changes: ClassVar[bool] = False  # once made, so a large one need not be compared with the file at each step


@_by_class
def stored_name(kind: type) -> str:
    """The name under which records of this class are saved.

    A plugin's has a colon and a digest of where the class is defined, so that it cannot clash with another's name.
    """
    if issubclass(kind, Lasting):
        return kind.stored_name
    if kind.__module__.partition(".")[0] == "stochopt":
        return kind.__name__
    home = f"{kind.__module__}.{kind.__qualname__}"
    return f"{kind.__name__}:{zlib.crc32(home.encode()):08x}"


def _has_moved(saved_name: str, kind: type) -> bool:
    """Was this plugin's record saved from another module, as when a script has since become a package?"""
    class_name, colon, _ = saved_name.partition(":")
    are_both_of_plugins = bool(colon) and ":" in stored_name(kind)
    if not are_both_of_plugins or class_name != kind.__name__:
        return False
    # If a loaded class still has the saved name, the record is that class's.
    namesakes = [getattr(module, "__dict__", {}).get(class_name) for module in list(sys.modules.values())]
    return not any(isinstance(each, type) and stored_name(each) == saved_name for each in namesakes)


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
    """The records that this one's annotations mention, by stored name: the only ones that it can hold."""

    def mentioned(hint: Any) -> Iterator[type]:
        if isinstance(hint, type) and not typing.get_args(hint) and field_names(hint) is not None:
            yield hint
        for inner in typing.get_args(hint):
            yield from mentioned(inner)

    try:
        hints = typing.get_type_hints(kind, localns={kind.__name__: kind})
    except NameError:  # an annotation written as text names something local
        hints = kind.__annotations__
    return {stored_name(inner): inner for hint in hints.values() for inner in mentioned(hint)}


class Records(dict[type | str, Any]):
    """At most one record of each type. One that is still `Saved` stands under its stored name."""

    def put(self, record: object) -> None:
        kind = type(record)
        if field_names(kind) is None:
            raise InvalidType(f"{brief(record)} is not a record. Use an attrs class or a dataclass.")
        self[kind] = record
        self.pop(stored_name(kind), None)

    def find(self, kind: type[Record]) -> Record | None:
        """The record of this type, if there is one. A saved one is rebuilt when it is first found."""
        if kind in self:
            return self[kind]
        name = stored_name(kind)
        if name not in self and ":" in name:  # a plugin's record may have been saved under a former name
            former_names = (key for key in self if isinstance(key, str) and _has_moved(key, kind))
            name = next(former_names, name)
        if name not in self:
            return None
        record = _rebuilt(self[name], kind, takes_defaults=issubclass(kind, Lasting))
        del self[name]
        self.put(record)
        return record

    def discard(self, kind: type) -> None:
        self.pop(kind, None)
        self.pop(stored_name(kind), None)

    def own(self, kind: type[Record]) -> Record:
        """The record of this type, made from its defaults on first use."""
        record = self.get(kind)
        if record is None:
            record = self.find(kind)
        if record is None:
            record = kind()
            self.put(record)
        return record


def _defaults(kind: Any) -> dict[str, Any]:
    if not attrs.has(kind):
        return dict(getattr(kind, "_field_defaults", {}))
    defaults = {field.name: field.default for field in attrs.fields(kind) if field.default is not attrs.NOTHING}
    return {name: value.factory() if hasattr(value, "factory") else value for name, value in defaults.items()}


def _rebuilt(saved: Saved, kind: Any, takes_defaults: bool) -> Any:
    names, kinds = field_names(kind) or (), nested_kinds(kind)
    fields = _defaults(kind) | saved.fields if takes_defaults else saved.fields
    if set(names) != fields.keys():
        raise Outdated(f"The saved {saved.name} has the fields {list(saved.fields)}, not {list(names)}.")

    def revived(value: Any) -> Any:
        if type(value) is Saved:
            inner = kinds.get(value.name) or next((k for k in kinds.values() if _has_moved(value.name, k)), None)
            if inner is None:
                raise Outdated(f"The saved {saved.name} holds a {value.name}, which it no longer has.")
            return _rebuilt(value, inner, takes_defaults)
        if type(value) in (list, tuple):
            return type(value)(map(revived, value))
        return {key: revived(item) for key, item in value.items()} if type(value) is dict else value

    values = [revived(fields[name]) for name in names]
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values)
    record = object.__new__(kind)  # converters and validators have already had their turn
    for name, value in zip(names, values):
        object.__setattr__(record, name, value)
    return record
