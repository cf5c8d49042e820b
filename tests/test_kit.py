"""The kit for plugin authors, and the comparison of methods."""

import numpy as np
import pytest
from support import METHODS, built_in, long_but, sphere

import stochopt as so
from stochopt.core import registry
from stochopt.core.composition import as_recipe
from stochopt.core.memory import components

REQUIRED = {
    "target": {"value": -1},
    "optimality-zone": {"optimum": -1},
    "wall-time": {"seconds": 1e6},
    "de-haan": {"width": 1e-99},
}
COMPONENTS = [
    registry.resolve(kind, {"name": name, **REQUIRED.get(name, {})})
    for kind in ("seeds", "course", "compass", "smoothing", "stop")
    for name in built_in(kind)
]
IN_A_METHOD = {type(part) for method in METHODS for _, part in components(as_recipe(method))}


@pytest.mark.parametrize(
    "subject",
    [*long_but([*METHODS, "ensemble"], quick=["igs", "s2dyn", "solis-wets", "zigzag"]), *COMPONENTS],
    ids=lambda s: s if isinstance(s, str) else type(s).__name__,
)
def test_every_built_in_passes(subject):
    if type(subject) in IN_A_METHOD:  # which gets every check, so the kit need only find it a host that runs
        assert so.testing.cases(subject)[0]() is None
    else:
        assert so.testing.check(subject) is None


class Flat:
    def draw(self, search):
        return search.centre


class Squeezed:
    def draw(self, search):
        return np.squeeze(search.rng.uniform(search.low, search.high, (2, search.k)))


class OwnGenerator:
    def draw(self, search):
        return np.random.default_rng().uniform(search.low, search.high, (1, search.k))


class StateOnSelf:
    def prepare(self, search):
        self.count = 0

    def draw(self, search):
        self.count += 1
        return (search.low + search.width * (self.count * 0.618 % 1))[None]


class Unsavable:
    def draw(self, search):
        search.memory(self)["seen"] = {1, 2}
        return search.rng.uniform(search.low, search.high, (1, search.k))


class AbsoluteStep:
    def draw(self, search):
        return search.centre + 0.1 * search.rng.standard_normal((1, search.k))


class BlindToFailure:
    def update(self, search, round):
        search.centre = round.values @ round.points / round.values.sum()


class Endless:
    def extend(self, search, round):
        return round.seeds


class Mistyped:
    def draw(self, search):
        return search.center


class ExactFit:
    def check(self, search):
        if search.best.residuals and search.best.value == 0:
            return "the fit is exact"


class BlindToFailedResiduals:
    def update(self, search, round):
        search.centre = search.best.x
        if search.best.residuals is not None:
            search.memory(self)["largest"] = max(float(np.abs(point.residuals).max()) for point in round.results)


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (Flat(), r"Flat-shapes: .*shape \(n, 3\)"),
        (Squeezed(), "Squeezed-one_dimension: .*keep both axes"),
        (OwnGenerator(), "determinism: .*search.rng"),
        (StateOnSelf(), "exact_resume: .*search.memory"),
        (Unsavable(), "exact_resume: .*cannot be saved"),
        (AbsoluteStep(), "extreme_scales: .*search.width"),
        (BlindToFailure(), "failures: .*infinite"),
        (ExactFit(), "^ExactFit-residuals: .*ambiguous.*is None`.$"),
        (BlindToFailedResiduals(), "^BlindToFailedResiduals-residuals: .*None if it failed"),
        (Endless(), "never ended"),
        (Mistyped(), r"AttributeError: .*test_kit.py, line \d+"),
    ],
)
def test_a_broken_component_fails_with_advice(broken, words):
    with pytest.raises(so.testing.CheckFailed, match=words):
        so.testing.check(broken)


def test_a_comparison_holds_each_runs_best_so_far():
    comparison = so.compare(
        {"mine": so.method("zigzag", c=2), "gn": "gauss-newton"},
        {"bowl": (sphere, [(-2, 3)])},
        budget=30,
        seeds=3,
    )
    alone = so.minimize(sphere, [(-2, 3)], method=so.method("zigzag", c=2), budget=30, seed=2)
    assert (
        comparison.curves["bowl"]["mine"][2].tolist() == np.minimum.accumulate([t.value for t in alone.trials]).tolist()
    )
    assert "refused" in repr(comparison) and "needs residuals" in repr(comparison)


def test_several_objectives_are_not_compared_by_the_first_alone():
    case = so.Case(path="two.toml", space=[(0, 1)], simulator=pytest.fail, direction=["minimize", "maximize"])
    with pytest.raises(so.InvalidValue, match="several objectives"):
        so.compare(["random"], [case])


@pytest.mark.long
def test_a_noisy_study_is_compared_by_its_answer_and_not_by_its_luckiest_run(tmp_path):
    (tmp_path / "model.py").write_text(
        "import numpy as np\ndef f(x, seed):\n    return x['a'] ** 2 + np.random.default_rng(seed).normal()\n"
    )
    (tmp_path / "study.toml").write_text(
        'noisy = true\nparameters.a = [-3, 5]\nsimulator.model = { name = "python", function = "model.py:f" }\n'
    )
    case = so.Case.read(tmp_path / "study.toml")
    curves = so.compare(["auto"], {"noisy": case}, budget=60, seeds=3).curves["noisy"]["auto"]
    assert curves[:, -1].mean() == pytest.approx(0, abs=0.9)  # the luckiest of 60 runs is near -2
    alone = case.run(path=None, budget=60, seed=2)
    assert curves[2, -1] == alone.fun
    assert curves[2, 29] == pytest.approx(np.mean([trial.value for trial in alone.trials[20:30]]))


@pytest.mark.long
def test_the_standard_problems_have_their_least_value_at_zero():
    curves = so.compare(["auto"], dimension=2, budget=700, seeds=1).curves
    assert [curve["auto"][0, -1] for curve in curves.values()] == pytest.approx([0] * 5, abs=1e-5)
