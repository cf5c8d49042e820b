"""The default method and its parts. How few runs they need is measured in tests/benchmarks."""

import numpy as np
import pytest
from nist_problems import load
from scipy import optimize
from support import long_but, needs_shared, points, solve, sphere

import stochopt as so
from stochopt.combinators import Choose, Fill, Limit, LogScale, Restart, Sequence

BOX = [(-5, 5)] * 4
TURN = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
both_ways = pytest.mark.parametrize("told", ["value", "residuals"])


def valley(x):
    return np.logspace(0, 2, 4) * (TURN @ (np.asarray(x, dtype=float) - [1, -2, 0.5, 3]))


def auto(told, residuals, space, walls=None, **settings):
    study = so.Study(space, **{"seed": 1} | settings)
    while not study.done:
        trial = study.ask()
        r = np.asarray(residuals(trial.x))
        study.tell(trial, **{told: r if told == "residuals" else r @ r}, constraints=walls and walls(trial.x))
    return study.result()


@pytest.mark.parametrize(
    ("method", "budget"),
    [
        ("cma-es", 2500),
        (so.method("cma-es", active=False), 3500),
        (so.method("cma-es", screen=True), 150),
        ("quasi-newton", 120),
    ],
)
def test_an_ill_conditioned_valley(method, budget):
    assert solve(method, valley, BOX, budget=budget).fun < 1e-8


@pytest.mark.parametrize("method", ["auto", "cma-es", so.method("cma-es", screen=True), "quasi-newton", "gauss-newton"])
def test_an_optimum_on_bounds_is_scipys(method):
    box = [(-5, 0), (-1, 5), (-5, 5), (-5, 5)]
    exact = optimize.least_squares(valley, [-1, 0, 0, 0], bounds=np.transpose(box), xtol=1e-15, ftol=1e-15)
    assert solve(method, valley, box, budget=2500).fun == pytest.approx(2 * exact.cost, rel=1e-8)


def test_sweeps_solve_a_separable_problem_and_give_up_on_another():
    def rastrigin(x):
        return np.sum((x - 1.23) ** 2 + 20 * np.sin(np.pi * (x - 1.23)) ** 2)

    assert so.minimize(rastrigin, BOX, method="axis-sweep", budget=400, seed=1).fun < 1e-8
    result = solve("axis-sweep", valley, BOX, budget=400)
    assert result.nfev == 4 and result.message.startswith("Stopped: the parameters interact.")


@both_ways
@pytest.mark.parametrize("kind", ["cheap", "told", "failing"])
def test_it_converges_onto_an_edge(told, kind):
    goal = np.array([3.0, 2.0, -1.0])

    def ball(x):
        return [x @ x - 4]

    def residuals(x):
        return x - goal if kind != "failing" or x @ x <= 4 else [np.nan] * 3

    options = {"cheap": {"constraints": [ball]}, "told": {"walls": ball}, "failing": {}}[kind]
    result = auto(told, residuals, BOX[:3], budget=800, stop=so.stopping.Target((14**0.5 - 2) ** 2 + 1e-6), **options)
    assert result.success and result.x @ result.x <= 4
    assert result.x == pytest.approx(2 * goal / np.linalg.norm(goal), abs=2e-3)


@both_ways
def test_it_fits_through_runs_that_crash_at_random(told):
    rng = np.random.default_rng(1)
    result = auto(told, lambda x: valley(x) if rng.random() > 0.15 else [np.nan] * 4, BOX, budget=400)
    assert result.fun < 1e-8 and result.nfailed > 20


@both_ways
@pytest.mark.long
def test_integers_and_choices(told):
    def residuals(x):
        shift = {"upwind": 2.0, "central": 0.5, "spectral": -1.0}[x["scheme"]]
        return [x["a"] - shift, 0.3 * (x["n"] - 17 + x["a"] - shift), {"spectral": 0.1}.get(x["scheme"], 1.0)]

    space = {"a": (-3, 3), "n": so.Integer(1, 40), "scheme": so.Choice(["spectral", "upwind", "central"])}
    assert auto(told, residuals, space, budget=300).x == {
        "a": pytest.approx(-1, abs=1e-3),
        "n": 17,
        "scheme": "spectral",
    }


