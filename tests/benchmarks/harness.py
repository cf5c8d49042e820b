"""What the benchmark scripts share. Import it before NumPy, so that each process keeps to one core."""

import argparse
import contextlib
import hashlib
import json
import multiprocessing
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))


class Enough(BaseException):
    """Ends a solver's run: the budget is spent, or the last target is met."""


def arguments(description, solvers):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--solvers", nargs="+", default=["auto"], help=f"all, a method, or: {', '.join(solvers)}")
    parser.add_argument("--quick", action="store_true", help="a small part, in under a minute")
    parser.add_argument("--tuning", action="store_true", help="the instances that settings may be tuned on")
    parser.add_argument("--details", action="store_true", help="a line for each problem")
    parser.add_argument("--plot", metavar="IMAGE")
    parser.add_argument("--cache", metavar="FOLDER", help="keep the peers' scores here, and reuse them")
    return parser


def chosen(options, peers):
    return ["auto", *peers] if options.solvers == ["all"] else options.solvers


def until_enough(solver, *given):
    with contextlib.suppress(Enough), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solver(*given)


def in_parallel(function, jobs, cache=None):
    file = cache and Path(cache, hashlib.sha256(repr(jobs).encode()).hexdigest()[:16] + ".json")
    if file and file.exists():
        return json.loads(file.read_text())
    with multiprocessing.Pool() as pool:
        scores = pool.starmap(function, jobs, chunksize=1)
    if file:
        file.parent.mkdir(exist_ok=True)
        file.write_text(json.dumps([float(score) for score in scores]))
    return scores


def plot_shares(panels, xlabel, ylabel, path):
    """`panels` maps a title to {solver: (budgets, shares)}."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(max(6, 4 * len(panels)), 3.8), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels.items()):
        for solver, curve in curves.items():
            axes.semilogx(*curve, marker="o", markersize=4, label=solver, linewidth=3 if solver == "auto" else 1.2)
        axes.set(title=title, xlabel=xlabel, ylim=(0, 1))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel(ylabel)
    figure.axes[-1].legend(fontsize="small")
    figure.savefig(path, dpi=90)
