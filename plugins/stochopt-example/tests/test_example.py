import numpy as np
import pytest
from scipy import stats
from stochopt_example.components import Cosine, LevyFlight, Parabola, Patience, SuccessRate

import stochopt as so


@pytest.mark.parametrize(
    "case", so.testing.cases(LevyFlight(), Parabola(), SuccessRate(), Cosine(), Patience(), "levy"), ids=str
)
def test_conforms(case):
    case()


def test_the_entry_point_is_found():
    assert "levy" in so.methods()


def test_flights_have_a_pareto_tail():
    study = so.Study([(-1e6, 1e6)], method=so.Method(seeds=LevyFlight(tail=3), overlap=True), seed=1)
    lengths = np.abs([trial.x[0] for trial in study.ask(200)]) / (0.1 * 2e6)
    assert stats.kstest(lengths, stats.lomax(3).cdf).pvalue > 0.01


def test_one_round_of_the_parabola_solves_a_parabola():
    method = so.Method(seeds=so.seeds.Gaussian(step=0.01), course=Parabola())
    assert so.minimize(lambda x: (x[0] - 1.5) ** 2, [(-5, 5)], method=method, budget=4, seed=1).x[0] == pytest.approx(
        1.5
    )


def test_the_method_beats_random_search():
    curves = so.compare(["levy", "random"], ["sphere"], seeds=3).curves["sphere"]
    assert np.median(curves["levy"][:, -1]) < 1e-3 * np.median(curves["random"][:, -1])
