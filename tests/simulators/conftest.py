from functools import cache

import pytest

from twinstep.config.loading import load_config
from twinstep.problem import Problem
from twinstep.study.synthetic import true_fits


@cache
def _at_the_truth(name, *overrides):
    problem = Problem(load_config(name, overrides))
    fits = true_fits(problem)
    return problem.simulator.session(fits, (3, 4), 1), problem.simulator.objective(fits)


@pytest.fixture(scope="session")
def example():
    """A bundled example under its true parameters: a session, and its exact objective if it has one."""
    return _at_the_truth
