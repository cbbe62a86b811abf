import os
import signal
import subprocess
import sys
from concurrent.futures import CancelledError

import pytest

from tests.conftest import ROOT
from tests.workers.support import acting_problem, decided, gone, job_at, runs_of, undisturbed, wait_until
from twinstep.errors import SimulatorError
from twinstep.workers import open_workers


def test_a_worker_that_segfaults_is_killed_or_hangs_is_replaced_and_the_period_retried(tmp_path):
    problem = acting_problem(tmp_path, {1: "segfault once", 2: "kill once", 3: "hang once"}, timeout="2s")
    with open_workers(problem, 2) as workers:
        futures = {level: workers.submit(job_at(problem, level)) for level in (1, 2, 3, 4)}
        for level, future in futures.items():
            assert decided(problem, level, future) == undisturbed(tmp_path, level)
        assert workers.failures == 3


def test_a_twin_that_always_crashes_fails_alone(tmp_path):
    problem = acting_problem(tmp_path, {1: "segfault", 2: "gate 0.05"}, runs=20, retries=1)
    with open_workers(problem, 1) as workers:
        interrupted = workers.submit(job_at(problem, 2))
        crashing = workers.submit(job_at(problem, 1))
        wait_until(lambda: workers.failures)
        (tmp_path / "gate").touch()
        with pytest.raises(SimulatorError, match=r"2 times in period 1 of twin 'twin 1'.*SIGSEGV"):
            crashing.result(timeout=120)
        assert decided(problem, 2, interrupted) == undisturbed(tmp_path, 2, runs=20)
        assert workers.failures == 2


def test_the_timeout_ends_a_hang_but_not_a_long_period(tmp_path):
    problem = acting_problem(tmp_path, {1: "hang", 2: "sleep 0.2"}, timeout=1.5, retries=0)
    with open_workers(problem, 2) as workers:
        wait_until(lambda: len(workers.idle) == 2)
        hanging, long = (workers.submit(job_at(problem, level)) for level in (1, 2))
        with pytest.raises(SimulatorError, match=r"no replication in 1\.5 s.*workers\.timeout"):
            hanging.result(timeout=120)
        assert long.result(timeout=120).seconds > 3


@pytest.mark.parametrize("victim", [0, 1], ids=["solving", "helping"])
def test_either_worker_of_a_shared_batch_can_be_killed(tmp_path, victim):
    problem = acting_problem(tmp_path, {1: "gate 0.05"}, runs=20)
    with open_workers(problem, 2) as workers:
        wait_until(lambda: len(workers.idle) == 2)
        future = workers.submit(job_at(problem, 1))
        wait_until(lambda: len(set(runs_of(tmp_path, 1))) == 2)
        os.kill(list(dict.fromkeys(runs_of(tmp_path, 1)))[victim], signal.SIGKILL)
        (tmp_path / "gate").touch()
        assert decided(problem, 1, future) == undisturbed(tmp_path, 1, runs=20)
        wait_until(lambda: workers.failures == 1)


def test_an_idle_worker_ignores_ctrl_c_and_its_death_costs_no_attempt(tmp_path):
    problem = acting_problem(tmp_path, retries=0)
    with open_workers(problem, 1) as workers:
        workers.submit(job_at(problem, 1)).result()
        pid = runs_of(tmp_path, 1)[0]
        os.kill(pid, signal.SIGINT)
        workers.submit(job_at(problem, 2)).result()
        assert set(runs_of(tmp_path, 2)) == {pid}
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: workers.failures == 1)
        assert decided(problem, 3, workers.submit(job_at(problem, 3))) == undisturbed(tmp_path, 3)


def test_closing_abandons_running_and_waiting_periods(tmp_path):
    problem = acting_problem(tmp_path, {1: "hang"})
    with open_workers(problem, 1) as workers:
        futures = [workers.submit(job_at(problem, level)) for level in (1, 2)]
        (pid,) = wait_until(lambda: runs_of(tmp_path, 1))
    assert gone(pid)
    for future in futures:
        with pytest.raises(CancelledError):
            future.result(timeout=0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends an orphan that is stuck in C")
def test_a_stuck_worker_dies_with_a_killed_parent(tmp_path):
    script = f"""
from pathlib import Path
from tests.workers.support import acting_problem, job_at
from twinstep.workers import open_workers
problem = acting_problem(Path({str(tmp_path)!r}), {{1: "hang"}})
open_workers(problem, 1).submit(job_at(problem, 1)).result()
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT) as parent:
        try:
            (pid,) = wait_until(lambda: runs_of(tmp_path, 1))
        finally:
            parent.kill()
    wait_until(lambda: gone(pid))


def test_slow_imports_are_not_a_hang(tmp_path):
    for number in range(10):
        (tmp_path / f"library_{number}.py").write_text("import time\ntime.sleep(0.3)")
    problem = acting_problem(tmp_path, {1: "import"}, timeout=1.5, retries=0)
    with open_workers(problem, 1) as workers:
        assert workers.submit(job_at(problem, 1)).result().seconds > 3
