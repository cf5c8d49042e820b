"""Components from outside, written on public names alone, work with the built-in descents."""

import attrs
import numpy as np
import pytest
from scipy import optimize

import stochopt as so

BOX = [(-2, 3)] * 2
START = [-1.2, 1]


class RatioTest:
    """The textbook's trust-region compass."""

    needs = (so.messages.ModelSteps,)
    provides = (so.messages.TrustRadius,)

    def update(self, search, round):
        search.centre = search.best.x
        steps = round.get(so.messages.ModelSteps)
        if steps is None:
            return
        radius, fallback = steps.radius, None
        if not steps.explores:
            ratios = (steps.base.value - round.values[steps.rows]) / steps.promised
            if ratios.max(initial=0) > 0.5:
                radius = min(2 * radius, 1)
            elif ratios.max(initial=0) < 0.1:
                fallback = radius / 2
        round.put(so.messages.TrustRadius(radius=radius, fallback=fallback))


class CauchyStep:
    """A plane through differences, and the step to the radius that goes straight down it."""

    needs = (so.messages.TrustRadius,)
    provides = (so.messages.ModelSteps,)

    def extend(self, search, round):
        if round.batches == 0:
            return with_differences(search, round.seeds[0])
        if round.batches > 1 or not np.isfinite(round.values).all():
            return None
        trust = search.last and search.last.get(so.messages.TrustRadius)
        radius = (trust.fallback or trust.radius) if trust else 0.1
        gradient = gradient_in(search, round.results)
        slope = np.linalg.norm(gradient)
        base = round.results[0]
        steps = so.messages.ModelSteps(
            base=base, unit=search.width, radius=radius, rows=[search.k + 1], promised=[radius * slope]
        )
        round.put(steps)
        return (base.x - radius * search.width * gradient / slope)[None]


@attrs.define
class Learned:
    hessian: np.ndarray | None = None


class RankOne:
    """The symmetric rank-one update, whose Hessian need not be positive definite."""

    needs = (so.messages.Secant,)
    provides = (so.messages.Curvature,)

    def update(self, search, round):
        learned, secant = search.state(self, Learned), round.get(so.messages.Secant)
        search.centre = secant.end.x if secant else search.best.x
        if secant and secant.change is not None:
            move, change = (secant.end.x - secant.start.x) / secant.unit, secant.change
            if learned.hessian is None:
                learned.hessian = np.eye(search.k) * np.linalg.norm(change) / np.linalg.norm(move)
            error = change - learned.hessian @ move
            if abs(error @ move) > 1e-8 * np.linalg.norm(error) * np.linalg.norm(move):
                learned.hessian = learned.hessian + np.outer(error, error) / (error @ move)
        if learned.hessian is not None:
            round.put(so.messages.Curvature(hessian=learned.hessian))


class Halvings:
    """Differences, Newton's step at many lengths, and differences at the best of those."""

    needs = (so.messages.Curvature,)
    provides = (so.messages.Secant,)

    def extend(self, search, round):
        if round.batches == 0:
            return with_differences(search, round.seeds[0])
        first, last = round.results[: search.k + 1], round.results[-search.k - 1 :]
        if not np.isfinite([point.value for point in first]).all():
            return None
        start, gradient = first[0], gradient_in(search, first)
        if round.batches == 1:
            curvature = search.last and search.last.get(so.messages.Curvature)
            move = -np.linalg.solve(curvature.hessian, gradient) if curvature else -gradient
            move *= min(1, (search.step or 0.1) / np.linalg.norm(move))
            return start.x + np.outer(0.4 ** np.arange(6), move * search.width)
        if round.batches == 2:
            return with_differences(search, round.best.x)
        if last[0].id != start.id and np.isfinite([point.value for point in last]).all():
            change = gradient_in(search, last) - gradient
            round.put(so.messages.Secant(start=start, end=last[0], unit=search.width, gradient=gradient, change=change))
        return None


def with_differences(search, x):
    inward = np.where(x < search.low + search.width / 2, 1, -1)
    return x + np.vstack([np.zeros(search.k), np.diag(1e-8 * inward * search.width)])


