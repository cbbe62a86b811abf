"""The capped simplex on real returns."""

from pathlib import Path

import numpy as np

import twinstep
from benchmarks.papers.figures import PLAIN, Figure, Section, within_share

FUNDS = ("MTUM", "QUAL", "SIZE", "USMV", "VLUE")
LEAST_COST = -2.128e-4


def portfolio(data: Path, policies: tuple[str, ...] = ("auto", "wasa", "resa")) -> Section:
    path = data / "etf_returns.csv"
    table = np.genfromtxt(path, delimiter=",", names=True, usecols=FUNDS)
    returns = np.column_stack([table[fund] for fund in FUNDS])
    mean, covariance, figures = returns.mean(axis=0), np.cov(returns.T), []
    for policy in policies:
        weights = np.array(
            twinstep.replay("portfolio", path, overrides=[*PLAIN, f"policy.name={policy}"])[-1].x["weights"]
        )
        ours, feasible = (
            ", ".join(f"{weight:.3f}" for weight in weights),
            weights.min() >= 0 and weights.sum() <= 1 + 1e-12,
        )
        figures += [
            within_share(
                f"{policy}: objective †", LEAST_COST, 2.5 * weights @ covariance @ weights - weights @ mean, 0.01
            ),
            Figure(f"{policy}: weights †", "0.110, 0, 0, 0.842, 0", ours, "feasible", bool(feasible)),
        ]
    method = (
        f"The last decision of a replay of `etf_returns.csv`: {len(returns):,} daily returns of the funds "
        f"{', '.join(FUNDS)}, from skfolio's factors data set. It is scored by the whole file's mean and covariance."
    )
    return Section("`portfolio`", method, figures)
