"""Each check, on a simulator that has the fault and on one that has not."""

import random
import time

import numpy as np
import pytest

from tests.workers.support import job_at
from twinstep.check.data import survey
from twinstep.check.periods import time_periods
from twinstep.check.probe import Probe
from twinstep.check.randomness import check_reproducible
from twinstep.check.response import check_common_numbers, check_gradient, check_inputs_matter, check_noise, check_speed
from twinstep.twin import problem_from


def problem_of(cost, **sections):
    config = {"decision": {"x": {"low": 0, "high": 10}}, "inputs": {"level": {"family": "normal"}}}
    return problem_from(cost, config | sections)


def found(check, cost, seconds=60, **sections):
    problem = problem_of(cost, **sections)
    probe = Probe(problem, job_at(problem, 3), seconds)
    check_speed(probe)
    finding = check(probe)
    assert finding.status == "ok" or finding.remedy
    return finding


def test_noise_is_the_simulators_standard_deviation():
    words = found(check_noise, lambda x, inputs, rng: x["x"] + rng.normal(0, 2)).message.rstrip(".").split()
    assert float(words[-1]) == pytest.approx(2, abs=4 * 2 / np.sqrt(2 * 400))
    assert "none" in found(check_noise, lambda x, inputs, rng: x["x"]).message


def test_a_slow_simulator_is_run_only_a_few_times():
    runs = []
    message = found(check_speed, lambda x, inputs, rng: runs.append(time.sleep(0.01)) or 1.0, seconds=0).message
    assert len(runs) == 5
    assert "µs" not in message


OWN = np.random.default_rng()


def from_numpy(x, inputs, rng):
    return np.random.normal()  # noqa: NPY002


def from_the_random_module(x, inputs, rng):
    return random.gauss(0, 1)


def from_its_own_generator(x, inputs, rng):
    return OWN.normal()


def with_a_fixed_seed(x, inputs, rng):
    random.seed(42)
    return random.random() + rng.normal()


def seeded_from_rng(x, inputs, rng):
    random.seed(int(rng.integers(2**31)))
    return random.random()


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (from_numpy, ["global randomness of numpy.random", "np.random.normal() in test_simulator_checks.py, line"]),
        (from_the_random_module, ["global randomness of the random module"]),
        (from_its_own_generator, ["not reproducible", "np.random.default_rng() in"]),
        (with_a_fixed_seed, ["reseeds the global generator of the random module"]),
    ],
)
def test_outside_randomness_is_named(cost, words):
    finding = found(check_reproducible, cost)
    assert finding.status == "warning"
    assert all(word in finding.message for word in words), finding.message


@pytest.mark.parametrize("cost", [seeded_from_rng, lambda x, inputs, rng: rng.normal() + inputs["level"].draw()])
def test_a_reproducible_simulator_passes(cost):
    assert found(check_reproducible, cost).status == "ok"


def test_common_random_numbers_are_lost_when_the_order_of_draws_depends_on_x():
    def in_step(x, inputs, rng):
        return x["x"] * rng.normal()

    def out_of_step(x, inputs, rng):
        return x["x"] * rng.normal(size=round(100 * x["x"]))[-1]

    assert found(check_common_numbers, in_step).status == "ok"
    assert "do not help" in found(check_common_numbers, out_of_step).message
    assert "stays exactly the same" in found(check_common_numbers, lambda x, inputs, rng: round(x["x"])).message


@pytest.mark.parametrize(
    ("value", "slope", "agrees"),
    [
        (lambda gap: gap**2, lambda gap: 2 * gap, True),
        (abs, np.sign, True),
        (lambda gap: gap**2, lambda gap: gap, False),
        (lambda gap: gap**2, lambda gap: -2 * gap, False),
        (lambda gap: 0.1 * gap + 20 * (gap > 0), lambda gap: 0.1, False),
    ],
    ids=["smooth", "kinked", "halved", "negated", "jumping"],
)
def test_a_gradient_is_compared_with_differences(value, slope, agrees):
    def cost(x, inputs, rng):
        gap = x["x"] - rng.normal(5.5, 0.6)
        return value(gap), {"x": slope(gap)}

    finding = found(check_gradient, cost)
    assert (finding.status == "ok", "disagrees" in finding.message) == (agrees, not agrees), finding.message


def test_only_the_wrong_entry_of_a_vector_is_named():
    def cost(x, inputs, rng):
        return x["v"] @ x["v"], {"v": 2 * x["v"] * [1, 0.5, 1]}

    message = found(check_gradient, cost, decision={"v": {"low": 0, "high": 1, "size": 3}}).message
    assert ("v[0]" in message, "v[1]" in message, "v[2]" in message) == (False, True, False)


@pytest.mark.parametrize(("pace", "source"), [(1e-5, "measured"), (60.0, "stand-in")])
def test_a_periods_replications_follow_the_policys_formula(pace, source):
    problem = problem_of(
        lambda x, inputs, rng: (x["x"] ** 2, {"x": 2 * x["x"]}),
        period={"count": 10},
        policy={"name": "resa", "gamma": 0.5},
        regret={"enabled": False},
    )
    finding = time_periods(problem, (survey(problem, None), pace, 60.0))
    assert "(10 replications) for the first period" in finding.message
    assert "(70 replications) for each of the next 11" in finding.message  # the mean of 20, 30, ..., 120
    assert source in finding.message
    assert ("70 min" in finding.message, finding.status == "warning") == (pace > 1, pace > 1)


@pytest.mark.parametrize("uses", [False, True])
def test_a_simulator_that_ignores_its_inputs_is_pointed_out(uses):
    """At the start, neither cost depends on them."""
    problem = problem_of(lambda x, inputs, rng: (x["x"] - 5) * (inputs["level"].draw() if uses else rng.normal()))

    assert (check_inputs_matter(Probe(problem, job_at(problem, 3), 1)) is None) == uses
