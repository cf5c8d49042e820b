"""The two methods of sensitivity, Sobol's and Morris's: each chooses a sample's runs, and turns them into measures."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engine.study import engine_of
from ..engine.trial import StudyTrial
from ..numerics import indices
from ..numerics.designs import farthest, scrambled_halton
from ..tables.reading import Reading
from . import sobol
from .alignment import AlignedOutputs, tabulated
from .influence_runs import Sample

# These are rules of thumb.
_MOST_RUNS = 1000  # in the emulator, whose cost grows as their cube
_TEST_SHARE = 5  # one run in so many tests the emulator
_MOST_OTHERS = 5000  # of a study's other trials, the latest are looked through for those that fill gaps
_OTHERS_SHARE = 4  # at most one of them is taken for so many of the sample's own
_GAP = 0.3  # of the spacing of an even grid: a trial that lies nearer to another adds nothing
_POOR = 0.2  # of the variance: an emulator that misses more fails its test
_POOR_AT_EXTREMES = 0.02  # the same, if its errors are crowded, since a few runs then decide the indices
_CROWDED = 10  # the errors' crowding, which is about 1 to 5 where an output is not skewed


class OutputWarning(NamedTuple):
    text: str
    concerns: np.ndarray  # a mask of the outputs, which may hold none


class Measured(NamedTuple):
    measures: dict[str, np.ndarray]  # by the name in `Sensitivity`; each by parameter and output
    outputs: AlignedOutputs  # of the sample's own trials
    warnings: list[OutputWarning]


def by_sobol(sample: Sample, rng: np.random.Generator) -> Measured:
    """Emulate evenly spread runs, test that on fresh ones, and take the indices from an emulator of both."""
    cube = sample.cube

    def placed(trials: Sequence[StudyTrial]) -> np.ndarray:
        return indices.placed(cube.units(trials), cube.levels)

    # The even runs, and the first emulators.
    tests = max(1, min(sample.budget, _MOST_RUNS) // _TEST_SHARE)
    sample.make(scrambled_halton(sample.budget - tests, cube.k, rng))
    even_count = len(sample.readings)
    fitted_count = min(even_count, _MOST_RUNS - tests)
    blocks = []
    if fitted_count:
        first_outputs = tabulated(list(sample.readings.values())).values[:fitted_count]
        blocks = list(sobol.emulated(placed(sample.done[:fitted_count]), first_outputs))

    # The runs of the test.
    units, weights = sobol.points_to_test(blocks, tests, cube.levels, rng)
    sample.make(units)
    sample.require_enough()
    gave_a_result = [place in sample.readings for place in range(sample.budget - tests, sample.budget)]

    # The rows are the even runs, those of the test, and then some of the study's others.
    others = _trials_in_the_gaps(sample)
    outputs = tabulated([*sample.readings.values(), *(reading for _, reading in others)])
    x = placed([*sample.done, *(trial for trial, _ in others)])
    y = outputs.values
    own_count = len(sample.readings)
    tested = slice(even_count, own_count)
    surplus = slice(fitted_count, even_count)  # the even runs that the emulator had no room for are a second test
    on_the_test = sobol.errors_on(blocks, x[tested], y[tested], weights[gave_a_result])
    on_the_surplus = sobol.errors_on(blocks, x[surplus], y[surplus], np.ones(even_count - fitted_count))
    errors = sobol.Errors(*np.fmax(on_the_test, on_the_surplus))

    rows = np.delete(np.arange(len(x)), surplus)[:_MOST_RUNS]
    estimates = sobol.estimates(x[rows], y[rows], fitted_count, errors, cube.levels, rng)
    return Measured(estimates.measures, outputs._replace(values=y[:own_count]), _emulator_warnings(estimates, errors))


def _trials_in_the_gaps(sample: Sample) -> list[tuple[StudyTrial, Reading]]:
    """A few of the study's other trials, which cost nothing. Those that lie close together would add nothing."""
    done, cube = sample.done, sample.cube
    if len(done) >= _MOST_RUNS:
        return []
    own_ids = {trial.id for trial in done}
    finished = engine_of(sample.study).ledger.finished
    others = [
        trial for trial in finished if trial.id not in own_ids and trial.value is not None and not trial.violation
    ]
    others = others[-_MOST_OTHERS:]
    grid_spacing = len(done) ** (-1 / cube.k)  # if the sample's own trials lay evenly in the unit cube
    most = len(done) // _OTHERS_SHARE
    rows = farthest(cube.units(others), cube.units(done), most, least=_GAP * grid_spacing)
    chosen = [others[row] for row in rows]
    return [(trial, reading) for trial in chosen if (reading := sample.reading_of(trial))]


def _emulator_warnings(estimates: sobol.Estimates, errors: sobol.Errors) -> list[OutputWarning]:
    missed = np.fmax(estimates.missed, estimates.expected)
    is_skewed = (missed > _POOR_AT_EXTREMES) & (errors.crowding > _CROWDED)
    is_poor = (missed > _POOR) & ~is_skewed
    is_untested = np.isnan(estimates.missed) & ~np.isnan(estimates.expected)

    def failure(outputs: np.ndarray) -> str:
        share = missed[outputs].max(initial=0)
        return f"The emulator misses {share:.0%} of the variance on runs that it was not fitted to"

    poor = f"{failure(is_poor)}, so the intervals are wide. Raise the budget, or narrow the bounds."
    skewed = (
        f"{failure(is_skewed)}, mostly where the output is extreme, so the indices and their intervals may be off. "
        "Raise the budget, narrow the bounds, or take the output's logarithm."
    )
    untested = "Too few runs gave a value to test the emulator, so the intervals may be off. Raise the budget."
    return [OutputWarning(poor, is_poor), OutputWarning(skewed, is_skewed), OutputWarning(untested, is_untested)]


def by_morris(sample: Sample, rng: np.random.Generator) -> Measured:
    """The mean size and the spread of each parameter's elementary effects, along paths that move one at a time."""
    cube = sample.cube
    runs_each = cube.k + 1
    paths = indices.trajectories(sample.budget // runs_each, cube.levels, rng)
    sample.make(paths.reshape(-1, cube.k))
    sample.require_enough()

    outputs = tabulated(list(sample.readings.values()))
    values = np.full((len(sample.trials), outputs.values.shape[1]), np.nan)  # a failed run keeps its row
    values[list(sample.readings)] = outputs.values
    values[np.isinf(values)] = np.nan
    effects = indices.elementary_effects(paths, values.reshape(len(paths), runs_each, -1), cube.levels, cube.unordered)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a parameter whose moves all failed gets NaN
        measures = {"mu_star": np.nanmean(np.abs(effects), axis=0), "sigma": np.nanstd(effects, axis=0, ddof=1)}
    return Measured(measures, outputs, [])
