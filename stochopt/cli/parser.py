"""The commands and their flags. A handler's module is imported only when it is needed."""

import argparse
import functools
import re
from collections.abc import Sequence

from .. import __version__

_ABOUT = """Optimise and calibrate slow simulators, in few runs.

A study file, such as study.toml, names the parameters, says how to run your
program and read its output, and points to the observations. Every run is kept
beside it, in study.db."""
_FIRST_STEPS = """example:
  stochopt init model.in.tpl --observations measured.csv
  stochopt check study.toml
  stochopt run study.toml
  stochopt report study.toml report.html"""


class _Commands:
    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self._commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(self, handler: str, about: str, example: str, *flags: str) -> argparse.ArgumentParser:
        """The example begins with the command's name. `flags` are among the common ones."""
        command = self._commands.add_parser(
            example.split()[0], help=about, description=about, epilog=f"example:\n  stochopt {example}",
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter,
        )  # fmt: skip
        command.set_defaults(handler=handler)
        if "study.toml" in example.split()[1:2]:
            command.add_argument("file", metavar="STUDY", help="the study file")
        if "--workers" in flags:
            command.add_argument("--workers", type=int, metavar="N", help="runs at once")
            command.add_argument("--executor", metavar="NAME", help="a registered executor, such as dask")
        if "--level" in flags:
            command.add_argument(
                "--level", type=float, default=0.95, metavar="P", help="the intervals' confidence level (default 0.95)"
            )
        if "--json" in flags:
            command.add_argument("--json", dest="as_json", action="store_true", help="print one JSON object")
        return command


@functools.cache
def build() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "stochopt",
        description=_ABOUT,
        epilog=_FIRST_STEPS,
        allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"stochopt {__version__}")
    commands = _Commands(parser)
    for add in (_running, _reading, _analysing, _by_name, _driving, _browsing):
        add(commands)
    return parser


def _running(commands: _Commands) -> None:
    sub = commands.add("running.demo", "write the bundled example to DIR and run it", "demo example")
    sub.add_argument("folder", metavar="DIR", nargs="?", default="stochopt-demo", help="a new folder")
    sub = commands.add(
        "starting.init", "write a commented study file to edit", "init model.in.tpl --observations measured.csv"
    )
    sub.add_argument("files", metavar="TEMPLATE", nargs="*", help="input files with {{placeholders}}, or a model")
    sub.add_argument("--observations", action="append", default=[], metavar="FILE", help="a table of measurements")
    sub.add_argument(
        "--output", dest="target", default="study.toml", metavar="STUDY", help="the file to write (default study.toml)"
    )
    sub = commands.add("checking.check", "validate a study, and show what one run gives", "check study.toml --each")
    sub.add_argument("--each", action="store_true", help="also move each parameter once, and say what that changes")
    sub = commands.add(
        "running.run", "run a study; running it again resumes", "run study.toml --workers 4", "--workers", "--json"
    )
    sub.add_argument(
        "--budget", type=int, metavar="N", help="runs in all; it is stored, and holds until you give another"
    )
    sub.add_argument(
        "--method", metavar="NAME", help='a registered method, such as "ensemble", in place of the file\'s'
    )
    sub.add_argument(
        "--revise",
        action="store_const",
        const=True,
        help="accept a changed problem, and keep the runs that still apply",
    )
    sub.add_argument(
        "--keep-runs", action="store_true", help="revise, and keep the runs of a simulator that has changed too"
    )


def _reading(commands: _Commands) -> None:
    commands.add(
        "reading.status", "show the answer so far, and whether a loop is running", "status study.toml", "--json"
    )
    sub = commands.add("watching.watch", "serve the report on this machine, and keep it current", "watch study.toml")
    sub.add_argument("--port", type=int, metavar="N", help="the port on 127.0.0.1 (default: any that is free)")
    sub = commands.add("reading.report", "write one self-contained HTML page", "report study.toml report.html")
    sub.add_argument("target", metavar="HTML", help="the file to write")
    sub = commands.add("exporting.export", "write all trials as CSV", "export study.toml trials.csv")
    sub.add_argument("target", metavar="CSV", help="the file to write")
    which = sub.add_mutually_exclusive_group()
    which.add_argument("--fit", action="store_true", help="write the observed, simulated and residual values instead")
    which.add_argument("--front", action="store_true", help="write only the trials on the front of several objectives")
    sub = commands.add(
        "exporting.best", "write the simulator's input files for the answer", "best study.toml calibrated"
    )
    sub.add_argument("folder", metavar="DIR", help="a new or empty folder")


