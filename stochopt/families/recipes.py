"""The built-in methods. Each is only a choice of components."""

from collections.abc import Mapping

import attrs

from ..core.combinators import Choose, Fill, Limit, LogScale, Restart, Sequence
from ..core.composition import Method, Recipe
from ..core.protocols import CompassRule, CourseShape, SeedDistribution, SmoothingSchedule
from . import compasses, courses, seeds, smoothing, stopping
from .approximation.differences import SPACING
from .approximation.gains import Gain, GainLike, as_gain, warn_of_divergence
from .approximation.gradient_step import STEP
from .grids.courses import GOLDEN
from .random_search.courses import WeightFunction

ScheduleLike = SmoothingSchedule | str | Mapping[str, object]  # a schedule, its name, or a table of a name and settings

# The master method's family


def random() -> Method:
    """Uniform points; it never waits."""
    return Method(seeds=seeds.Uniform(), course=courses.SeedAlone(), compass=compasses.Greedy(), overlap=True)


def solis_wets(step: float = 0.2) -> Method:
    """A local random walk that adapts its step and direction."""
    return Method(seeds=seeds.Gaussian(step=step), course=courses.Mirror(), compass=compasses.BiasedStep())


def hit_and_run() -> Method:
    """A uniform point on a random chord through the best point."""
    return Method(seeds=seeds.Direction(), course=courses.Chord(), compass=compasses.Greedy())


def zigzag(
    c: int | str = 4, weights: tuple[float, float] | WeightFunction = (0, 1), anchor: str = "incumbent"
) -> Method:
    """c points on the line from a uniform seed to the best point."""
    return Method(seeds=seeds.Uniform(), course=courses.Line(c, weights, anchor), compass=compasses.Greedy())


def annealing(schedule: ScheduleLike | None = None, sigma: str = "temperature") -> Method:
    """A random walk that accepts worse points while it is hot."""
    return Method(
        seeds=seeds.Gaussian(),
        course=courses.SeedAlone(),
        compass=compasses.Metropolis(sigma),
        smoothing=schedule or smoothing.Exponential(start=0.3, end=1e-6),
    )


# The grid family


def _shrinking(course: CourseShape, compass: CompassRule, tolerance: float | None) -> Method:
    stop = [] if tolerance is None else [stopping.SmallRegion(tolerance, absolute=True)]
    return Method(seeds=seeds.RegionMiddle(), course=course, compass=compass, stop=stop)


def grid(n: int | None = None) -> Method:
    """One even grid of n points on each axis; by default as fine as the budget allows."""
    return Method(seeds=seeds.RegionMiddle(), course=courses.Grid(n), compass=compasses.BestCell(), stop="rounds")


def iterated_grid(n: int = 4, tolerance: float | None = None) -> Method:
    """An even grid of n points on each axis, laid again over the best cell."""
    return _shrinking(courses.Grid(n), compasses.BestCell(), tolerance)


def three_point(tolerance: float | None = None) -> Method:
    """The iterated grid with three points, which halves each side every round."""
    return iterated_grid(3, tolerance)


def igs(ratio: float = GOLDEN, tolerance: float | None = None) -> Method:
    """Two points on each axis, at the golden ratio or another, such as 2/3."""
    return _shrinking(courses.Grid(ratio=ratio), compasses.BestCell(), tolerance)


def golden_section(tolerance: float | None = None) -> Method:
    """IGS at the golden ratio, as it is known for one parameter."""
    return igs(GOLDEN, tolerance)


def dichotomous(epsilon: float = 0.01, tolerance: float | None = None, absolute: bool = False) -> Method:
    """Two points, `epsilon` to each side of the middle: a share of the region, or a length if `absolute`."""
    if absolute:  # the region shrinks towards twice epsilon, so by default it stops just short of that
        return _shrinking(courses.Grid(epsilon=epsilon), compasses.BestCell(), tolerance or 2.01 * epsilon)
    return igs(0.5 + epsilon, tolerance)


def sigs(ratio: float = GOLDEN, tolerance: float | None = None) -> Method:
    """IGS with k + 1 points a round in place of 2^k."""
    return _shrinking(courses.Star(ratio), compasses.EachAxis(), tolerance)


def piecewise_igs(pieces: int = 2, ratio: float = GOLDEN) -> Method:
    """IGS in each sub-box."""
    return _shrinking(courses.Grid(ratio=ratio), compasses.Piecewise(pieces), None)


# Stochastic approximation

# The powers are those of Rachdi and Fort's example.
_BLURRED_STEP = Gain(power=1.0, pace=None, share=0.1)
_BLURRED_SPACING = Gain(power=0.4, pace=None, share=0.0125)


