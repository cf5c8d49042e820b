"""Discovery, with packages that pip has really installed."""

import os
import subprocess
import sys
import types
import zipfile

import pytest
from support import STOCHOPT

import stochopt as so
from stochopt.core.registry import registry

HOOK = "import stochopt as so\n@so.hookimpl\ndef {}:\n    return {}\n"
PLUGINS = {
    "good": HOOK.format("stochopt_methods()", "{'wander': lambda n=1: so.Method(seeds=so.seeds.Halton(n))}"),
    "crashing": "raise RuntimeError('no licence')",
    "misspelt": HOOK.format("stochopt_method()", "{}"),
    "clashing": HOOK.format("stochopt_methods()", "{'zigzag': dict}"),
    "demanding": HOOK.format("stochopt_methods(config)", "{}"),
    "raising": HOOK.format("stochopt_course_shapes()", "1 / 0"),
}


def wheel(name, source):
    path, info = f"{name}-1.0-py3-none-any.whl", f"{name}-1.0.dist-info"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(f"{name}.py", source)
        archive.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(f"{info}/entry_points.txt", f"[stochopt]\nplugin = {name}\n")  # all share one entry's name
        archive.writestr(f"{info}/RECORD", "")
    return path


@pytest.mark.long
def test_faulty_plugins_are_listed_and_harm_no_other():
    pytest.importorskip("pip")
    wheels = [wheel(name, source) for name, source in PLUGINS.items()]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--no-index", "--no-compile", "--target", "site", *wheels],
        check=True,
        capture_output=True,
    )

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": os.path.abspath("site")}
        return subprocess.run(
            [*STOCHOPT, *arguments], env=environment, capture_output=True, text=True, check=True
        ).stdout

    listing = run("list")
    faults = dict(
        line.removeprefix("Fault in ").split(": ", 1) for line in listing.splitlines() if line.startswith("Fault")
    )
    assert faults.keys() == PLUGINS.keys() - {"good"} and "[good]" in listing
    assert "no licence" in faults["crashing"] and "Did you mean 'stochopt_methods'" in faults["misspelt"]
    assert "'zigzag' is ignored" in faults["clashing"] and "ZeroDivisionError" in faults["raising"]
    assert "refused" not in run("compare", "wander", "zigzag", "--budget", "20", "--seeds", "1")


def module(source):
    plugin = types.ModuleType("by_hand")
    exec(source, vars(plugin))
    return plugin


def test_a_plugin_registered_by_hand_is_stored_by_name():
    plugin = module(
        "class Corner:\n    def __init__(self, share=0.0):\n        self.share = share\n"
        "    def draw(self, search):\n        return (search.low + self.share * search.width)[None]\n"
        + HOOK.format("stochopt_seed_distributions()", "{'corner': Corner}")
    )
    so.register(plugin)
    try:
        so.Study([(0, 8)], method={"seeds": {"name": "corner", "share": 0.25}}, path="study.db")
        assert so.Study.open("study.db").ask().x == [2]
    finally:
        registry().remove(plugin)
    with pytest.raises(ValueError, match="Unknown seed distribution 'corner'"):
        so.Study.open("study.db").ask()


@pytest.mark.parametrize("name", ["misspelt", "clashing", "demanding", "raising"])
def test_by_hand_a_fault_is_an_error(name):
    with pytest.raises(so.InvalidValue):
        so.register(module(PLUGINS[name]))
    assert "by_hand" not in registry().packages.values() and isinstance(so.method("zigzag"), so.Method)
