import json
import os
import time

import pytest
from threadpoolctl import threadpool_info

from tests.workers.support import acting_problem, decided, gone, job_at, runs_of, undisturbed, wait_until
from twinstep import batched
from twinstep.errors import SimulatorError
from twinstep.search.solve import solve
from twinstep.twin import problem_from
from twinstep.workers import open_workers


def test_twins_side_by_side_decide_as_one_process_does(tmp_path):
    problem = acting_problem(tmp_path, dict.fromkeys(range(6), "meet"))
    with open_workers(problem, 2) as workers:
        wait_until(lambda: len(workers.idle) == 2)
        futures = [workers.submit(job_at(problem, level)) for level in range(6)]
        found = [decided(problem, level, future) for level, future in enumerate(futures)]
    assert found == [undisturbed(tmp_path, level) for level in range(6)]
    processes = {pid for level in range(6) for pid in runs_of(tmp_path, level)}
    assert len(processes) == 2
    assert all(map(gone, processes))


def test_one_slow_twin_spreads_its_batches_and_runs_nothing_twice(tmp_path):
    problem = acting_problem(tmp_path, {5: "sleep 0.005"}, runs=5)
    with open_workers(problem, 2) as workers:
        wait_until(lambda: len(workers.idle) == 2)
        future = workers.submit(job_at(problem, 5))
        decision = decided(problem, 5, future)
    assert decision == undisturbed(tmp_path, 5, runs=5)
    runs = runs_of(tmp_path, 5)
    assert len(runs) == json.loads(decision)["effort"]["replications"]
    assert len(set(runs)) == 2
    assert future.result().seconds >= 0.005 * len(runs)


def test_a_slow_twin_gives_the_others_a_turn_on_the_only_worker(tmp_path):
    problem = acting_problem(tmp_path, {1: "gate 0.1"}, runs=200)
    with open_workers(problem, 1) as workers:
        slow = workers.submit(job_at(problem, 1))
        wait_until(lambda: runs_of(tmp_path, 1))
        quick = decided(problem, 2, workers.submit(job_at(problem, 2)))
        assert not slow.done()
        assert workers.busy == 1
        (tmp_path / "gate").touch()
        assert decided(problem, 1, slow) == undisturbed(tmp_path, 1, runs=200)
    assert quick == undisturbed(tmp_path, 2, runs=200)


def test_a_simulators_error_keeps_its_traceback_and_its_worker(tmp_path):
    problem = acting_problem(tmp_path, {1: "raise"})
    with open_workers(problem, 1) as workers:
        with pytest.raises(SimulatorError, match=r"(?s)theta = .*acting\.py.*no such queue"):
            workers.submit(job_at(problem, 1)).result()
        workers.submit(job_at(problem, 2)).result()
        assert workers.failures == 0
    assert set(runs_of(tmp_path, 1)) == set(runs_of(tmp_path, 2))


def test_a_closure_reaches_the_workers(tmp_path):
    target = 7.0

    def cost(x, inputs, rng):
        return (x["x"] - target - inputs["level"].sample(1)[0]) ** 2

    config = acting_problem(tmp_path).config.model_dump(include={"decision", "inputs", "policy"}, exclude_unset=True)
    problem = problem_from(cost, config)
    with open_workers(problem, 1) as workers:
        outcome = workers.submit(job_at(problem, 1)).result().outcome
    assert outcome.x == solve(problem, job_at(problem, 1)).x


def test_map_keeps_order_limits_threads_and_passes_errors_on(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)

    def work(problem, item):
        return problem.layout.dimension / item, max(pool["num_threads"] for pool in threadpool_info()), os.getpid()

    with open_workers(acting_problem(tmp_path)) as workers:
        values, threads, _ = zip(*workers.map(work, range(1, 40)), strict=True)
        assert values == tuple(1 / item for item in range(1, 40))
        assert set(threads) == {1}
        with pytest.raises(ZeroDivisionError):
            list(workers.map(work, [1, 0]))
    assert "OMP_NUM_THREADS" not in os.environ


def test_without_a_count_a_fast_simulator_stays_in_this_process(tmp_path):
    problem = acting_problem(tmp_path)
    with open_workers(problem) as workers:
        assert decided(problem, 3, workers.submit(job_at(problem, 3))) == undisturbed(tmp_path, 3)
    assert set(runs_of(tmp_path, 3)) == {os.getpid()}


def test_without_a_count_a_slow_period_calls_for_workers(tmp_path, monkeypatch):
    monkeypatch.setattr("twinstep.workers.opening.usable_cores", lambda: 2)
    problem = acting_problem(tmp_path, {4: "sleep 0.01"}, runs=5)
    expected = undisturbed(tmp_path, 4, runs=5)

    def helped():
        assert decided(problem, 4, workers.submit(job_at(problem, 4))) == expected
        return len(set(runs_of(tmp_path, 4))) > 1

    with open_workers(problem) as workers:
        wait_until(helped)


def test_the_daemons_workers_never_simulate_in_its_process(tmp_path):
    problem = acting_problem(tmp_path)
    with open_workers(problem, inline_ok=False) as workers:
        workers.submit(job_at(problem, 3)).result()
    assert os.getpid() not in runs_of(tmp_path, 3)


def test_the_default_count_follows_the_cpus_this_process_may_use(tmp_path):
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("this system has no CPU affinity")
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        with open_workers(acting_problem(tmp_path)) as workers:
            assert workers.size == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_a_batched_simulator_gets_the_same_calls_from_any_number_of_workers(tmp_path):
    @batched(rows=4)
    def cost(x, inputs, rng):
        time.sleep(0.01)
        return (x["x"] - 3) ** 2 + 0.01 * x["x"].sum() ** 2  # a row's cost betrays its neighbours

    sections = {"decision", "inputs", "policy", "gradient"}
    problem = problem_from(
        cost, acting_problem(tmp_path, runs=9).config.model_dump(include=sections, exclude_unset=True)
    )
    with open_workers(problem, 2) as workers:
        wait_until(lambda: len(workers.idle) == 2)
        outcome = workers.submit(job_at(problem, 1)).result().outcome
    assert outcome.x == solve(problem, job_at(problem, 1)).x
