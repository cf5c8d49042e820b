"""Optimise and calibrate slow black boxes in few runs, and never lose one."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "1.2.0"

if TYPE_CHECKING:
    from . import analysis, combinators, testing
    from .adapters.scipy import scipy_method
    from .calibration import criteria
    from .calibration.series import Series
    from .cases.case import Case
    from .cases.comparison import compare
    from .core.composition import Method, method, methods
    from .core.ensembles import EnsembleSetup
    from .core.errors import (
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
    from .core.fields import Field
    from .core.hookspecs import hookimpl
    from .core.parameters import Choice, Derived, Integer, Real
    from .core.plugin_protocols import Analysis, Model, TableReader
    from .core.protocols import (
        CompassRule,
        CourseShape,
        Point,
        Round,
        Search,
        SeedDistribution,
        SmoothingSchedule,
        StoppingRule,
    )
    from .core.registry import register
    from .engine.front import Front
    from .engine.result import Result
    from .engine.study import Study
    from .engine.trial import Trial
    from .families import compasses, courses, messages, seeds, smoothing, stopping
    from .families.approximation.gains import Gain
    from .inference.analyses import Evaluator
    from .inference.api import calibrate
    from .inference.fit import Fit
    from .inference.influence import Sensitivity, sensitivity
    from .inference.posterior import Posterior
    from .inference.prediction import Prediction
    from .inference.study import Calibration
    from .report import plots
    from .report.page import write_report
    from .running.api import maximize, minimize, pareto
    from .simulator import Simulator
    from .tables.readers import TableRequest

# Each name is imported on first use, which keeps `stochopt ask` quick to start.
_HOMES = {
    "": ("analysis", "combinators", "testing"),
    ".adapters.scipy": ("scipy_method",),
    ".calibration": ("criteria",),
    ".inference.fit": ("Fit",),
    ".inference.influence": ("Sensitivity", "sensitivity"),
    ".inference.posterior": ("Posterior",),
    ".inference.prediction": ("Prediction",),
    ".calibration.series": ("Series",),
    ".inference.study": ("Calibration",),
    ".inference.api": ("calibrate",),
    ".cases.case": ("Case",),
    ".cases.comparison": ("compare",),
    ".families": ("compasses", "courses", "messages", "seeds", "smoothing", "stopping"),
    ".families.approximation.gains": ("Gain",),
    ".core.composition": ("Method", "method", "methods"),
    ".engine.result": ("Result",),
    ".engine.study": ("Study",),
    ".engine.trial": ("Trial",),
    ".core.errors": (
        *("ComponentError", "Finished", "InvalidType", "InvalidValue", "MissingExtra", "RunFailed"),
        *("StochoptError", "StorageError", "Waiting"),
    ),
    ".core.hookspecs": ("hookimpl",),
    ".core.protocols": (
        *("CompassRule", "CourseShape", "Point", "Round", "Search", "SeedDistribution"),
        *("SmoothingSchedule", "StoppingRule"),
    ),
    ".core.registry": ("register",),
    ".report": ("plots",),
    ".report.page": ("write_report",),
    ".running.api": ("maximize", "minimize", "pareto"),
    ".engine.front": ("Front",),
    ".simulator": ("Simulator",),
    ".core.plugin_protocols": ("Analysis", "Model", "TableReader"),
    ".inference.analyses": ("Evaluator",),
    ".tables.readers": ("TableRequest",),
    ".core.ensembles": ("EnsembleSetup",),
    ".core.fields": ("Field",),
    ".core.parameters": ("Choice", "Derived", "Integer", "Real"),
}

__all__ = [
    "Analysis", "EnsembleSetup", "Evaluator", "Field", "Model", "TableReader", "TableRequest",
    "Calibration", "Case", "Choice", "CompassRule", "ComponentError", "CourseShape", "Derived", "Finished", "Fit",
    "Front", "Gain", "Integer", "InvalidType", "InvalidValue", "Method", "MissingExtra", "Point", "Posterior",
    "Prediction", "Real", "Result", "Round", "RunFailed", "Search", "SeedDistribution", "Sensitivity", "Series",
    "Simulator", "SmoothingSchedule", "StochoptError", "StoppingRule", "StorageError", "Study", "Trial", "Waiting",
    "analysis", "calibrate", "combinators", "compare", "compasses", "courses", "criteria", "hookimpl", "maximize",
    "method", "methods", "minimize", "pareto", "plots", "register", "scipy_method", "seeds", "sensitivity",
    "messages", "smoothing", "stopping", "testing", "write_report",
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
