"""Gives each component a place of its own for what it remembers, under the same address in every process."""

import weakref
from collections.abc import Mapping
from typing import Any

import attrs

from .records import Records, field_names

_DUTIES = ("sigma", "draw", "extend", "update", "check", "next_stage")
_PLAIN = (type(None), str, int, float, type)  # these hold no component


def components(whole: object) -> list[tuple[str, Any]]:
    """Every component that can be reached from a recipe, however it is wrapped, and the path to it."""
    found: list[tuple[str, Any]] = []
    seen: set[int] = set()

    def walk(thing: object, path: str) -> None:
        seen.add(id(thing))
        inner: Mapping[Any, object] = {}
        if isinstance(thing, Mapping):
            inner = thing
        elif isinstance(thing, list | tuple):
            inner = dict(enumerate(thing))
        elif _may_be_a_component(thing):
            found.append((path, thing))
            inner = _attributes(thing)
        for name, item in inner.items():
            if not isinstance(item, _PLAIN) and id(item) not in seen:
                walk(item, f"{path}.{name}")

    if not isinstance(whole, _PLAIN):
        walk(whole, "")
    return found


def _may_be_a_component(thing: object) -> bool:
    """A plugin's component has no base class, so it is known by its fields or by a method."""
    return bool(field_names(type(thing))) or any(callable(getattr(thing, duty, None)) for duty in _DUTIES)


def _attributes(thing: object) -> dict[str, object]:
    """Whether they are kept in fields, in slots or in a dict."""
    names = field_names(type(thing)) or getattr(thing, "__slots__", ())
    return {name: getattr(thing, name, None) for name in names} | getattr(thing, "__dict__", {})


@attrs.define
class Memory:
    """What one component remembers."""

    records: Records = attrs.Factory(Records)  # for `Search.state`
    loose: dict[str, Any] = attrs.Factory(dict)  # for `Search.memory`


class Memories:
    """Those of all the components in a recipe. An address is a component's path within it."""

    def __init__(self, whole: object) -> None:
        self.by_address: dict[str, Memory] = {}
        self._known = {id(part): (path, part) for path, part in components(whole)}
        self._visitors: weakref.WeakValueDictionary[str, object] = weakref.WeakValueDictionary()

    def of(self, component: object) -> Memory:
        known = self._known.get(id(component))
        address = known[0] if known else self._visitor_address(component)
        return self.by_address.get(address) or self.by_address.setdefault(address, Memory())

    def _visitor_address(self, component: object) -> str:
        """For one that the recipe does not hold. One made afresh for each call takes its forerunner's place."""
        name = type(component).__name__
        for address, visitor in self._visitors.items():
            if visitor is component:
                return address
        address = name
        while address in self._visitors:
            address += "'"
        if hasattr(component, "__weakref__"):
            self._visitors[address] = component
        return address
