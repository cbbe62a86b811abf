"""Workers on a Dask cluster."""

import os
import shutil
import signal
import sys

import dask
import psutil
import pytest
from click.testing import CliRunner

from tests.kafka.broker import free_port
from tests.workers.cluster import Dask
from tests.workers.support import acting_problem, decided, gone, job_at, runs_of, undisturbed, wait_until
from twinstep.cli.main import main
from twinstep.config.loading import load_config
from twinstep.errors import ConfigError, SimulatorError, TwinstepError
from twinstep.problem import Problem
from twinstep.search.solve import solve
from twinstep.workers import WorkersAway, open_workers
from twinstep.workers.bundle import Bundle

pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    started = Dask(tmp_path_factory.mktemp("dask"))
    yield started
    started.stop()


@pytest.fixture
def scheduler(cluster):
    cluster.fill()
    return cluster.address


FILES = {
    "models/main.py": """
from pathlib import Path
import shapes

def cost(x, inputs, rng, *, table):
    from extras.late import WEIGHT
    shift = float(Path(table).read_text()) + float(Path(__file__).with_name("shift.txt").read_text())
    return WEIGHT * shapes.square(x["x"] - shift - inputs["level"].sample(3).mean())
""",
    "models/shapes.py": "def square(value):\n    return value * value\n",
    "models/median.py": """
import numpy as np

class Median:
    def fit(self, values, weights):
        return {"middle": float(np.median(values))}

    def sample(self, params, rng, n):
        return params["middle"] + rng.normal(size=n)
""",
    "models/extras/__init__.py": "",
    "models/extras/late.py": "WEIGHT = 0.7\n",
    "models/shift.txt": "1.5",
    "table.txt": "0.25",
    "password.txt": "not for the cluster",
    "twin.toml": """
simulator = "models/main.py:cost"
settings.table = "{folder}/table.txt"
decision.x = { low = 0, high = 20 }
inputs.level.family = "models/median.py:Median"
period.count = 4
workers.files = ["models/*.txt"]
kafka.group = "not for the cluster"
""",
}


@pytest.fixture
def project(tmp_path):
    for name, text in FILES.items():
        (tmp_path / "project" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "project" / name).write_text(text.replace("{folder}", str(tmp_path / "project")))
    yield tmp_path / "project"
    for name in ("shapes", "extras", "extras.late"):
        sys.modules.pop(name, None)


def test_the_simulator_its_neighbours_and_its_data_reach_the_workers(scheduler, project):
    overrides = [f"workers.scheduler={scheduler}", "policy.name=wasa", "policy.gamma=0.5"]
    problem = Problem(load_config(project / "twin.toml", overrides))
    with open_workers(problem) as workers:
        jobs = [job_at(problem, level) for level in range(4)]
        expected = [solve(problem, job).x for job in jobs]
        shutil.rmtree(project)
        futures = [workers.submit(job) for job in jobs]
        assert [future.result(timeout=120).outcome.x for future in futures] == expected
        assert list(workers.map(lambda problem, item: problem.layout.dimension + item, range(5))) == [1, 2, 3, 4, 5]
        assert workers.size == 2


def test_replay_and_study_print_what_they_print_locally(scheduler, tmp_path):
    def printed(*arguments):
        result = CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    printed("init", tmp_path)
    config, quick = tmp_path / "twinstep.toml", ["--set", "policy.gamma=10", "--set", "regret.enabled=false"]
    replay = ["replay", config, tmp_path / "stream.csv", "--set", "policy.name=wasa", *quick]
    study = ["study", config, "--policies", "wasa,resa", "--runs", 2, "--periods", 2, "--json", *quick]
    for command in (replay, [*study, "--set", "study.replications=100"]):
        assert printed(*command, "--set", f"workers.scheduler={scheduler}") == printed(*command, "--workers", 1) != ""


def test_only_what_the_simulator_needs_is_sent(project):
    overrides = ["policy.name=wasa", "policy.gamma=0.5"]
    bundle = Bundle.of(Problem(load_config(project / "twin.toml", overrides)))
    assert {str(path.relative_to(project)) for path in bundle.files} == FILES.keys() - {"password.txt", "twin.toml"}
    assert b"not for the cluster" not in bundle.tables
    with pytest.raises(ConfigError, match=r'workers\.files has "maps/\*", which matches no file'):
        Bundle.of(Problem(load_config(project / "twin.toml", [*overrides, 'workers.files=["maps/*"]'])))


def test_a_crash_is_retried_and_an_error_comes_back(scheduler, tmp_path):
    problem = acting_problem(tmp_path, {1: "segfault once", 2: "raise"}, scheduler=scheduler)
    with open_workers(problem) as workers:
        crashing, raising = (workers.submit(job_at(problem, level)) for level in (1, 2))
        assert decided(problem, 1, crashing) == undisturbed(tmp_path, 1)
        with pytest.raises(SimulatorError, match="no such queue"):
            raising.result(timeout=120)
        assert workers.failures == 1
    wait_until(lambda: all(map(gone, runs_of(tmp_path, 1) + runs_of(tmp_path, 2))))


def test_one_twin_uses_both_workers_and_outlives_the_one_that_solves_it(scheduler, tmp_path):
    problem = acting_problem(tmp_path, {1: "gate 0.05"}, runs=20, scheduler=scheduler)

    def dask_workers():
        return list(dict.fromkeys(psutil.Process(pid).ppid() for pid in dict.fromkeys(runs_of(tmp_path, 1))))

    with open_workers(problem) as workers:
        future = workers.submit(job_at(problem, 1))
        wait_until(lambda: len(dask_workers()) == 2)
        os.kill(dask_workers()[0], signal.SIGKILL)
        assert not future.done()
        (tmp_path / "gate").touch()
        assert decided(problem, 1, future) == undisturbed(tmp_path, 1, runs=20)


def test_an_absent_scheduler_is_named(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}), pytest.raises(TwinstepError, match=address):
        open_workers(acting_problem(tmp_path, scheduler=address))


def test_a_period_outlives_the_scheduler(cluster, scheduler, tmp_path):
    problem = acting_problem(tmp_path, {1: "gate 0.05"}, runs=20, scheduler=scheduler)
    with open_workers(problem) as workers:
        future = workers.submit(job_at(problem, 1))
        wait_until(lambda: runs_of(tmp_path, 1))
        cluster.stop()
        (tmp_path / "gate").touch()
        cluster.start()
        cluster.fill()
        assert decided(problem, 1, future) == undisturbed(tmp_path, 1, runs=20)


def test_a_scheduler_that_stays_away_is_told_from_a_failing_simulator(cluster, scheduler, tmp_path):
    problem = acting_problem(tmp_path, scheduler=scheduler)
    with open_workers(problem) as workers, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        workers._client._timeout = 0.2  # how long the open client tries to reconnect by itself
        cluster.stop()
        try:
            with pytest.raises(WorkersAway, match=scheduler):
                workers.submit(job_at(problem, 1)).result(timeout=120)
        finally:
            cluster.start()
