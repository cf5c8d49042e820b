"""The checks of a model. It is run seven times, in this process."""

import copy
import os
import pickle
import subprocess
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..core.errors import brief
from .case import Check, are_equal, require, scratch_folder

_SEED = 7
_PATIENCE = 120  # seconds, for another process to import the model
_WRITE_FINGERPRINT = """
import pathlib, pickle, sys
file = pathlib.Path(sys.argv[1])
sys.path[:] = sys.argv[2:]
file.write_bytes(pickle.dumps(pickle.loads(file.read_bytes()).fingerprint()))
"""


class Subject(NamedTuple):
    model: Any
    x: Any

    def result(self) -> Any:
        """Run the model at x. Gives a copy of its result, since the model may fill the same array again."""
        return copy.deepcopy(_called(self.model, copy.deepcopy(self.x)))


def _called(model: Any, x: Any) -> Any:
    if getattr(model, "takes_seed", False) is True:
        return model(x, _SEED)
    return model(x)


def _runs(subject: Subject) -> None:
    if hasattr(subject.model, "check_parameters") and isinstance(subject.x, Mapping):
        subject.model.check_parameters(list(subject.x), ())
    require(subject.result() is not None, "It returned None. Return its outputs, or raise so.RunFailed.")


def _x_unchanged(subject: Subject) -> None:
    x = copy.deepcopy(subject.x)
    _called(subject.model, x)
    require(are_equal(x, subject.x), f"It changed x from {brief(subject.x)} to {brief(x)}. Work on a copy.")


def _same_result(subject: Subject) -> None:
    require(
        are_equal(subject.result(), subject.result()),
        "One x gave two different results. Reset its state before each run. If it draws random numbers, "
        "set takes_seed = True and draw them from the seed that follows x.",
    )


def _pickling(subject: Subject) -> None:
    result = subject.result()  # first, since a run may leave behind what cannot be pickled
    twin = Subject(pickle.loads(pickle.dumps(subject.model)), subject.x)
    require(
        are_equal(pickle.loads(pickle.dumps(twin.result())), result),
        "A pickled copy gave another result, and so would a worker. Keep every setting in what is pickled.",
    )


def _fingerprint(subject: Subject) -> None:
    model = subject.model
    if not hasattr(model, "fingerprint"):
        return
    first = copy.deepcopy(model.fingerprint())
    parts = first.values() if isinstance(first, Mapping) else [first]
    require(
        first is None or all(isinstance(part, str | bytes) for part in parts),
        f"fingerprint() gave {brief(first)}. Give a text or bytes, a dict of those, or None.",
    )
    advice = "so a stored study would take it for another model. Make it from settings and files' contents alone"
    subject.result()
    require(model.fingerprint() == first, f"Its fingerprint changed after a run, {advice}.")
    require(
        _fingerprint_elsewhere(model, first) == first,
        f"Its fingerprint differs in another process, {advice}: not from id(), hash() or the order of a set.",
    )


def _fingerprint_elsewhere(model: object, own: object) -> object:
    """The model's fingerprint as a new process gives it. `own` is the one that this process gave.

    If the new process cannot import the model, as from a notebook, a copy in this process stands in.
    """
    try:
        pickled = pickle.dumps(model)
    except (pickle.PicklingError, TypeError, AttributeError):  # the check of pickling reports that
        return own
    other_hash_seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    with scratch_folder() as folder:
        file = folder / "model.pickle"
        file.write_bytes(pickled)
        done = subprocess.run(
            [sys.executable, "-c", _WRITE_FINGERPRINT, str(file), *sys.path],
            env=os.environ | {"PYTHONHASHSEED": other_hash_seed},
            capture_output=True,
            timeout=_PATIENCE,
        )
        if done.returncode == 0:
            return pickle.loads(file.read_bytes())
    return pickle.loads(pickled).fingerprint()


CHECKS = [
    Check(_runs, "It must run at this x first: see docs/reference/plugins.md."),
    Check(_x_unchanged, "It must run again and again, and leave x as it is."),
    Check(_same_result, "It must run again and again: reset its state before each run."),
    Check(
        _pickling,
        "It is sent to workers, and its result comes back. Define its class at the top of a module, and open files, "
        "locks and libraries in the call, or leave them out in __getstate__.",
    ),
    Check(_fingerprint, "fingerprint() takes no argument, and must work before and after a run."),
]
