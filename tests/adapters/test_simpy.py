"""The worked example of docs/adapters.md, which is an M/M/1 queue."""

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.docs.blocks import blocks_of
from twinstep.config.loading import load_config
from twinstep.problem import Problem
from twinstep.study.synthetic import true_fits

RUNS = 40


@pytest.fixture
def costs(tmp_path):
    for block in blocks_of((ROOT / "docs" / "adapters.md").read_text(encoding="utf-8")):
        if block.file in ("clinic.py", "clinic.toml"):
            (tmp_path / block.file).write_text(block.code)
    problem = Problem(load_config(tmp_path / "clinic.toml"))
    session = problem.simulator.session(true_fits(problem), (1, 2), 1)
    return lambda speed, first=0: session.many(np.full((RUNS, 1), speed), first + np.arange(RUNS)).costs


def test_the_mean_stay_is_that_of_queueing_theory(costs):
    stays = costs(2.0) - 2.0
    assert stays.mean() == pytest.approx(1 / (2.0 - 0.5), abs=4 * stays.std(ddof=1) / np.sqrt(RUNS))


def test_common_random_numbers_survive_a_change_of_speed(costs):
    slow, fast = costs(1.4) - 1.4, costs(1.5) - 1.5
    assert (fast < slow).all()
    assert np.var(slow - costs(1.5, first=RUNS)) > 20 * np.var(slow - fast)
