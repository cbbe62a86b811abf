import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.conftest import require
from tests.workers.support import gone, job_at, wait_until
from twinstep.errors import ConfigError, SimulatorError
from twinstep.search.solve import solve
from twinstep.twin import problem_from
from twinstep.workers import open_workers

PROGRAM = """
import json, os, subprocess, sys, time
print("model 1.0, warming up", flush=True)
for line in sys.stdin:
    request = json.loads(line)
    open("requests", "a").write(json.dumps({**request, "pid": os.getpid(), "argv": sys.argv[1:]}) + "\\n")
    print("x" * 20000, file=sys.stderr)
    gap = request["x"]["x"] - sum(request["samples"]["level"]) / 3
    answer = json.dumps({"cost": gap * gap, "gradient": {"x": 2 * gap}})
    if request["x"]["x"] == 0:
        exec(request["settings"]["fault"])
    print(answer, flush=True)
"""

IN_C = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
int main(void) {
    char line[4096];
    while (fgets(line, sizeof line, stdin)) {
        double x = atof(strstr(line, "{\"x\":") + 5), mean = atof(strstr(line, "\"mean\":") + 7);
        printf("{\"cost\": %.17g}\n", (x - mean) * (x - mean));
        fflush(stdout);
    }
}
"""


def problem_of(simulator, **settings):
    config = {
        "decision": {"x": {"low": 0, "high": 20}},
        "inputs": {"level": {"family": "normal"}},
        "policy": {"name": "wasa", "gamma": 0.5},
    }
    return problem_from(simulator, config | {"settings": settings})


@pytest.fixture
def program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(PROGRAM)
    command = [sys.executable, "-S", "model.py", "$HOME; echo"]
    return lambda **settings: problem_of("program", **{"command": command, "samples": {"level": 3}} | settings)


def session_of(problem):
    job = job_at(problem, 5)
    return problem.simulator.session({"level": job.inputs["level"].fit}, job.key, 1)


def requests(folder):
    return [json.loads(line) for line in (folder / "requests").read_text().splitlines()]


def test_a_program_decides_as_the_same_python_function_does_here_and_in_a_worker(program, tmp_path):
    def cost(x, inputs, rng):
        gap = x["x"] - sum(inputs["level"].sample(3).tolist()) / 3
        return gap * gap, {"x": 2 * gap}

    function, outside = problem_of(cost), program()
    expected = solve(function, job_at(function, 5)).x
    assert solve(outside, job_at(outside, 5)).x == expected
    assert len({request["pid"] for request in requests(tmp_path)}) == 1
    with open_workers(outside, 1) as workers:
        assert workers.submit(job_at(outside, 5)).result().outcome.x == expected
    wait_until(lambda: gone(requests(tmp_path)[-1]["pid"]))


def test_compared_points_share_a_seed_and_no_shell_reads_the_command(program, tmp_path):
    session_of(program(depth=3)).many(np.array([[1.0], [2.0], [2.0]]), np.array([7, 7, 8]))
    first, same_stream, other = requests(tmp_path)
    assert first["seed"] == same_stream["seed"] != other["seed"]
    assert first["samples"] == same_stream["samples"] != other["samples"]
    assert (first["protocol"], first["settings"], first["argv"]) == (1, {"depth": 3}, ["$HOME; echo"])
    assert first["theta"]["level"]["mean"] == pytest.approx(5)


def test_a_program_in_c_finds_the_mean(tmp_path, monkeypatch):
    require(shutil.which("cc"), "no C compiler")
    monkeypatch.chdir(tmp_path)
    subprocess.run(["cc", "-x", "c", "-o", "model", "-"], input=IN_C, text=True, check=True)
    problem = problem_of("program", command="./model")
    assert solve(problem, job_at(problem, 5)).x == pytest.approx([5])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("sys.exit('queue 3 is missing')", r"(?s)exited with status 1.*x = .*theta = .*queue 3 is missing"),
        ("os.kill(os.getpid(), 9)", "ended by signal 9"),
        ("""answer = '{"error": "no route"}'""", "reported an error: no route"),
        ("""answer = '{"cost": NaN}'""", "not finite"),
        ("""answer = '{"value": 1}'""", 'must answer with a line like .*got {"value": 1}'),
        ("""answer = '{"cost": 1, "gradient": {}}'""", "names every variable"),
        ("answer = '3.5'", "must answer with a line like .*got 3.5"),
    ],
)
def test_a_failure_is_explained_and_the_next_run_starts_afresh(program, fault, message):
    session = session_of(program(fault=fault))
    expected = session.one(np.array([1.0]), 0)
    with pytest.raises(SimulatorError, match=message):
        session.one(np.array([0.0]), 0)
    assert session.one(np.array([1.0]), 0) == expected


def test_a_silent_program_is_killed_with_its_children(program, tmp_path):
    fault = "open('child', 'w').write(str(subprocess.Popen(['sleep', '1000']).pid)); time.sleep(1000)"
    with pytest.raises(SimulatorError, match=r"no answer in 2 s.*settings\.timeout"):
        session_of(program(fault=fault, timeout="2s")).one(np.array([0.0]), 0)
    wait_until(lambda: gone(requests(tmp_path)[0]["pid"]) and gone(int((tmp_path / "child").read_text())))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"command": ["no-such-model"]}, '"no-such-model" is neither on the PATH'),
        ({"command": []}, r"settings\.command"),
        ({"samples": {"levle": 3}}, 'must name inputs; got "levle". Use: level'),
        ({"timeout": "soon"}, r"settings\.timeout: must be a number and a unit"),
    ],
)
def test_wrong_settings_are_refused_before_any_run(program, settings, message):
    with pytest.raises(ConfigError, match=message):
        program(**settings)
