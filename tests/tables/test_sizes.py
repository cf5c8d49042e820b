"""Work in proportion to a table's size, and refusals before any of it is parsed."""

import sys

import numpy as np
import pytest
from table_reading import both_ways

import stochopt as so
from stochopt.core import limits
from stochopt.simulator.outputs import Output


def operations(monkeypatch, work):
    """Calls, and comparisons of columns' places: a search through a list of those makes no call of its own."""
    count = 0

    class Place(int):
        __hash__ = int.__hash__

        def __eq__(self, other):  # being Python, it is counted as a call
            return int(self) == other

    def counted_enumerate(items, start=0):
        return ((Place(place), item) for place, item in enumerate(items, start))

    def count_call(*_):
        nonlocal count
        count += 1

    for name, module in list(sys.modules.items()):
        if name.startswith("stochopt.tables."):
            monkeypatch.setattr(module, "enumerate", counted_enumerate, raising=False)
    earlier = sys.getprofile()
    sys.setprofile(count_call)
    try:
        work()
    finally:
        sys.setprofile(earlier)
    return count


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize("has_header", [False, True])
def test_a_row_takes_work_in_proportion_to_its_values(monkeypatch, separator, has_header):
    def cost(count):
        header = separator.join(f"c{n}" for n in range(count)) + "\n" if has_header else ""
        data = (header + separator.join(["1.250"] * count)).encode()
        return operations(monkeypatch, lambda: Output({}).parse(data, "out"))

    assert cost(800) < 4.4 * cost(200)


@pytest.mark.long
def test_a_row_of_32_000_values():
    values = np.random.default_rng(1).normal(size=32_000)
    assert np.array_equal(Output({}).parse(" ".join(map(repr, values.tolist())).encode(), "out").values, values)


@both_ways
@pytest.mark.parametrize(("above", "below"), [(b"", b""), (b"y\n", b"\n1\n")])
def test_a_line_just_past_the_limit_is_refused_unparsed(read, monkeypatch, above, below):
    monkeypatch.setattr("stochopt.tables.layout.find_separator", None)
    with pytest.raises(so.InvalidValue, match="line longer than the limit of 64 MB"):
        read(above + b"1" * (limits.LINE_BYTES + 20) + below, 1)


@both_ways
def test_a_line_of_exactly_the_limit_is_read(read, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 2**21)
    assert read(b"y\n1\n" + b" " * (2**21 - 1) + b"2\n3\n") == [1, 2, 3]


@both_ways
@pytest.mark.parametrize("cell", [b"1 ", b"1,"])
def test_a_row_of_too_many_cells_is_refused_unparsed(read, monkeypatch, cell):
    monkeypatch.setattr("stochopt.tables.layout.find_separator", None)
    with pytest.raises(so.InvalidValue, match="line 1, has more cells than the limit of 2,000,000"):
        read(cell * (limits.OBSERVATIONS + 1), 1)