def _analysing(commands: _Commands) -> None:
    common = "--workers", "--level", "--json"
    sub = commands.add(
        "analysing.predict", "give the [[predictions]] with their intervals", "predict study.toml", *common
    )
    sub.add_argument(
        "--measurement",
        nargs="?",
        const=True,
        default=False,
        metavar="SIGMA",
        help="the interval of a new measurement: with the fit's noise, a named series', or this standard deviation",
    )
    sub = commands.add("analysing.sample", "draw from the posterior", "sample study.toml --csv draws.csv", *common)
    sub.add_argument("--budget", type=int, metavar="N", help="runs to spend (default 30 for each parameter, plus 30)")
    sub.add_argument("--exact", action="store_true", help="sample the simulator itself, which takes very many runs")
    sub.add_argument("--csv", dest="target", metavar="CSV", help="write the draws to this file")
    sub = commands.add(
        "analysing.sensitivity",
        "measure how much each parameter matters",
        "sensitivity study.toml --budget 200",
        "--workers",
        "--json",
    )
    sub.add_argument("--budget", type=int, metavar="N", help="runs to spend")
    sub.add_argument(
        "--method", default="sobol", choices=("sobol", "morris"), help="morris only ranks, and suits many parameters"
    )
    sub.add_argument(
        "--of", choices=("misfit", "observations", "predictions"), help="whose sensitivity to measure (default: misfit)"
    )
    sub = commands.add(
        "analysing.profile",
        "state the cost of profile-likelihood intervals, or find them",
        "profile study.toml --run",
        *common,
    )
    sub.add_argument("--run", dest="spend", action="store_true", help="spend the runs")


def _by_name(commands: _Commands) -> None:
    sub = commands.add(
        "analysing.analyse",
        "run a registered analysis of the fit",
        "analyse study.toml profile --set level=0.9",
        "--workers",
        "--json",
    )
    sub.add_argument("name", metavar="NAME", help="the analysis, as `stochopt list` names it")
    sub.add_argument(
        "--set", dest="settings", action="append", default=[], metavar="KEY=VALUE", help="one of its settings"
    )


def _driving(commands: _Commands) -> None:
    sub = commands.add("driving.ask", "hand out trials, one JSON object a line", "ask study.toml -n 4")
    sub.add_argument("-n", type=int, default=1, help="at most this many (default 1)")
    sub = commands.add("driving.tell", "report a trial's result", "tell study.toml 0 3.69")
    sub.add_argument("id", metavar="ID", type=int, help="the trial's id, as ask gave it")
    sub.add_argument(
        "values", metavar="VALUE", nargs="*", help="the value, the objectives, or a calibration's predictions"
    )
    sub.add_argument("--file", dest="output", metavar="OUTPUT", help="read them from a run's output file or folder")
    sub.add_argument("--failed", metavar="REASON", help="the run gave no result")
    sub.add_argument("--experiment", metavar="NAME", help="which of the [[experiments]] this was")
    sub.add_argument("--constraints", nargs="+", metavar="G", help="the simulator's constraints, met if <= 0")
    commands.add("driving.pending", "list the trials that have not come back", "pending study.toml")
    sub = commands.add("driving.reoffer", "let ask hand out pending trials again", "reoffer study.toml 3 4")
    sub.add_argument("ids", metavar="ID", type=int, nargs="+", help="of pending trials")


def _browsing(commands: _Commands) -> None:
    sub = commands.add("browsing.compare", "compare methods on standard problems", "compare auto cma-es --budget 200")
    sub.add_argument("methods", metavar="METHOD", nargs="+", help="names, as `stochopt list` shows them")
    sub.add_argument("--problems", nargs="+", metavar="P", help="standard problems, or study files")
    sub.add_argument(
        "--dimension", type=int, default=4, metavar="K", help="the standard problems' number of parameters (default 4)"
    )
    sub.add_argument("--budget", type=int, default=400, metavar="N", help="runs for each (default 400)")
    sub.add_argument("--seeds", type=int, default=5, metavar="N", help="repeats (default 5)")
    sub.add_argument("--plot", metavar="IMAGE", help="draw the convergence to this file")
    commands.add("browsing.catalogue", "methods, components and plugins, with their settings", "list")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    # argparse takes -1.5e-3 for an option, but not with a blank before it.
    negative = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
    return build().parse_args([f" {word}" if negative.match(word) else word for word in arguments] or ["--help"])