def _approximation(
    start: SeedDistribution,
    course: courses.CentralDifferences | courses.SimultaneousPair,
    gain: GainLike,
    average: float,
    schedule: ScheduleLike | None = None,
) -> Method:
    compass = compasses.GradientStep(gain, average)
    warn_of_divergence(compass.gain, course.spacing)
    return Method(seeds=start, course=course, compass=compass, smoothing=schedule)


def kiefer_wolfowitz(gain: GainLike = STEP, spacing: GainLike = SPACING, average: float = 0.0) -> Method:
    """Gradient steps from central differences, for noisy objectives."""
    gain = as_gain(gain)
    if gain.scale is not None:  # their equation 2.7 divides by c, where a slope has 2 c
        gain = gain._replace(scale=2 * gain.scale)
    return _approximation(seeds.Centre(), courses.CentralDifferences(spacing), gain, average)


def spsa(gain: GainLike = STEP, spacing: GainLike = SPACING, average: float = 0.0) -> Method:
    """Gradient steps from two runs, whatever the number of parameters."""
    return _approximation(seeds.Centre(), courses.SimultaneousPair(spacing), gain, average)


def s2dyn(
    schedule: ScheduleLike = "exponential",
    gain: GainLike = _BLURRED_STEP,
    spacing: GainLike = _BLURRED_SPACING,
    average: float = 0.0,
) -> Method:
    """Gradient steps on a blurred objective that sharpens as it goes."""
    return _approximation(seeds.Blurred(), courses.CentralDifferences(spacing), gain, average, schedule)


def s2seq(
    schedule: ScheduleLike = "staircase",
    gain: GainLike = _BLURRED_STEP,
    spacing: GainLike = _BLURRED_SPACING,
    average: float = 0.0,
) -> Method:
    """The same, with the blur held on a staircase."""
    return s2dyn(schedule, gain, spacing, average)


# The default and its parts. The limits on their runs, and their first steps, were found by trial.

_FIRST_MODEL_RUNS = 12  # for each parameter: by then a smooth objective gains more from differences
_BASIN_RUNS, _BASIN_SHARE = 16, 0.45  # for each parameter, and of the budget: to choose a basin
_DESCENT_RUNS = 120  # for each parameter, in one quasi-Newton descent
_START_SHARE = 0.5  # of the budget
_MODEL_RUNS = 80  # for each parameter, on a rough one
_PACE = 1e-4  # a fit that gains less of its value while its model is renewed makes way for a restart
_MODEL_PACE = 1e-3  # the same for a rough value, where a population does better than a crawl
_TRIES = 0.3  # random points for each parameter, of which a restart takes the best


def cma_es(screen: bool = False, population: int | None = None, step: float = 0.2, active: bool = True) -> Method:
    """A Gaussian population that learns the problem's shape; with `screen`, a model saves runs."""
    course = courses.Screened() if screen else courses.SeedAlone()
    return Method(seeds=seeds.Population(population, step), course=course, compass=compasses.Recombination(active))


def quasi_newton() -> Method:
    """BFGS from differences, within the bounds and constraints."""
    return Method(seeds=seeds.Centre(), course=courses.AlongEdge(courses.LineSearch()), compass=compasses.Bfgs())


def local_surrogate(tolerance: float = 1e-12, pace: float = 0.0) -> Method:
    """Trust-region steps on a model of every nearby run's residuals or value."""
    compass = compasses.TrustRegion(tolerance, pace)
    return Method(seeds=seeds.Centre(), course=courses.AlongEdge(courses.Surrogate()), compass=compass)


def gauss_newton(pace: float = 0.0) -> Method:
    """Trust-region least squares; it needs residuals. It stops if it gains more slowly than `pace`."""
    course = courses.AlongEdge(courses.ModelStep())
    return Method(seeds=seeds.Centre(), course=course, compass=compasses.TrustRegion(pace=pace))


def gaussian_process() -> Method:
    """Bayesian optimisation, for very few runs and several basins; it never waits."""
    return Method(seeds=seeds.Centre(), course=courses.ExpectedImprovement(), compass=compasses.Greedy(), overlap=True)


def nsga_ii(population: int = 40) -> Method:
    """An evolving population, for several objectives that are cheap to run."""
    return Method(seeds=seeds.Offspring(population), compass=compasses.Crowding(population))


def axis_sweep(patience: int = 60, discrete: bool = False) -> Method:
    """A global search along each axis, while the parameters do not interact."""
    return Method(seeds=seeds.Centre(), course=courses.AxisSweep(patience, discrete), compass=compasses.Greedy())


