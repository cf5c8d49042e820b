"""A small case with a known answer, and the real command."""

import json
import os
import subprocess
import sys
import sysconfig

import pytest

TIMES = (0.5, 1, 2, 3, 5, 8)
MODEL = """\
import math
size, rate, twin, base = map(float, open("model.in").read().split()[1::2])
with open("model.out", "w") as out:
    print("RESULTS", file=out)
    for t in (0.5, 1, 2, 3, 5, 8):
        print(t, repr(size * math.exp(-rate * t) + twin * t + base), file=out)
"""
TEMPLATE = "ptf ~\n" + "".join(f"{name} ~{name:^22}~\n" for name in ("size", "rate", "twin", "base"))
INSTRUCTIONS = "pif ~\n~RESULTS~\n" + "".join(f"l1 !dum! !y{i}!\n" for i in range(6))
COMMAND = f'"{sys.executable}" -I -S model.py'
# The model sees 2 size + 1, and twin is tied at half the rate.
ANSWER = {"size": 2.0, "rate": 0.4, "twin": 0.2, "base": 0.25}
OBSERVED = [5 * 2.718281828459045 ** (-0.4 * t) + 0.2 * t + 0.25 for t in TIMES]
CONTROL = (
    """\
pcf
* control data
restart estimation
4 6 1 0 1
1 1 single point 1 0 0
10.0 -3.0 0.3 0.03 10
10.0 10.0 0.001
0.1
30 0.005 4 4 0.005 4
1 1 1
* parameter groups
all relative 0.01 0.0 switch 2.0 parabolic
* parameter data
size none relative 1.0 0.0 10.0 all 2.0 1.0 1
rate log factor 1.0 0.01 10.0 all 1.0 0.0 1
twin tied factor 0.5 0.01 10.0 all 1.0 0.0 1
base fixed factor 0.25 0.01 10.0 all 1.0 0.0 1
twin rate
* observation groups
level
* observation data
"""
    + "".join(f"y{i} {value!r} 1.0 level\n" for i, value in enumerate(OBSERVED))
    + f"""\
* model command line
{COMMAND}
* model input/output
model.tpl model.in
model.ins model.out
"""
)
ENVIRONMENT = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
IS_WINDOWS = sys.platform == "win32"
needs_sh = pytest.mark.skipif(IS_WINDOWS, reason="it is about sh, and Windows uses cmd.exe")
needs_cmd = pytest.mark.skipif(not IS_WINDOWS, reason="it is about cmd.exe, which only Windows has")


def write_case(folder):
    files = {"case.pst": CONTROL, "model.py": MODEL, "model.tpl": TEMPLATE, "model.ins": INSTRUCTIONS}
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "case.pst"


def edit(path, old, new):
    """An empty `old` appends."""
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1) if old else text + new, encoding="utf-8")


def python(code):
    """A command line that means the same to both shells."""
    return f'"{sys.executable}" -I -S -c "{code}"'


def shell(folder, lines, status=0):
    """Each line in the platform's shell. Gives all that they printed."""
    out = err = ""
    for line in lines.strip().splitlines():
        done = subprocess.run(
            line.strip(), shell=True, cwd=folder, env=ENVIRONMENT, capture_output=True, errors="replace"
        )
        assert done.returncode == status, done.stdout + done.stderr
        out, err = out + done.stdout, err + done.stderr
    assert "Traceback" not in err
    return subprocess.CompletedProcess(lines, status, out, err)


def result_of(folder, line):
    return json.loads(shell(folder, f"{line} --json").stdout)