@both_ways
@pytest.mark.parametrize("roughness", ["4 digits", "6 digits", "jitter"])
def test_roughness_does_not_stall_a_fit(told, roughness):
    t = np.linspace(0, 4, 30)

    def residuals(x):
        y = x[0] * np.exp(-x[1] * t) + x[2]
        if roughness == "jitter":
            y = y + 1e-4 * np.random.default_rng(x.view(np.uint32)).normal(size=30)
        else:
            y = np.array([float(f"{value:.{int(roughness[0])}g}") for value in y])
        return y - (2.5 * np.exp(-1.3 * t) + 0.5)

    result = auto(told, residuals, [(1, 8), (0.5, 4), (-2, 2)], budget=100 if told == "residuals" else 400)
    assert result.x == pytest.approx([2.5, 1.3, 0.5], rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("digits", [5, 7, 9])
def test_lost_digits_cost_few_runs(digits):
    t = np.linspace(0, 4, 30)

    def runs_to_fit(start, digits):
        def residuals(x):
            y = x[0] / (1 + np.exp(x[1] - x[2] * t)) + x[3]
            return np.array([float(f"{v:.{digits}g}") for v in y]) - (3 / (1 + np.exp(4 - 2 * t)) + 0.5)

        result = auto(
            "residuals",
            residuals,
            [(1, 8), (1, 7), (0.5, 4), (-2, 2)],
            budget=150,
            x0=start,
            stop=so.stopping.Target(1e-6),
        )
        return next(trial.id for trial in result.trials if trial.value < 1e-6)

    starts = np.random.default_rng(1).uniform([1, 1, 0.5, -2], [8, 7, 4, 2], (6, 4))
    rounded, exact = (sum(runs_to_fit(start, d) for start in starts) for d in (digits, 17))
    assert rounded <= 1.15 * exact


@pytest.mark.parametrize("seed", range(5))
def test_small_gains_by_spare_points_do_not_undo_the_search(seed):
    optimum = np.random.default_rng(seed).uniform(-3, 3, 10)
    study = so.Study([(-5, 5)] * 10, seed=seed, workers=8)
    running = study.ask(8)
    for _ in range(160):  # twenty turns of the workers; one worker needs about 45
        trial = running.pop(0)
        study.tell(trial, np.sum((trial.x - optimum) ** 2))
        running.append(study.ask())
    assert study.result().fun < 1e-6


def test_differences_widened_on_a_plateau_narrow_again():
    t = np.linspace(0, 10, 60)

    def peaks(b):
        return b[0] * np.exp(-(((t - b[1]) / b[2]) ** 2)) + b[3] * np.exp(-(((t - b[4]) / b[5]) ** 2))

    box, truth = [(0, 8), (0, 10), (0.2, 2)] * 2, [3, 2, 0.5, 2, 8, 0.6]
    observed = peaks(truth) + np.random.default_rng(1).normal(0, 0.05, 60)
    exact = 2 * optimize.least_squares(lambda b: peaks(b) - observed, truth).cost
    start = [2, 2.2, 0.7, 0, 7.7, 0.9]  # a peak of no height, whose place and width change nothing
    fit = so.calibrate(peaks, box, observed, x0=start, method="gauss-newton", budget=400, seed=1)
    assert fit.fun == pytest.approx(exact, rel=1e-7)


@pytest.mark.long
@needs_shared
def test_a_crawling_fit_makes_way_for_restarts():
    problem = load("Gauss3")
    given = problem.predict, problem.box, problem.y
    options = {"x0": problem.start(13), "budget": 900, "seed": 1, "progress": False}
    assert "crawls" in so.calibrate(*given, method=so.method("gauss-newton", pace=1e-3), **options).message
    assert so.calibrate(*given, **options).fun == pytest.approx(problem.squares, rel=1e-8)


@both_ways
@pytest.mark.parametrize("seed", long_but(range(4), quick=[0]))
def test_each_choice_is_tuned_for(told, seed):
    rng = np.random.default_rng(seed)
    optima, floors = rng.uniform(-3, 3, (4, 2)), rng.permutation(4)

    def residuals(x):
        return [*([x["a"], x["b"]] - optima[x["c"]]), floors[x["c"]] / 2]

    space = {"a": (-5, 5), "b": (-5, 5), "c": so.Choice([0, 1, 2, 3])}
    assert auto(told, residuals, space, budget=200, stop=so.stopping.Target(1e-9)).fun < 1e-8


def test_integers_that_must_change_together():
    turn = np.logspace(0, 1, 8)[:, None] * np.linalg.qr(np.random.default_rng(2).normal(size=(8, 8)))[0]
    optimum, space = [3, -2, 1, -3, 0.7, 2.2, -1.4, 0.3], [so.Integer(-5, 5)] * 4 + BOX
    result = auto("value", lambda x: np.sinh(turn @ (np.array(x, float) - optimum) / 9), space, budget=1200)
    assert list(result.x) == pytest.approx(optimum, abs=1e-4)


def test_under_noise_regression_beats_the_luckiest_draw():
    rng = np.random.default_rng(1)
    result = so.minimize(lambda x: sphere(x) + rng.normal(), BOX, noisy=True, budget=1000, seed=1)
    luckiest = min(result.trials, key=lambda trial: trial.value)
    assert sphere(result.x) < min(0.01, sphere(luckiest.x) / 3)


def test_noisy_predictions_are_fitted_better_than_one_run_allows():
    rng, t = np.random.default_rng(1), np.linspace(0, 4, 30)

    def model(x):
        return x[0] * np.exp(-x[1] * t) + rng.normal(0, 0.1, 30)

    fit = so.calibrate(model, [(1, 8), (0.5, 4)], 2.5 * np.exp(-1.3 * t), noisy=True, budget=400, seed=1)
    assert fit.x == pytest.approx([2.5, 1.3], abs=0.03)  # one run's noise is worth about 0.07
    assert abs(fit.fun - 30 * 0.01) < 4 * fit.fun_stderr


@pytest.mark.long
def test_a_hundred_parameters():
    goal = np.linspace(-2, 2, 100)
    assert auto("value", lambda x: np.cumsum(x - goal) / 5 + (x - goal), BOX * 25, budget=4000).fun < 1e-6
    assert auto("residuals", lambda x: np.cumsum(np.sinh(x - goal)), BOX * 25, budget=1200).fun < 1e-10


def test_a_sequence_goes_on_from_the_best_point():
    result = so.minimize(sphere, BOX, method=Sequence([Limit("random", per_parameter=5), "quasi-newton"]), seed=1)
    best = min(result.trials[:20], key=lambda trial: trial.value)
    assert [trial.origin for trial in result.trials].count("uniform") == 20
    assert result.trials[20].x == pytest.approx(best.x, abs=1e-5) and result.fun < 1e-12


def test_restarts_double_the_population():
    study = so.Study(
        BOX,
        method=Restart(so.Method(seeds="population", compass="recombination", stop="rounds"), 2),
        budget=5000,
    )
    sizes = []
    while trials := study.ask(100):
        sizes.append(len(trials))
        for trial in trials:
            study.tell(trial, sphere(trial.x))
    assert sizes == [8, 1, 16, 1, 32]


def test_choose_and_log_scale():
    method = LogScale(Choose("noisy", "zigzag", "random"))
    drawn = points(so.minimize(sphere, [(1e-6, 1), (-1e6, -1), (1, 5)], method=method, budget=2000, seed=1))
    assert np.median(drawn, axis=0) == pytest.approx([1e-3, -1e3, 3], rel=0.4)


def test_a_filler_supplies_points_only_while_the_method_waits():
    study = so.Study(BOX, method=Fill("sigs"), seed=1)
    assert [trial.origin for trial in study.ask(7)] == ["method"] * 5 + ["spare"] * 2
    assert "spare" not in [trial.origin for trial in so.minimize(sphere, BOX, method=Fill("sigs")).trials]
    with pytest.raises(ValueError, match="never wait"):
        Fill("auto", "zigzag")


@pytest.mark.parametrize("seed", [15, 22, 27])
def test_a_sum_of_terms_under_a_curved_constraint_leaves_the_axes(seed):
    def f(x):
        return x @ x, [np.sum((x - 2) ** 2) - 2]

    x0 = np.random.default_rng(seed).uniform(-5, 5, 2)
    assert so.minimize(f, BOX[:2], budget=80, seed=seed, x0=x0).fun == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("space", [BOX[:2], [(0, 15), so.Integer(-3, 8)]])
def test_a_value_that_falls_to_zero_is_known_to_have_converged(space):
    assert so.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, space, budget=60, seed=1).converged
