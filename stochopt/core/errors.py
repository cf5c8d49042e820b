"""Every error that stochopt raises, and the helpers that word them."""

import importlib
from collections.abc import Iterable
from types import ModuleType


class StochoptError(Exception):
    """The root of all our errors."""


class InvalidValue(StochoptError, ValueError):
    """An argument, a setting or a file holds something that cannot be used."""


class InvalidType(StochoptError, TypeError):
    """An argument is the wrong kind of thing."""


class ComponentError(StochoptError, ValueError):
    """A component broke its protocol, or cannot work with another."""


class StorageError(StochoptError):
    """A study's database cannot be read or written. It is left as it was."""


class RunFailed(StochoptError):
    """One evaluation gave no result. A loop records a failed trial and goes on."""


class MachineFault(StochoptError):
    """This machine cannot make runs now, which says nothing of the point. No trial is spent."""


class Signalled(RunFailed):
    """A signal from outside ended the run, so its point may be as good as any."""


class NotInOutput(InvalidValue):
    """An output is in good order, but lacks the column or the key that was asked for. Other points will lack it too."""


class WrongOutputSetting(RunFailed):
    """A program's run failed for `NotInOutput`. The `cause` is that error's message, the same in every run."""

    cause = ""


class MissingExtra(StochoptError, ImportError):
    """A feature needs a package that is not installed."""


class Finished(StochoptError):
    """The study has no more trials to hand out."""


class Waiting(StochoptError):
    """The method needs the values of the trials in `pending` before it can propose another."""

    def __init__(self, message: str, pending: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.pending = list(pending)


def brief(value: object, width: int = 80) -> str:
    """The value's repr, cut short enough for a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def listing(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    if len(words) > most:
        return f"{shown} and {len(words) - most} more"
    return shown


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "2 runs", for a noun whose plural adds an s."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def unknown(what: str, name: object, known: Iterable[str]) -> InvalidValue:
    """The error for a name that is not among `known`, with the nearest that is."""
    import difflib

    names = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower()[:200], names, n=1, cutoff=0.5)
    hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
    choices = f"Choose from: {listing(names.values(), 30)}." if names else "There are none to choose from."
    return InvalidValue(f"Unknown {what} {brief(name)}.{hint} {choices}")


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise MissingExtra(
            f"{feature} needs {package}. Install it with `pip install {package}` (the extra {extra!r})."
        ) from None
