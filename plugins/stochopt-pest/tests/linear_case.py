"""A linear case for ensembles, whose model is quick: it gives back the parameters that it gets."""

import numpy as np
from cases import IS_WINDOWS

# The name, transform, start, bounds and group of each parameter.
ROWS = [
    "a log factor 10.0 0.1 1000.0 one",
    "b none relative 2.0 -38.0 42.0 one",
    "c log factor 1.0 1e-4 1e4 two",
    "d none relative 5.0 -15.0 25.0 two",
    "twin tied factor 1.0 -99 99 two",
    "still fixed factor 0.25 0.01 10.0 two",
]
NAMES = [row.split()[0] for row in ROWS]
FREE = NAMES[:4]
IS_LOG = np.array([True, False, True, False])
START = np.array([10.0, 2.0, 1.0, 5.0])
OBSERVATIONS = ["o_a 12.0 0.0 later", "o_b 3.0 2.0 seen", "o_c 1.0 0.0 seen", "o_d 4.0 0.5 seen"]
OBSERVATIONS += ["o_twin 0.0 0.0 unseen", "o_still 0.0 0.0 unseen"]


def write_linear_case(folder, rows=ROWS, observations=OBSERVATIONS, ties="twin b\n"):
    """Each observation o_NAME is the parameter NAME, and they come in the parameters' order."""
    names, observed = ([row.split()[0] for row in each] for each in (rows, observations))
    folder.mkdir(exist_ok=True)
    (folder / "model.tpl").write_text("ptf ~\n" + "".join(f"~{name:^24}~\n" for name in names))
    (folder / "model.ins").write_text("pif ~\n" + "".join(f"l1 !{name}!\n" for name in observed))
    (folder / "case.pst").write_text(
        "pcf\n* control data keyword\npestmode estimation\n* parameter data\n"
        + "".join(f"{row} 1.0 0.0 1\n" for row in rows)
        + f"{ties}* observation data\n"
        + "".join(f"{row}\n" for row in observations)
        + f"* model command line\n{'copy' if IS_WINDOWS else 'cp'} model.in model.out\n"
        + "* model input\nmodel.tpl model.in\n* model output\nmodel.ins model.out\n++forecasts(o_a)\n"
    )
    return folder / "case.pst"


def write_large_case(folder, count=1001):
    rows = [f"p{i} none relative 0.0 -2.0 2.0 all" for i in range(count)]
    return write_linear_case(folder, rows, ["o_p0 0.5 5.0 seen", "o_p1 -0.5 5.0 seen"], ties="")
