"""Runs the README's three SLURM recipes on a one-node cluster, with jobs that expire in mid-study.

    python tests/on_slurm.py

The cluster listens on loopback only, but has no authentication: any local user could start a job as root. So use a
throwaway machine. pytest does not collect this file.
"""

import contextlib
import math
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

import stochopt as so

README = (Path(__file__).parents[1] / "README.md").read_text()
RECIPES = dict(re.findall(r'```\w+ title="(.+?)"\n(.*?)```', README, re.S))
PATIENCE = 600  # seconds; only so that a stall cannot last for ever
TRUTH = {"a": 3.0, "k": 0.7}
TIMES = [0.5, 1, 1.5, 2, 3, 4]
LOOPBACK = (
    'interface="lo", scheduler_options={"dashboard_address": "127.0.0.1:0"}, '
    'worker_extra_args=["--dashboard-address", "127.0.0.1:0"], '
)
EDITS = {
    "08:00:00": "00:01:00",  # SLURM's shortest wall time
    "jobs = 20": "jobs = 2",
    "budget=400": "budget=32",
    "budget = 400": "budget = 32",
    "SLURMCluster(": f"SLURMCluster({LOOPBACK}",
}
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
SlurmUser=root
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=normal Nodes={host} Default=YES State=UP
"""
# It logs its own starts and ends. The starts that are chosen hang until their job expires.
SOLVER = """#!{python} -S
import fcntl, math, os, sys, time
a, k = map(float, open(sys.argv[1]).read().split())
with open({starts!r}, "a+") as log:
    fcntl.flock(log, fcntl.LOCK_EX)
    print(os.environ["SLURM_JOB_ID"], a, k, file=log)
    log.seek(0)
    number = len(log.readlines())
if number in {hanging}:
    time.sleep(3600)
for t in {times}:
    print(a * math.exp(-k * t))
with open({ends!r}, "a") as log:
    print(a, k, file=log)
"""


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.5)


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


@contextlib.contextmanager
def slurm(folder):
    host = socket.gethostname().partition(".")[0]
    if socket.gethostbyname(host) != "127.0.0.1":  # the daemons listen at the address of this name
        sys.exit(f"The name {host} must stand for 127.0.0.1 in /etc/hosts.")
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder, ports=free_ports()))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    with contextlib.ExitStack() as stack:
        for name in ("slurmctld", "slurmd"):
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            # A session of its own keeps it through Ctrl-C, to end the jobs.
            daemon = subprocess.Popen([name, "-D"], stdout=log, stderr=log, start_new_session=True)
            stack.enter_context(daemon)
            stack.callback(daemon.terminate)
        wait_until(lambda: output_of("sinfo", "--noheader", "--format=%T") == "idle")
        stack.callback(wait_until, lambda: not output_of("squeue", "--noheader"))
        stack.callback(output_of, "scancel", "--partition=normal")
        yield


def listening():
    """The addresses at which the processes that know of this cluster listen."""
    found = set()
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.environ().get("SLURM_CONF") == os.environ["SLURM_CONF"]:
                found |= {each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"}
    return found


def lay_out(folder, hanging):
    folder.mkdir()
    for name, text in RECIPES.items():
        for old, new in EDITS.items():
            text = text.replace(old, new)
        (folder / name).write_text(text)
    logs = {name: str(folder / name) for name in ("starts", "ends")}
    (folder / "solver").write_text(SOLVER.format(python=sys.executable, hanging=hanging, times=TIMES, **logs))
    (folder / "solver").chmod(0o755)
    (folder / "case.tpl").write_text("{{a}} {{k}}\n")
    (folder / "measured.txt").write_text("".join(f"{TRUTH['a'] * math.exp(-TRUTH['k'] * t)}\n" for t in TIMES))


def calibrate(folder, hanging, *command):
    lay_out(folder, hanging)
    path = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
    began, addresses = time.monotonic(), set()
    with (folder / "log").open("w") as log:
        driver = subprocess.Popen(command, cwd=folder, env=os.environ | {"PATH": path}, stdout=log, stderr=log)
    try:
        wait_until(lambda: addresses.update(listening()) or driver.poll() is not None)
    finally:
        driver.kill()
    assert addresses == {"127.0.0.1"}, addresses
    runs = check(folder, hanging)
    return f"{folder.name}: {runs} runs, {len(hanging)} more cut off, {time.monotonic() - began:.0f} s"


def check(folder, hanging):
    study = so.Study.open(folder / "study.db")
    starts, ends = ((folder / name).read_text().splitlines() for name in ("starts", "ends"))
    assert {trial.status for trial in study.trials} == {"done"}, study.trials
    assert sorted(ends) == sorted(f"{trial.x['a']} {trial.x['k']}" for trial in study.trials)
    assert len(starts) == len(ends) + len(hanging)
    for number in hanging:
        job, point = starts[number - 1].split(maxsplit=1)
        assert "JobState=TIMEOUT" in output_of("scontrol", "show", "job", job)
        assert point in ends
    assert all(math.isclose(study.result().x[name], TRUTH[name], rel_tol=1e-4) for name in TRUTH)
    return len(ends)


def main():
    missing = [name for name in ("slurmctld", "slurmd", "sbatch", "jq") if not shutil.which(name)]
    if missing or os.geteuid():
        sys.exit("Run this as root, after `apt-get install slurmctld slurmd slurm-client jq`.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the daemons are stopped
    folder = Path(tempfile.mkdtemp(prefix="stochopt-slurm-"))
    print(f"Working in {folder}, which is kept if a check fails.", flush=True)
    os.environ["TMPDIR"] = str(folder)  # a run that is cut off leaves its folder
    with ThreadPoolExecutor(3) as pool, slurm(folder):
        ways = [
            # Both jobs expire, and so do their replacements, while they make the same two runs.
            pool.submit(calibrate, folder / "dask", [5, 6, 7, 8], sys.executable, "fit.py"),
            pool.submit(calibrate, folder / "one-job", [6], "sbatch", "--wait", "job.sh"),
            pool.submit(calibrate, folder / "array", [6], "bash", "drive.sh"),
        ]
        for way in ways:
            print(way.result(), flush=True)
    assert "has no workers" in (folder / "dask" / "log").read_text()
    print("No run was lost, repeated after it finished, or booked as failed.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
