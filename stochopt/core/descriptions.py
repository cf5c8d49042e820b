"""Recipes as plain data, so that a stored study can name its method without holding code."""

import contextlib
import functools
import hashlib
import inspect
import json
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from . import registry
from .combinators import Choose, Fill, Finish, Limit, LogScale, Restart, Sequence
from .composition import Method, as_recipe, request_of
from .errors import InvalidValue
from .memory import components

_RECIPE_CLASSES: dict[str, type] = {
    kind.__name__: kind for kind in (Method, Choose, Fill, Finish, Limit, LogScale, Restart, Sequence)
}


def describe(thing: Any, as_named: bool = False) -> Any:
    """Names and settings. What is not registered is marked {"code": its class's name}.

    With `as_named`, a recipe that was asked for by name stays that name, whatever it now stands for.
    """
    if as_named and (request := request_of(thing)) is not None:
        with contextlib.suppress(TypeError, ValueError):  # a setting is code
            return {"request": json.loads(json.dumps(request))}
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist()
    if thing is None or isinstance(thing, str | int | float):
        return thing
    if isinstance(thing, list | tuple):
        return [describe(item, as_named) for item in thing]
    return _describe_object(thing, as_named)


def _describe_object(thing: object, as_named: bool) -> dict[str, Any]:
    class_name = type(thing).__name__
    if _RECIPE_CLASSES.get(class_name) is type(thing):
        return {"kind": "recipe", "name": class_name, "settings": _settings(thing, as_named)}
    for kind, about in registry.KINDS.items():
        if kind in ("model", "analysis"):
            continue
        is_of_this_kind = any(hasattr(thing, duty) for duty in about.duty)
        if is_of_this_kind and (name := registry.name_of(kind, thing)):
            return {"kind": kind, "name": name, "settings": _settings(thing, as_named)}
    return {"code": class_name}


def _settings(thing: object, as_named: bool) -> dict[str, Any]:
    """The arguments that would build it again. One that it does not keep as an attribute counts as code."""
    kind: type = type(thing)
    settings = {}
    for argument, attribute in _attributes_by_argument(kind).items():
        if hasattr(thing, attribute):
            settings[argument] = describe(getattr(thing, attribute), as_named)
        else:
            settings[argument] = {"code": kind.__name__}
    return settings


@functools.cache
def _attributes_by_argument(kind: type) -> dict[str, str]:
    if attrs.has(kind):
        return {field.alias: field.name for field in attrs.fields(kind) if field.init}
    return {name: name for name in inspect.signature(kind).parameters}


def revision_of(whole: Any) -> str:
    """Changes with any part of a recipe, with any setting, and with the `revision` that a part declares."""
    parts = dict(components(whole))
    methods = [part for part in parts.values() if isinstance(part, Method)]  # those inside code, too
    declared = {path: str(part.revision) for path, part in parts.items() if hasattr(part, "revision")}
    return digest([describe([whole, methods]), declared])


def digest(description: Any) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:12]


def rebuild(description: Any) -> Any:
    """The inverse of `describe`."""
    if isinstance(description, list):
        return [rebuild(item) for item in description]
    if not isinstance(description, Mapping):
        return description
    if "request" in description:
        return as_recipe(description["request"])
    if "code" in description:
        what = "a function" if description["code"] in ("FunctionRule", "function") else description["code"]
        raise InvalidValue(f"It uses {what}, which is not registered.")
    kind, name = description["kind"], description["name"]
    factory = _RECIPE_CLASSES[name] if kind == "recipe" else registry.factory(kind, name)
    return factory(**{setting: rebuild(value) for setting, value in description["settings"].items()})
