"""The best order is the 0.8 quantile of demand, since a unit short costs 4 and a unit left over costs 1."""

import numpy as np
import pytest
from scipy.stats import norm

FILE = "restaurant_demand.csv"


@pytest.fixture
def demand(shared_data):
    return np.loadtxt(shared_data / FILE, delimiter=",", skiprows=1, usecols=range(3, 10))


@pytest.mark.parametrize("policy", ["auto", "wasa", "resa"])
def test_normal_model_ends_at_its_quantiles(replayed, demand, policy):
    best = norm.ppf(0.8, demand.mean(axis=0), demand.std(axis=0, ddof=1))
    assert best == pytest.approx([6.64, 6.98, 13.88, 40.42, 29.86, 42.26, 30.81], abs=0.015)

    decisions = replayed("newsvendor", FILE, f"policy.name={policy}")

    assert len(decisions) == 110
    assert decisions[-1].observations == 765
    assert decisions[-1].x["order"] == pytest.approx(best, abs=0.5)


@pytest.mark.parametrize("policy", ["auto", "wasa", "resa"])
def test_empirical_model_ends_at_the_sample_quantiles(replayed, demand, policy):
    best = np.quantile(demand, 0.8, axis=0, method="inverted_cdf")
    assert best.tolist() == [6, 7, 14, 38, 29, 41, 28]

    decisions = replayed("newsvendor", FILE, f"policy.name={policy}", "inputs.demand.family=empirical")

    assert decisions[-1].x["order"] == pytest.approx(best, abs=1)