def gradient_in(search, points):
    """For each side of the box, from a point and its differences."""
    base, *others = points
    return np.array([(p.value - base.value) * search.width[i] / (p.x - base.x)[i] for i, p in enumerate(others)])


def valley(x):
    return np.array([1 - x[0], 10 * (x[1] - x[0] ** 2)])


def solved(function, course, compass, budget, **settings):
    method = so.Method(seeds="centre", course=course, compass=compass)
    return so.minimize(function, BOX, x0=START, method=method, budget=budget, seed=1, **settings)


@pytest.mark.parametrize(
    ("course", "compass", "budget"),
    [
        ("surrogate", RatioTest(), 200),
        ("line-search", RankOne(), 300),
        ({"name": "along-edge", "course": "line-search"}, RankOne(), 300),
        (Halvings(), "bfgs", 600),
    ],
)
def test_a_mixed_pair_follows_rosenbrocks_valley(course, compass, budget):
    assert solved(optimize.rosen, course, compass, budget).x == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("course", ["model-step", "along-edge"])
def test_a_compass_from_outside_steers_a_least_squares_fit(course):
    method = so.Method(seeds="centre", course=course, compass=RatioTest())
    fit = so.calibrate(valley, BOX, [0, 0], x0=START, method=method, budget=80, seed=1)
    assert fit.x == pytest.approx([1, 1], abs=1e-5)


def test_the_trust_region_compass_brings_a_course_from_outside_to_convergence():
    def bowl(x):
        return 1 + (x[0] - 0.7) ** 2 + 3 * (x[1] + 0.3) ** 2

    result = solved(bowl, CauchyStep(), "trust-region", 500)
    assert result.converged and result.x == pytest.approx([0.7, -0.3], abs=1e-5)


def test_the_surrogate_keeps_within_the_radius_that_it_is_given():
    lengths = []

    class Fixed(RatioTest):
        def update(self, search, round):
            steps = round.get(so.messages.ModelSteps)
            lengths.extend(np.linalg.norm((round.points[steps.rows] - steps.base.x) / steps.unit, axis=1))
            search.centre = search.best.x
            round.put(so.messages.TrustRadius(radius=0.003))

    solved(lambda x: x @ x, "surrogate", Fixed(), 20)
    assert len(lengths) > 5 and lengths == pytest.approx([0.003] * len(lengths), rel=0.02)


def test_the_line_search_takes_newtons_step_with_the_true_hessian():
    hessian = np.array([[2.0, 1.8], [1.8, 2.0]])

    class Exact(RankOne):
        def update(self, search, round):
            secant = round.get(so.messages.Secant)
            search.centre, search.step = secant.end.x, 1.0
            round.put(so.messages.Curvature(hessian=hessian * np.outer(secant.unit, secant.unit)))

    result = solved(lambda x: (x - 1) @ hessian @ (x - 1) / 2, "line-search", Exact(), 4)
    assert result.x == pytest.approx([1, 1], abs=1e-5)  # the start, two differences and one step


def test_the_line_search_remedies_rounded_values_under_a_compass_from_outside():
    result = solved(
        lambda x: float(f"{1 + (x[0] - 1) ** 2 + 5 * (x[1] - x[0]) ** 2:.5g}"), "line-search", RankOne(), 300
    )
    assert result.x == pytest.approx([1, 1], abs=0.02) and "no step gains" in result.message


@pytest.mark.long
@pytest.mark.parametrize(
    "component", [RatioTest(), CauchyStep(), RankOne(), Halvings()], ids=lambda c: type(c).__name__
)
def test_the_kit_finds_each_a_partner_and_a_mixed_pair_resumes_exactly(component):
    (resume,) = [case for case in so.testing.cases(component) if str(case).endswith("exact_resume")]
    resume()


def test_a_missing_record_is_named_with_the_component_that_provides_it():
    with pytest.raises(so.ComponentError, match="needs 'Secant'.*course='line-search'"):
        so.Method(compass=RankOne())
