"""The built-in plugin. It uses the same hooks as any other, and imports each kind only when asked."""

from typing import Any

from .core.hookspecs import hookimpl


@hookimpl
def stochopt_seed_distributions() -> dict[str, Any]:
    from .families import seeds

    return {
        "uniform": seeds.Uniform,
        "halton": seeds.Halton,
        "latin-hypercube": seeds.LatinHypercube,
        "mixture": seeds.Mixture,
        "centre": seeds.Centre,
        "region-middle": seeds.RegionMiddle,
        "blurred": seeds.Blurred,
        "direction": seeds.Direction,
        "gaussian": seeds.Gaussian,
        "population": seeds.Population,
        "scatter": seeds.Scatter,
        "offspring": seeds.Offspring,
        "redraw": seeds.Redraw,
        "prior": seeds.PriorDraws,
    }


@hookimpl
def stochopt_course_shapes() -> dict[str, Any]:
    from .families import courses

    return {
        "seed": courses.SeedAlone,
        "mirror": courses.Mirror,
        "chord": courses.Chord,
        "line": courses.Line,
        "alternate": courses.Alternate,
        "grid": courses.Grid,
        "star": courses.Star,
        "central-differences": courses.CentralDifferences,
        "simultaneous-pair": courses.SimultaneousPair,
        "screened": courses.Screened,
        "replicated": courses.Replicated,
        "along-edge": courses.AlongEdge,
        "axis-sweep": courses.AxisSweep,
        "line-search": courses.LineSearch,
        "expected-improvement": courses.ExpectedImprovement,
        "front-step": courses.FrontStep,
        "surrogate": courses.Surrogate,
        "model-step": courses.ModelStep,
        "sensitivities": courses.Sensitivities,
    }


@hookimpl
def stochopt_compass_rules() -> dict[str, Any]:
    from .families import compasses

    return {
        "greedy": compasses.Greedy,
        "biased-step": compasses.BiasedStep,
        "metropolis": compasses.Metropolis,
        "best-cell": compasses.BestCell,
        "each-axis": compasses.EachAxis,
        "piecewise": compasses.Piecewise,
        "gradient-step": compasses.GradientStep,
        "recombination": compasses.Recombination,
        "regression": compasses.Regression,
        "crowding": compasses.Crowding,
        "bfgs": compasses.Bfgs,
        "trust-region": compasses.TrustRegion,
        "smoother": compasses.Smoother,
    }


@hookimpl
def stochopt_smoothing_schedules() -> dict[str, Any]:
    from .families import smoothing

    return {
        "none": smoothing.NoSmoothing,
        "constant": smoothing.Constant,
        "exponential": smoothing.Exponential,
        "power": smoothing.Power,
        "staircase": smoothing.Staircase,
    }


@hookimpl
def stochopt_stopping_rules() -> dict[str, Any]:
    from .families import stopping

    return {
        "converged": stopping.Converged,
        "target": stopping.Target,
        "optimality-zone": stopping.OptimalityZone,
        "stall": stopping.Stall,
        "small-step": stopping.SmallStep,
        "small-region": stopping.SmallRegion,
        "settled": stopping.Settled,
        "rounds": stopping.Rounds,
        "wall-time": stopping.WallTime,
        "de-haan": stopping.DeHaan,
    }


@hookimpl
def stochopt_methods() -> dict[str, Any]:
    from .families import recipes

    return {
        "auto": recipes.auto,
        "random": recipes.random,
        "solis-wets": recipes.solis_wets,
        "hit-and-run": recipes.hit_and_run,
        "zigzag": recipes.zigzag,
        "annealing": recipes.annealing,
        "grid": recipes.grid,
        "iterated-grid": recipes.iterated_grid,
        "three-point": recipes.three_point,
        "dichotomous": recipes.dichotomous,
        "golden-section": recipes.golden_section,
        "igs": recipes.igs,
        "sigs": recipes.sigs,
        "piecewise-igs": recipes.piecewise_igs,
        "kiefer-wolfowitz": recipes.kiefer_wolfowitz,
        "spsa": recipes.spsa,
        "s2dyn": recipes.s2dyn,
        "s2seq": recipes.s2seq,
        "cma-es": recipes.cma_es,
        "noisy-cma-es": recipes.noisy_cma_es,
        "quasi-newton": recipes.quasi_newton,
        "local-surrogate": recipes.local_surrogate,
        "gauss-newton": recipes.gauss_newton,
        "gaussian-process": recipes.gaussian_process,
        "nsga-ii": recipes.nsga_ii,
        "axis-sweep": recipes.axis_sweep,
        "ensemble": recipes.ensemble,
    }


@hookimpl
def stochopt_criteria() -> dict[str, Any]:
    from .calibration import criteria

    return {
        "least-squares": criteria.LeastSquares,
        "weighted": criteria.Weighted,
        "absolute": criteria.Absolute,
        "cauchy": criteria.Cauchy,
        "huber": criteria.Huber,
        "bounded": criteria.Bounded,
        "log": criteria.LogResiduals,
        "poisson": criteria.Poisson,
        "binomial": criteria.Binomial,
        "nash-sutcliffe": criteria.NashSutcliffe,
        "kling-gupta": criteria.KlingGupta,
        "best-order-statistic": criteria.BestOrderStatistic,
        "kernel": criteria.KernelLikelihood,
    }


@hookimpl
def stochopt_executors() -> dict[str, Any]:
    from .running import executors

    return {"threads": executors.threads, "processes": executors.ProcessSlots}


@hookimpl
def stochopt_study_readers() -> dict[str, Any]:
    from .cases.studyfile import read_toml

    return {".toml": read_toml}


@hookimpl
def stochopt_models() -> dict[str, Any]:
    from .simulator import Simulator
    from .simulator.python_file import PythonFunction

    return {"simulator": Simulator, "python": PythonFunction}


@hookimpl
def stochopt_table_readers() -> dict[str, Any]:
    from .tables.readers import read_text

    return dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx"), read_text)


@hookimpl
def stochopt_analyses() -> dict[str, Any]:
    from .inference import built_in_analyses as analyses

    return {
        "profile": analyses.ProfileAnalysis,
        "posterior": analyses.PosteriorAnalysis,
        "sample": analyses.PosteriorAnalysis,  # as its own command is called
        "sensitivity": analyses.SensitivityAnalysis,
    }
