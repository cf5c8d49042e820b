"""Optimise and calibrate slow black boxes in few runs, and never lose one."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from . import analysis, combinators, testing
    from .adapters.scipy import scipy_method
    from .calibration import criteria
    from .calibration.fit import Fit
    from .calibration.observations import Series
    from .calibration.study import Calibration, calibrate
    from .case import Case
    from .comparison import compare
    from .components import compasses, courses, seeds, smoothing, stopping
    from .components.gains import Gain
    from .composition import Method, method, methods
    from .engine.result import Result
    from .engine.study import Study
    from .engine.trial import Trial
    from .errors import (
        ComponentError,
        Finished,
        InvalidType,
        InvalidValue,
        MissingExtra,
        RunFailed,
        StochoptError,
        StorageError,
        Waiting,
    )
    from .hookspecs import hookimpl
    from .protocols import (
        CompassRule,
        CourseShape,
        Point,
        Round,
        Search,
        SeedDistribution,
        SmoothingSchedule,
        StoppingRule,
    )
    from .registry import register
    from .report import plots
    from .report.page import write_report
    from .running.api import maximize, minimize
    from .simulator import Simulator
    from .space import Choice, Integer, Real

# Each name is imported on first use, which keeps `stochopt ask` quick to start.
_HOMES = {
    "": ("analysis", "combinators", "testing"),
    ".adapters.scipy": ("scipy_method",),
    ".calibration": ("criteria",),
    ".calibration.fit": ("Fit",),
    ".calibration.observations": ("Series",),
    ".calibration.study": ("Calibration", "calibrate"),
    ".case": ("Case",),
    ".comparison": ("compare",),
    ".components": ("compasses", "courses", "seeds", "smoothing", "stopping"),
    ".components.gains": ("Gain",),
    ".composition": ("Method", "method", "methods"),
    ".engine.result": ("Result",),
    ".engine.study": ("Study",),
    ".engine.trial": ("Trial",),
    ".errors": (
        *("ComponentError", "Finished", "InvalidType", "InvalidValue", "MissingExtra", "RunFailed"),
        *("StochoptError", "StorageError", "Waiting"),
    ),
    ".hookspecs": ("hookimpl",),
    ".protocols": (
        *("CompassRule", "CourseShape", "Point", "Round", "Search", "SeedDistribution"),
        *("SmoothingSchedule", "StoppingRule"),
    ),
    ".registry": ("register",),
    ".report": ("plots",),
    ".report.page": ("write_report",),
    ".running.api": ("maximize", "minimize"),
    ".simulator": ("Simulator",),
    ".space": ("Choice", "Integer", "Real"),
}

__all__ = [
    "Calibration", "Case", "Choice", "CompassRule", "ComponentError", "CourseShape", "Finished", "Fit", "Gain",
    "Integer", "InvalidType", "InvalidValue", "Method", "MissingExtra", "Point", "Real", "Result", "Round",
    "RunFailed", "Search", "SeedDistribution", "Series", "Simulator", "SmoothingSchedule", "StochoptError",
    "StoppingRule", "StorageError", "Study", "Trial", "Waiting", "analysis", "calibrate", "combinators",
    "compare", "compasses", "courses", "criteria", "hookimpl", "maximize", "method", "methods", "minimize",
    "plots", "register", "scipy_method", "seeds", "smoothing", "stopping", "testing", "write_report",
]  # fmt: skip


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                module = importlib.import_module(__name__ + home)
                found = vars(module).get(name) or importlib.import_module(f"{module.__name__}.{name}")
                globals()[name] = found
                return found
        raise AttributeError(f"module 'stochopt' has no attribute {name!r}")
