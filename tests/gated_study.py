"""A real `stochopt run` of a calibration, whose runs finish only when the test lets them."""

import json
import os
import subprocess
from pathlib import Path

from support import STOCHOPT, script, wait_until

MODEL = """
import os, sys, time
a, b, gate = float(sys.argv[1]), float(sys.argv[2]), os.environ["GATE"]
number = len(os.listdir(gate + "/began"))
open(f"{gate}/began/{number}", "w").close()
while not (os.path.exists(f"{gate}/{number}") or os.path.exists(f"{gate}/open")):
    time.sleep(0.01)
if os.path.exists(f"{gate}/{number}") and (complaint := open(f"{gate}/{number}").read()):
    sys.exit(complaint)
print("t y")
for t in range(6):
    print(t, a * 2.718 ** (-b * t))
"""


class Gated:
    def __init__(self, budget):
        self._gate, self._finished, self.loop = Path("gate").absolute(), 0, None
        (self._gate / "began").mkdir(parents=True)
        Path("measured.csv").write_text("t,y\n0,3.1\n1,1.8\n2,1.1\n3,0.7\n4,0.38\n5,0.26\n")
        Path("study.toml").write_text(
            f"""{f"budget = {budget}" if budget else ""}
seed = 1
[parameters]
a = [0, 5]
b = [0, 2]
[simulator]
command = {json.dumps(script(MODEL, "{{a}}", "{{b}}"))}
output = {{ column = "y" }}
[observations]
file = "measured.csv"
column = "y"
key = "t"
"""
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.open()
        if self.loop:
            self.kill()

    def start(self, *command):
        """Returns once a run is under way."""
        self._finished = self._begun()
        arguments = [*STOCHOPT, *(command or ("run", "study.toml"))]
        environment = os.environ | {"GATE": str(self._gate)}
        self.loop = subprocess.Popen(arguments, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(lambda: self._begun() > self._finished)

    def _begun(self):
        return len(list((self._gate / "began").iterdir()))

    def let_finish(self, count, complaint=""):
        """With a complaint, they fail. Returns once the next run is under way."""
        for number in range(self._finished, self._finished + count):
            (self._gate / "next").write_text(complaint)
            (self._gate / "next").rename(self._gate / str(number))
        self._finished += count
        wait_until(lambda: self._begun() > self._finished)

    def open(self):
        (self._gate / "open").touch()

    def close(self):
        (self._gate / "open").unlink()

    def run_to_the_end(self):
        self.open()
        assert self.loop.wait(60) == 0
        self.close()

    def kill(self):
        self.loop.kill()
        self.loop.wait()
