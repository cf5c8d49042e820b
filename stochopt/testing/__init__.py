"""Checks for the authors of plugins: of components, methods, models, table readers and analyses.

In one call: `check(MySeeds())`. As pytest parameters:

    @pytest.mark.parametrize("case", cases(MySeeds()), ids=str)
    def test_conforms(case):
        case()
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..core.errors import InvalidType, InvalidValue, brief
from . import analyses, methods, models, readers
from .case import Case, CheckFailed, require

__all__ = ["CheckFailed", "cases", "check"]


def cases(*subjects: Any, x: Any = None, sample: str | os.PathLike[str] | None = None) -> list[Callable[[], None]]:
    """A named function for each check of each of the `subjects`.

    A subject is a component, a method or its name, or an analysis. With `x`, a point at which it runs, it is a model.
    With `sample`, a small file that it can read, it is a table reader.
    """
    return [case for subject in subjects for case in _cases_of(subject, x, sample)]


def check(*subjects: Any, x: Any = None, sample: str | os.PathLike[str] | None = None) -> None:
    """Run every check of the `subjects`, and raise CheckFailed with all that went wrong.

    A model needs `x` and a table reader needs `sample`, as `cases` explains.
    """
    failures = []
    for subject in subjects:
        failures += _failures_of(_cases_of(subject, x, sample))
    require(not failures, "\n".join(failures))


def _failures_of(all_cases: list[Case]) -> list[str]:
    failures = []
    for case in all_cases:
        try:
            case()
        except CheckFailed as failure:
            failures.append(str(failure))
            if case is all_cases[0]:  # it does not run at all, and the other checks would only echo that
                break
    return failures


def _cases_of(subject: Any, x: Any, sample: str | os.PathLike[str] | None) -> list[Case]:
    if isinstance(subject, type):
        raise InvalidType(f"{subject.__name__} is a class. Give an instance: {subject.__name__}().")
    if x is not None and sample is not None:
        raise InvalidValue("Give x for a model, or sample for a table reader, but not both.")
    if (x is not None or sample is not None) and not callable(subject):
        raise InvalidType(f"x is for a model and sample for a table reader, but {brief(subject)} cannot be called.")

    tried: object  # what each check is given
    if x is not None:
        checks, tried = models.CHECKS, models.Subject(subject, x)
    elif sample is not None:
        if not Path(sample).is_file():
            raise InvalidValue(f"The sample {sample} is not a file.")
        checks, tried = readers.CHECKS, readers.Subject(subject, Path(sample).absolute())
    elif methods.is_method_or_component(subject):
        checks, tried = methods.CHECKS, methods.recipe_for(subject)
    elif hasattr(subject, "run") and not callable(subject):
        checks, tried = analyses.CHECKS, subject
    else:
        raise InvalidType(
            f"{brief(subject)} is not a method, a component or an analysis. "
            "For a model give x=, a point at which it runs. For a table reader give sample=, a file that it reads."
        )
    return [Case(each, tried, _name_of(subject)) for each in checks]


def _name_of(subject: Any) -> str:
    if isinstance(subject, str):
        return subject
    return getattr(subject, "__name__", type(subject).__name__)
