import itertools

import netCDF4
import numpy as np
import pytest


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write():
    """Writes a NetCDF file. Each variable is (dimensions, values as stored) or (dimensions, values, attributes)."""

    def write(variables, name="a.nc", kind="NETCDF4", unlimited=(), **options):
        with netCDF4.Dataset(name, "w", format=kind) as file:
            for path, (dims, values, *rest) in variables.items():
                dims, values, attributes = dims.split(), np.asarray(values), dict(*rest)
                for dim, length in zip(dims, values.shape):
                    if dim not in file.dimensions:
                        file.createDimension(dim, None if dim in unlimited else length)
                dtype = str if values.dtype.kind == "U" else values.dtype
                fill = attributes.pop("_FillValue", None)
                variable = file.createVariable(path, dtype, dims, fill_value=fill, **options)
                variable.set_auto_maskandscale(False)
                variable.setncatts(attributes)
                variable[tuple(map(slice, values.shape)) or ...] = values
        return name

    return write


@pytest.fixture
def q(write):
    """The values in a.nc, by time, basin and depth."""
    q = np.random.default_rng(1).normal(size=(5, 3, 2))
    write(
        {
            "time": ("time", np.arange(5.0), {"units": "days since 2020-02-27"}),
            "basin": ("basin", ["upper", "middle", "lower"]),
            "code": ("basin", ["007", "008", "009"]),
            "gauge": ("basin", [2**60 + 1, 2**60 + 2, 2**60 + 3]),
            "depth": ("depth", np.float32([0.1, 0.3])),
            "q": ("time basin depth", q),
            "h": ("depth basin time", 2 * q.T),
            "error": ("basin", [0.1, 0.2, 0.3]),
            "total": ("", 4.5),
        }
    )
    return q


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    """A study that is given no seed gets the same one each time that its test runs."""
    monkeypatch.setattr("stochopt.engine.problem._fresh_seed", itertools.count(1).__next__)
