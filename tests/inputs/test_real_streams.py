import csv
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import differential_evolution

import twinstep
from tests.inputs.support import feed, model

BURSTY = "llm_requests_bursty.csv"


def requests(path):
    times = np.loadtxt(path, delimiter=",", skiprows=1, usecols=0, dtype="datetime64[ns]")
    return np.diff(times) / np.timedelta64(1, "s"), np.loadtxt(path, delimiter=",", skiprows=1, usecols=2)


def misfits(family, values, **settings):
    """The warning, or None, after each 150 values."""
    built = model(family, **settings)
    for start in range(0, len(values), 150):
        feed(built, values[start : start + 150])
        yield next((notice.message for notice in built.summarise().notices if notice.code == "misfit"), None)


def cost_on_the_trace(speed, gaps, sizes):
    work = np.append(0, sizes[:-1] / speed - gaps).cumsum()
    return (work - np.minimum.accumulate(work) + sizes / speed).mean() + 0.0005 * speed


def test_a_scipy_fit_leaves_no_observation_outside_its_support(shared_data):
    """On these data scipy's own start ends with loc = 9.7, though some days have no demand."""
    demand = np.loadtxt(shared_data / "restaurant_demand.csv", delimiter=",", skiprows=1, usecols=6)
    found = stats.weibull_min(**model("scipy:weibull_min", demand).summarise().fit.params)
    search = partial(differential_evolution, seed=0, tol=1e-6)
    best = stats.fit(stats.weibull_min, demand, [(1, 9), (-20, -0.01), (1, 99)], optimizer=search)
    assert -found.logpdf(demand).sum() == pytest.approx(best.nllf(), abs=0.1)


def test_steady_requests_fit_exponential_gaps_and_independent_sizes(shared_data):
    gaps, sizes = requests(shared_data / "llm_requests.csv")
    assert not any(misfits("exponential", gaps, gaps=True))
    assert not any(misfits("empirical", sizes))


def test_bursty_requests_fit_neither_exponential_nor_independent_gaps(shared_data):
    gaps, _ = requests(shared_data / BURSTY)
    assert all('does not fit "exponential"' in message for message in misfits("exponential", gaps, gaps=True))
    assert "block" in list(misfits("empirical", gaps, gaps=True))[-1]
    assert not any(misfits("empirical", gaps, gaps=True, block=200))


def test_blocks_find_a_speed_that_copes_with_the_bursts(shared_data):
    trace = requests(shared_data / BURSTY)
    assert cost_on_the_trace(910, *trace) == pytest.approx(0.634, abs=0.001)

    def cost(*overrides):
        twin = twinstep.Twin.from_config("capacity", ["period.every=10m", *overrides])
        with (shared_data / BURSTY).open(newline="") as rows:
            for row in csv.DictReader(rows):
                twin.observe(row)
        return cost_on_the_trace(twin.decide().x["speed"], *trace)

    assert cost() > 1.5
    assert cost("inputs.arrivals.family=empirical", "inputs.arrivals.block=200") <= 0.70
