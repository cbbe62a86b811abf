"""A simulator that misbehaves on request, and the jobs to run it on."""

import time
from pathlib import Path

import psutil

from twinstep.search.solve import solve
from twinstep.tracker import Tracker
from twinstep.twin import problem_from

# A twin's level (its input's mean) picks its behaviour, so that twins can differ under one config.
SIMULATOR = """
import ctypes, os, signal, time
from pathlib import Path

def cost(x, inputs, rng, *, folder, acts):
    level = round(inputs["level"].params["mean"])
    with open(Path(folder, f"runs-{level}"), "a") as runs:
        print(os.getpid(), file=runs)
    act = acts.get(str(level), "")
    if "once" in act:
        try:
            Path(folder, f"acted-{level}").touch(exist_ok=False)
        except FileExistsError:
            act = ""
    if "segfault" in act:
        ctypes.string_at(0)
    if "kill" in act:
        os.kill(os.getpid(), signal.SIGKILL)
    if "hang" in act:
        ctypes.PyDLL(None).sleep(1000)  # holds the interpreter's lock
    if "import" in act:
        for number in range(10):
            __import__(f"library_{number}")
    if "raise" in act:
        raise ValueError("no such queue")
    if "gate" in act and not Path(folder, "gate").exists():
        time.sleep(float(act.split()[-1]))
    while "meet" in act and len({pid for runs in Path(folder).glob("runs-*") for pid in runs.read_text().split()}) < 2:
        time.sleep(0.01)  # until a second process has run a replication
    if "sleep" in act:
        time.sleep(float(act.split()[-1]))
    return (x["x"] - inputs["level"].sample(3).mean()) ** 2 + rng.normal()
"""


def acting_problem(folder, acts=None, *, runs=1, **workers):
    """Each step is one batch of 2 * `runs` replications."""
    (folder / "acting.py").write_text(SIMULATOR)
    config = {
        "settings": {"folder": str(folder), "acts": {str(level): act for level, act in (acts or {}).items()}},
        "decision": {"x": {"low": 0, "high": 20}},
        "inputs": {"level": {"family": "normal"}},
        "policy": {"name": "wasa", "gamma": 0.5},
        "gradient": {"method": "spsa", "s0": runs},
        "regret": {"enabled": False},
        "workers": workers,
    }
    return problem_from(f"{folder / 'acting.py'}:cost", config)


def tracker_at(problem, level):
    """A twin whose period takes 8 steps."""
    tracker = Tracker(problem, f"twin {level}")
    for offset in (-0.2, -0.1, 0.1, 0.2):
        tracker.offer(problem.parser.parse({"level": level + offset}))
    return tracker


def job_at(problem, level):
    return tracker_at(problem, level).job()


def decided(problem, level, future):
    return tracker_at(problem, level).settle(future.result(timeout=120).outcome).to_json()


def undisturbed(folder, level, runs=1):
    """The decision of a plain `solve` in this process, with a simulator that behaves."""
    (calm := folder / "calm").mkdir(exist_ok=True)
    problem = acting_problem(calm, runs=runs)
    return tracker_at(problem, level).settle(solve(problem, job_at(problem, level))).to_json()


def runs_of(folder, level):
    """The process id of each replication so far."""
    path = Path(folder, f"runs-{level}")
    return [int(pid) for pid in path.read_text().split()] if path.exists() else []


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
