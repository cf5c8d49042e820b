"""The commands and their flags. A handler's module is imported only when it is needed."""

import argparse
import re
from collections.abc import Sequence

from .. import __version__


def build() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "stochopt", description="Optimise and calibrate slow black boxes.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"stochopt {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, handler: str, about: str, study: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        sub.set_defaults(handler=handler)
        if study:
            sub.add_argument("file", metavar="STUDY", help="the study file")
        return sub

    def json_flag(sub: argparse.ArgumentParser) -> None:
        sub.add_argument("--json", dest="as_json", action="store_true", help="print one JSON object")

    sub = command("demo", "running.demo", "write the bundled example to DIR and run it", study=False)
    sub.add_argument("folder", metavar="DIR", nargs="?", default="stochopt-demo")
    command("check", "checking.check", "validate a study, and show what one run of the simulator gives")
    sub = command("run", "running.run", "run a study; running it again resumes")
    sub.add_argument("--workers", type=int, metavar="N", help="runs at once")
    sub.add_argument("--budget", type=int, metavar="N", help="runs in all")
    sub.add_argument("--executor", metavar="NAME", help="a registered executor, such as dask")
    json_flag(sub)
    sub = command("ask", "driving.ask", "hand out trials, one JSON object a line")
    sub.add_argument("-n", type=int, default=1, help="at most this many (default 1)")
    sub = command("tell", "driving.tell", "report a trial's result")
    sub.add_argument("id", metavar="ID", type=int)
    sub.add_argument("values", metavar="VALUE", nargs="*", help="the value, or a calibration's predictions")
    sub.add_argument(
        "--file", dest="output", metavar="OUTPUT", help="read them from a run's output file or folder"
    )
    sub.add_argument("--failed", metavar="REASON", help="the run gave no result")
    sub.add_argument("--constraints", nargs="+", metavar="G", help="the simulator's constraints, met if <= 0")
    command("pending", "driving.pending", "list the trials that have not come back")
    sub = command("reoffer", "driving.reoffer", "let ask hand out pending trials again")
    sub.add_argument("ids", metavar="ID", type=int, nargs="+")
    json_flag(command("status", "reading.status", "show the answer so far"))
    command("export", "reading.export", "write all trials as CSV").add_argument("target", metavar="CSV")
    command("report", "reading.report", "write one self-contained HTML page").add_argument(
        "target", metavar="HTML"
    )
    sub = command(
        "profile", "running.profile", "state the cost of profile-likelihood intervals, or find them"
    )
    sub.add_argument("--run", dest="spend", action="store_true", help="spend the runs")
    sub.add_argument("--level", type=float, default=0.95)
    sub = command("compare", "browsing.compare", "compare methods on standard problems", study=False)
    sub.add_argument("methods", metavar="METHOD", nargs="+")
    sub.add_argument("--problems", nargs="+", metavar="P", help="standard problems, or study files")
    sub.add_argument("--dimension", type=int, default=4, metavar="K")
    sub.add_argument("--budget", type=int, default=400, metavar="N")
    sub.add_argument("--seeds", type=int, default=5, metavar="N")
    sub.add_argument("--plot", metavar="IMAGE", help="draw the convergence to this file")
    command("list", "browsing.catalogue", "methods, components and plugins, with their settings", study=False)
    return parser


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    # argparse takes -1.5e-3 for an option, but not with a blank before it.
    negative = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
    return build().parse_args(
        [f" {word}" if negative.match(word) else word for word in arguments] or ["--help"]
    )
