"""The posteriors of eight NIST models: the worst error of a 2.5%, 50% or 97.5% quantile, in standard deviations."""

import harness  # isort: skip
import emcee
import numpy as np
from nist_problems import load

import stochopt as so

NAMES = ("BoxBOD", "Misra1a", "Rat42", "Rat43", "Chwirut2", "Roszman1", "Thurber", "MGH09")
WALKERS, STEPS = 32, 8000


def error(samples, truth):
    ends = [np.quantile(each, [0.025, 0.5, 0.975], axis=0) for each in (samples, truth)]
    return (np.abs(ends[0] - ends[1]) / truth.std(axis=0)).max()


def chain(problem, sigma, seed):
    def log_density(b):
        with np.errstate(all="ignore"):
            inside = ((problem.box[:, 0] <= b) & (b <= problem.box[:, 1])).all()
            squares = np.sum((problem.predict(b) - problem.y) ** 2) if inside else np.nan
        return -squares / 2 / sigma**2 if squares == squares else -np.inf

    sampler, shape = (
        emcee.EnsembleSampler(WALKERS, len(problem.box), log_density),
        (WALKERS, len(problem.box)),
    )
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(problem.certified + 0.1 * problem.stderr * np.random.default_rng(seed).normal(size=shape), STEPS)
    return sampler.get_chain()


def compared(name, seeds, with_emcee):
    problem = load(name)
    sigma = 2 * np.sqrt(problem.squares / (len(problem.y) - len(problem.box)))
    truth, cells = np.vstack(chain(problem, sigma, 0)[STEPS // 8 :]), []
    for seed in seeds:
        fit = so.calibrate(
            problem.predict,
            problem.box,
            problem.y,
            sigma=sigma,
            x0=problem.starts[1],
            seed=seed,
            progress=False,
        )
        post = fit.sample(problem.predict, progress=False)
        cells.append(f"{error(post.samples, truth):5.2f} {'reliable' if post.reliable else 'flagged ':8}")
    if with_emcee:
        other, lengths = chain(problem, sigma, 1), np.geomspace(8, STEPS, 31).astype(int)
        are_worse = [error(np.vstack(other[n // 4 : n]), truth) > max(error(post.samples, truth), 0.2) for n in lengths]
        last = max(np.flatnonzero(are_worse), default=-1)
        cells.append(
            f"emcee needs {WALKERS * lengths[last + 1]}" if last < 30 else f"emcee needs over {WALKERS * STEPS}"
        )
    return f"{name:9} {post.nfev:4} runs  " + "  ".join(cells)


def main():
    options = harness.arguments(__doc__, ["emcee"]).parse_args()
    seeds, with_emcee = [11, 12] if options.tuning else [1], "emcee" in harness.chosen(options, ["emcee"])
    print(
        *harness.in_parallel(compared, [(name, seeds, with_emcee) for name in NAMES[: 2 if options.quick else None]]),
        sep="\n",
    )


if __name__ == "__main__":
    main()
