import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

from twinstep.check.data import survey
from twinstep.cli.main import main
from twinstep.config.loading import load_config
from twinstep.problem import Problem

CONFIG = """
simulator = "model.py:cost"
decision.x = { low = 0, high = 10 }
inputs.wait.family = "exponential"
period.count = 50
"""
BOWL = 'return ((x["x"] - inputs["wait"].sample(20)) ** 2).mean()'


@pytest.fixture
def check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "twin.toml").write_text(CONFIG)

    def run(*options, body=BOWL):
        head = "import ctypes, os\nimport numpy as np\nAT_IMPORT = np.random.default_rng().random()\n"
        (tmp_path / "model.py").write_text(f"{head}def cost(x, inputs, rng):\n    {body}\n")
        result = CliRunner().invoke(main, ["check", "twin.toml", "--seconds", "0.3", *options], catch_exceptions=False)
        lines = [] if "table" in options else result.stdout.splitlines()
        return result, {finding["topic"]: finding for finding in map(json.loads, lines)}

    return run


def test_a_sound_project_passes_without_a_stream(check):
    result, found = check("--strict")
    assert result.exit_code == 0, result.output
    assert found.keys() >= {"speed", "noise", "reproducible", "common random", "gradient", "bounds", "period"}
    assert "made-up" in found["stream"]["message"]


def test_rejects_and_misfit_are_warnings_with_remedies(check, tmp_path):
    waits = [*np.random.default_rng(0).normal(5, 0.5, 300), -1, "\x1b[2Jsoon"]
    (tmp_path / "waits.csv").write_text("\n".join(map(str, ["wait", *waits])))
    result, _ = check("waits.csv", "--format", "table", "--strict")
    text = " ".join(result.stdout.split())
    assert result.exit_code == 1
    assert "300 records make 6 periods" in text
    assert f"wait is exponential, from field wait (300 values): mean {np.mean(waits[:300]):.4g}" in text
    assert "1 rejected as out_of_support, first at line 302" in text
    assert re.search(r'misfit input "wait" does not fit "exponential".* Remedy: Use family = ', text)
    assert "\x1b[2J" not in text


def test_a_file_with_other_fields_shows_both_lists(check, tmp_path):
    (tmp_path / "other.csv").write_text("delay\n1\n2\n")
    result, _ = check("other.csv")
    assert result.exit_code == 2
    assert "Fields wanted: wait" in result.stderr
    assert "Fields found: delay" in result.stderr


def test_a_failure_at_a_bound_comes_after_the_other_findings(check):
    result, found = check(body='return 1 / x["x"]')
    assert result.exit_code == 1
    assert found["noise"]["status"] == "ok"
    assert all(text in found["simulator"]["message"] for text in ("ZeroDivisionError", "x = {'x': 0.0}", "model.py"))


def test_a_segfault_is_a_finding(check):
    result, found = check("--set", "workers.retries=0", body="ctypes.string_at(0)")
    assert result.exit_code == 1
    assert "SIGSEGV" in found["simulator"]["message"]


def test_numbers_drawn_at_import_are_noticed(check):
    result, found = check(body=f"{BOWL} + AT_IMPORT")
    assert result.exit_code == 0
    assert "in one process" in found["reproducible"]["message"]
    assert "model.py, line 3" in found["reproducible"]["message"]


@pytest.mark.parametrize(
    "table",
    [
        *(f'{{ family = "{name}" }}' for name in ("poisson", "bernoulli", "lognormal", "categorical", "scipy:beta")),
        '{ family = "grid", field = ["a", "b"], low = [30, -80], high = [31, -79] }',
        '{ family = "multivariate-normal", size = 3 }',
        '{ family = "empirical", gaps = true }',
    ],
)
def test_made_up_data_fit_every_kind_of_family(tmp_path, table):
    (tmp_path / "twin.toml").write_text(CONFIG.replace('.family = "exponential"', f" = {table}") + 'stream.time = "t"')
    data = survey(Problem(load_config(tmp_path / "twin.toml"), lambda x, inputs, rng: 0.0), None)
    assert data.last.inputs["wait"].fit is not None
    assert len(data.first) == 12
