"""The method `gaussian-process`."""

import numpy as np
import pytest
from scipy import spatial

import stochopt as so


def branin(x):
    return (
        (x[1] - 5.1 * x[0] ** 2 / 4 / np.pi**2 + 5 * x[0] / np.pi - 6) ** 2
        + 10 * (1 - 1 / 8 / np.pi) * np.cos(x[0])
        + 10
    )


def test_branin_in_forty_runs():
    assert so.minimize(branin, [(-5, 10), (0, 15)], method="gaussian-process", budget=40, seed=1).fun < 0.397887 + 0.02


def test_eight_trials_at_once_are_distinct_and_useful():
    study = so.Study([(-5, 10), (0, 15)], method="gaussian-process", seed=1)
    for _ in range(5):
        trials = study.ask(8)
        assert len(trials) == 8 and spatial.distance.pdist([t.x for t in trials]).min() > 1e-3
        for trial in trials:
            study.tell(trial, branin(trial.x))
    assert study.result().fun < 0.5


@pytest.mark.long
def test_it_takes_integers_choices_constraints_and_failures():
    def f(x):
        value = (x["a"] - 2) ** 2 + abs(x["n"] - 3) + {"p": 2, "q": 0, "r": 1}[x["c"]]
        return np.nan if x["a"] < -3 else (value, [x["a"] - 1])

    space = {"a": (-5, 5), "n": so.Integer(0, 6), "c": so.Choice(list("pqr"))}
    result = so.minimize(f, space, method="gaussian-process", budget=50, seed=1)
    assert result.x == {"a": pytest.approx(1, abs=0.1), "n": 3, "c": "q"} and result.nfailed < 10


def test_under_noise_the_answer_is_the_models():
    rng = np.random.default_rng(1)
    result = so.minimize(
        lambda x: (x[0] - 1) ** 2 + rng.normal(0, 0.3),
        [(-3, 3)],
        method="gaussian-process",
        noisy=True,
        budget=60,
        seed=1,
    )
    assert result.x[0] == pytest.approx(1, abs=0.3)


def test_a_good_seed_beats_its_own_candidates():
    least = np.linspace(-0.4, 0.4, 12)

    class Hint:
        def draw(self, search):
            return least[None]

    def distance_of_the_next_run(seeds):
        study = so.Study([(-1, 1)] * 12, method=so.Method(seeds=seeds, course="expected-improvement"), seed=1)
        for move in np.random.default_rng(1).uniform(-0.5, 0.5, (30, 12)):
            for x in (least + move, least - move):
                study.add(x, move @ move)
        return np.linalg.norm(study.ask().x - least)

    assert distance_of_the_next_run(Hint()) < 0.6 * distance_of_the_next_run("centre")
