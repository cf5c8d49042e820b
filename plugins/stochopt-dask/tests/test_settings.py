import socket

import pytest

import stochopt as so


def run(**settings):
    so.minimize(sum, [(0, 1)], budget=2, executor={"name": "dask", **settings}, progress=False)


def test_the_entry_point_is_found_without_importing_dask(python):
    code = "import runpy, sys, atexit; atexit.register(lambda: print('distributed' in sys.modules));"
    listed = python("-c", code + "runpy.run_module('stochopt', run_name='__main__')", "list").communicate()[0]
    assert "stochopt-dask" in listed
    assert listed.endswith("False\n")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"adress": "x"}, "Did you mean 'address'"),
        ({"address": 8786}, "address must be.*8786"),
        ({"address": ""}, "address must be"),
        ({"address": "tpc://127.0.0.1:1"}, "is no Dask address"),
        ({"connect_timeout": 0}, "connect_timeout must be"),
        ({"connect_timeout": "5s"}, "connect_timeout must be"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(so.InvalidValue, match=message):
        run(**settings)


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_without_a_scheduler_is_named(listens):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(so.StochoptError, match=f"No Dask scheduler answered at {address}"):
            run(address=address, connect_timeout=0.3)
