import numpy as np
import pytest
from scipy.optimize import minimize

FILE = "etf_returns.csv"


@pytest.mark.parametrize("policy", ["auto", "wasa", "resa"])
def test_portfolio_ends_within_one_percent_of_the_quadratic_programme(replayed, shared_data, policy):
    returns = np.loadtxt(shared_data / FILE, delimiter=",", skiprows=1, usecols=range(1, 6))
    mean, covariance = returns.mean(axis=0), np.cov(returns.T, ddof=0)

    def basis_points(weights):
        return 1e4 * (2.5 * weights @ covariance @ weights - weights @ mean)

    budget = {"type": "ineq", "fun": lambda weights: 1 - weights.sum()}
    best = minimize(basis_points, np.zeros(5), bounds=[(0, 1)] * 5, constraints=budget, tol=1e-12).fun
    assert best == pytest.approx(-2.128, abs=0.001)

    weights = np.array(replayed("portfolio", FILE, f"policy.name={policy}")[-1].x["weights"])

    assert weights.min() >= 0
    assert weights.sum() <= 1 + 1e-9
    assert basis_points(weights) == pytest.approx(best, rel=0.01)