def noisy_cma_es(step: float = 0.2) -> Method:
    """Screened CMA-ES that stays wide enough to see past noise, and answers by regression."""
    course = courses.Replicated(courses.Screened())
    return Method(seeds=seeds.Population(step=step, factor=1.5), course=course, compass=compasses.Regression())


def ensemble(members: int | None = None) -> Method:
    """Draws from the prior that move to the posterior, for a calibration of very many parameters."""
    return Method(seeds=seeds.PriorDraws(members), compass=compasses.Smoother(), overlap=True)


def auto() -> Recipe:
    """The default. One run shows what the objective tells, and the rest follows from that."""
    first_run = Method(seeds=seeds.Centre(), stop=stopping.Rounds(1))
    search = Sequence([first_run, Choose("residuals", _for_residuals(), _for_values())])
    for_idle_workers = Method(seeds=seeds.Mixture(seeds.Scatter(), uniform=0.3), overlap=True)
    for_the_best_point = LogScale(Choose("several", _for_several_objectives(), Fill(search, for_idle_workers)))
    return Choose("vast", ensemble(), for_the_best_point)


def _for_several_objectives() -> Recipe:
    on_models = Method(seeds=seeds.Centre(), course=courses.FrontStep(), overlap=True)
    return Sequence([Limit(on_models, per_parameter=200), nsga_ii()])


def _for_values() -> Recipe:
    descend = Limit(quasi_newton(), per_parameter=_DESCENT_RUNS)
    evolve = cma_es(screen=True, step=0.15)
    # Integers that must change together need a population. Choices have no neighbours, and need restarts.
    axis_by_axis = Sequence([descend, axis_sweep(discrete=True), descend])
    together = Sequence([Limit(cma_es(screen=True, step=0.06), per_parameter=40), descend])
    for_integers = Restart(Sequence([axis_by_axis, together, Limit(evolve, per_parameter=100), descend]))
    compare_choices = Choose("large", None, Limit(gaussian_process(), per_parameter=15, of_budget=0.7))
    for_choices = Sequence([compare_choices, Restart(Sequence([Restart(axis_by_axis, times=5), together]))])

    without_choices = Choose("discrete", for_integers, _for_values_of_reals(descend, evolve))
    return Choose("noisy", noisy_cma_es(), Choose("choices", for_choices, without_choices))


def _for_values_of_reals(descend: Recipe, evolve: Recipe) -> Recipe:
    # One descent: a model's first runs, then differences if the value is smooth, or else the model again.
    first_model = Choose("large", None, Limit(local_surrogate(), per_parameter=_FIRST_MODEL_RUNS))
    if_smooth = attrs.evolve(quasi_newton(), course=courses.AlongEdge(courses.LineSearch(smooth_only=True)))
    if_rough = Choose("large", descend, Limit(local_surrogate(pace=_MODEL_PACE), per_parameter=_MODEL_RUNS))
    local = Sequence([first_model, Limit(if_smooth, per_parameter=_DESCENT_RUNS), Choose("converged", None, if_rough)])

    # With few runs there is one descent to spend, so a Gaussian process chooses its basin.
    choose_basin = Choose("large", None, Limit(gaussian_process(), per_parameter=_BASIN_RUNS, of_budget=_BASIN_SHARE))
    sweep = Choose("single", None, axis_sweep())
    with_few_runs = Sequence([sweep, choose_basin, local, Restart(Sequence([choose_basin, local]))])

    explore = Restart(Sequence([evolve, Limit(Restart(descend), of_spent=0.1)]))
    with_many_runs = Sequence([axis_sweep(), local, explore])

    # A start is a guess that deserves the first runs: a point far from it may be better only by lying on a plateau.
    from_the_start = Choose("started", Limit(first_model, of_budget=_START_SHARE))
    return Sequence([from_the_start, Choose("few", with_few_runs, with_many_runs)])


def _for_residuals() -> Recipe:
    fit = local_surrogate(tolerance=1e-10, pace=_PACE)
    # Among the bumps of a rough fit, a lower value is only luck. Without a chi-square they may be kinks.
    among_kinks = Limit(cma_es(screen=True, step=0.003), per_parameter=60, of_spent=1.0)
    polish = Choose("statistical", None, Choose("rough", among_kinks))
    other_integers = Choose("discrete", Sequence([axis_sweep(discrete=True), fit]))
    # A fit that crawls makes way for a restart, and the best fit gets another turn after each.
    resume_the_best = Choose("converged", None, fit)
    starts = Restart(Sequence([fit, polish, other_integers, resume_the_best]), tries=_TRIES, seeds=seeds.Redraw())
    under_noise = Sequence([Limit(local_surrogate(), per_parameter=15, of_budget=0.3), noisy_cma_es(step=0.03)])
    return Choose("noisy", under_noise, starts)
