import itertools

import attrs
import numpy as np
import pytest
from support import bowl, built_in, solve

import stochopt as so

BOX = [(-2, 3)] * 2
START = [-1, 1.8]
FIRST_VALUE = np.sum(bowl(START) ** 2)
GOAL = FIRST_VALUE / 8

# These courses go only along the line from the centre to the seed, so a seed at the centre leaves them nowhere to go.
ALONG_THE_SEED = {"seed", "mirror", "chord", "line", "alternate"}
NEAR_THE_CENTRE = {"centre", "blurred", "direction", "scatter"}


def cannot_move(seeds, course):
    return seeds == "centre" and course in ALONG_THE_SEED


def only_creeps(seeds, course, compass):
    """Crowding never moves the centre, and the sensitivities are differences of 1e-4 of the box."""
    return (compass == "crowding" and seeds in NEAR_THE_CENTRE) or (seeds, course) == ("centre", "sensitivities")


def search_until(goal, method, budget):
    study = so.Study(BOX, method=method, x0=START, budget=budget, seed=1)
    while not study.done:
        trial = study.ask()
        residuals = bowl(trial.x)
        study.tell(trial, residuals=residuals)
        if residuals @ residuals < goal:
            break
    return study.result()


@pytest.mark.long
@pytest.mark.parametrize("course", built_in("course"))
def test_every_pairing_makes_progress_or_says_why_it_cannot(course):
    reached_the_goal = 0
    # The two parts of the ensemble work only with each other, and only in a calibration.
    for seeds, compass in itertools.product(
        set(built_in("seeds")) - {"prior"}, set(built_in("compass")) - {"smoother"}
    ):
        try:
            method = so.Method(seeds=seeds, course=course, compass=compass, smoothing=so.smoothing.Constant(0.15))
        except so.ComponentError as error:
            assert f"{course!r}" in str(error) and f"{compass!r}" in str(error) and "needs" in str(error)
            continue
        if cannot_move(seeds, course):
            result = search_until(GOAL, method, budget=16)
            assert result.nfev == 1, (seeds, compass)
            assert "already known" in result.message and not result.converged, (seeds, compass)
        elif only_creeps(seeds, course, compass):
            assert search_until(FIRST_VALUE, method, budget=40).fun < FIRST_VALUE, (seeds, compass)
        else:
            assert search_until(GOAL, method, budget=300).fun < GOAL, (seeds, compass)
            reached_the_goal += 1
    assert reached_the_goal


@pytest.mark.parametrize("method", ["random", "solis-wets", "hit-and-run", "zigzag", "igs", "s2dyn"])
def test_the_core_methods_find_a_shifted_sphere(method):
    assert solve(method, bowl, BOX, budget=1000, seed=0).fun < 0.02


@attrs.frozen
class Cauchy:
    def draw(self, search):
        return search.centre + 0.02 * search.width * search.rng.standard_cauchy((1, search.k))


class Halfway:
    def extend(self, search, round):
        return None if round.batches else np.vstack([round.seeds, (round.seeds + search.centre) / 2])


def test_components_made_of_public_names_combine_with_the_built_ins():
    assert solve(so.Method(seeds=Cauchy(), course="line"), bowl, BOX, budget=600).fun < 1e-3
    assert solve(so.Method(seeds="halton", course=Halfway()), bowl, BOX, budget=600).fun < 0.02


def part(**methods):
    return type("Broken", (), methods)()


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        ({"seeds": part(draw=lambda self, search: np.zeros(2))}, r"shape \(2,\)"),
        ({"seeds": part(draw=lambda self, search: None)}, "returned None"),
        ({"seeds": part(draw=lambda self, search: np.full((1, 2), np.nan))}, "NaN"),
        ({"course": part(extend=lambda self, search, round: np.zeros((1, 3)))}, r"shape \(1, 3\)"),
        ({"course": part(extend=lambda self, search, round: None)}, "no point"),
        ({"course": part(extend=lambda self, search, round: np.zeros((0, 2)))}, "no point"),
        (
            {"compass": part(update=lambda self, search, round: setattr(search, "centre", [np.nan] * 2))},
            "centre",
        ),
        ({"smoothing": part(sigma=lambda self, search: np.nan)}, "returned nan"),
        ({"stop": part(check=lambda self, search: 3)}, "returned 3"),
    ],
)
def test_a_broken_component_is_named(broken, words):
    with pytest.raises(so.ComponentError, match=f"Broken.*{words}"):
        solve(so.Method(**broken), bowl, BOX, budget=50)


def test_a_course_that_repeats_one_point_for_ever_ends():
    result = solve(so.Method(course=part(extend=lambda self, search, round: np.zeros((1, 2)))), bowl, BOX, budget=50)
    assert result.nfev == 1 and "already known" in result.message
