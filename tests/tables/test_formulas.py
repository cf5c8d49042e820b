"""An output that is a formula of its columns."""

from pathlib import Path

import numpy as np
import pytest
from support import script

import stochopt as so
from stochopt.core import formulas
from stochopt.tables.formulas import ColumnFormula
from stochopt.tables.reading import Reading

TABLE = "t,Q,base flow,e\n1,0.5,2,3\n2,0.25,4,0"


def read(formula, **more):
    return so.Simulator(script(f"print({TABLE!r})"), output={"formula": formula, **more})({})


@pytest.mark.parametrize("function", formulas._FUNCTIONS)
def test_each_function_gives_for_a_column_what_it_gives_for_a_number(function):
    text = f"{function}(a)" if formulas._FUNCTIONS[function][1] == 1 else f"{function}(a, 0.4)"
    values = [0.3, 2.5, -0.7]
    expected = [formulas.value_of(formulas.parse(text, "a", ""), {"a": value}) for value in values]
    assert ColumnFormula(text).of({"a": Reading(np.array(values))}).values == pytest.approx(expected, nan_ok=True)


def test_a_formula_is_worked_out_for_each_row():
    keys, values = read("1000 * Q + `base flow` / e", key_column="t")
    assert keys.tolist() == [1, 2] and values == pytest.approx([500 + 2 / 3, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"formula": "2 * flow"}, "flow"),
        ({"formula": "2 * pi"}, "names no column"),
        ({"formula": "__import__('os')"}, "Unknown function"),
        ({"formula": "Q", "column": "Q"}, "one of column, formula"),
        ({"formula": 3}, "must be a text"),
    ],
)
def test_a_formula_that_cannot_be_read_is_refused(settings, cause):
    with pytest.raises(so.StochoptError, match=cause):
        read(**settings)


def test_another_formula_of_the_same_columns_costs_no_run():
    Path("wells.csv").write_text("well,t,h\nn,1,3\nn,2,5\ns,1,6\ns,2,10\n")
    Path("model.py").write_text(
        "import sys\nopen(sys.argv[2], 'a').write('.')\na = float(sys.argv[1])\nprint('well,t,rise,base')\n"
        "for well, size in (('s', 2), ('n', 1)):\n    for t in (1, 2):\n"
        "        print(well, t, a * size * t, size, sep=',')\n"
    )

    def run(output):
        Path("s.toml").write_text(
            f"""parameters = {{ a = [0, 5] }}
            observations = {{ file = "wells.csv", column = "h", by = "well", key = "t", output = {output} }}
            [simulator]
            command = ["{{{{python}}}}", "-I", "-S", "model.py", "{{{{a}}}}", '{Path("calls").absolute()}']
            files = ["model.py"]"""
        )
        return so.Case.read("s.toml").run(budget=3, seed=1, revise=True, progress=False).trials[0]

    a = run('{ formula = "rise + base" }').x["a"]
    assert run('{ formula = "rise - 3 * base" }').predictions == pytest.approx([a - 3, 2 * a - 3, 2 * a - 6, 4 * a - 6])
    assert run('{ column = "base" }').predictions.tolist() == [1, 1, 2, 2]
    assert Path("calls").read_text() == "..."
