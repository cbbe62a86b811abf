"""The figures for the risk objectives and for bayes-sgd.

Zhou and Xie, "Simulation Optimization When Facing Input Uncertainty", and Liu, Lin and Zhou, "A Bayesian Approach to
Online Simulation Optimization with Streaming Input Data".
"""

from math import hypot

import numpy as np
from scipy.special import gammaincinv

from benchmarks.papers.figures import PLAIN, Figure, Section, study, within_errors, within_share
from twinstep import Twin

RISKS = ("plugin", "mean", "mean-variance", "var", "cvar")
TABLES = {
    (10, 100): (0.0007, (0.090, 0.075, 0.071, 0.078, 0.072), (0.092, 0.0745, 0.0711, 0.0786, 0.0722)),
    (10, 1000): (0.0003, (0.091, 0.089, 0.085, 0.087, 0.086), (0.0907, 0.0889, 0.0843, 0.0864, 0.0852)),
    (1, 100): (0.003, (0.498, 0.494, 0.447, 0.459, 0.449), (0.495, 0.486, 0.439, 0.451, 0.441)),
    (1, 1000): (0.0008, (0.499, 0.500, 0.490, 0.486, 0.483), (None,) * 5),
}
"""By arrival rate and n: the paper's standard error, its mean decisions, and an independent implementation's."""
ERRORS = {False: (2.75, {500: 0.056, 1000: 0.038, 2000: 0.026}), True: (11 / 6, {500: 0.157, 1000: 0.105, 2000: 0.073})}
"""By whether the data depend on the decision: x*, and an independent implementation's mean |x - x*| over 400 runs."""


def data_sets(rate: float, records: int, count: int) -> np.ndarray:
    """Exponential gaps, with one set's total in each of `count` equally likely slices of its distribution."""
    rng = np.random.default_rng([records, count])
    gaps = rng.exponential(size=(count, records))
    totals = gammaincinv(records, (np.arange(count) + rng.random(count)) / count) / rate
    return gaps * (totals / gaps.sum(axis=1))[:, None]


def decided(risk: str, gaps: np.ndarray, seed: int) -> float:
    twin = Twin.from_config("mm1-risk", [*PLAIN, f"objective.risk={risk}", f"seed={seed}", "period.count=10000"])
    for gap in gaps.tolist():
        twin.observe({"gap": gap})
    return twin.decide().x["service"]


def mm1_risk(quick: bool = False) -> Section:
    count, figures = 4 if quick else 30, []
    for (rate, records), (their_error, published, checked) in list(TABLES.items())[: 2 if quick else None]:
        sets = data_sets(rate, records, count)
        for risk, paper, independent in zip(RISKS, published, checked, strict=True):
            xs = np.array([decided(risk, gaps, seed) for seed, gaps in enumerate(sets)])
            error = float(np.linalg.norm(xs[::2] - xs[1::2])) / count  # from neighbouring slices
            reference = f"{paper:.3f} ± {their_error:g}" + (f"; {independent:g} †" if independent else "")
            met = bool(abs(xs.mean() - (independent or paper)) <= 3 * hypot(error, their_error))
            what = f"rate {rate}, n = {records:,}: {risk}"
            figures.append(Figure(what, reference, f"{xs.mean():.4f} ± {error:.4f}", "3 SE", met))
    method = (
        f"Zhou and Xie, Tables 1 and 2: the mean decision of `auto` under each objective, with 1,000 posterior draws, "
        f"a variance weight of 20 and the level 0.95. Ours is over {count} data sets, stratified by their total, "
        "which is all that the posterior depends on. Each search starts at 0.5, which for rate 10 is on the penalty."
    )
    notes = "Where a row has a † figure, the test is against that one, with the paper's standard error."
    if any("rate 10" in each.what and "plugin" in each.what and not each.met for each in figures):
        notes += " Plug-in rows at rate 10 miss where `auto` steps from the steep wall onto the flat penalty and stays."
    return Section("`mm1-risk`", method, figures, notes)


def feedback(quick: bool = False) -> Section:
    runs, periods = (8, 500) if quick else (100, 2000)
    figures = []
    for dependent, (optimum, errors) in ERRORS.items():
        case = "dependent data" if dependent else "independent data"
        sets = [f"settings.dependent={str(dependent).lower()}", "inputs.xi.misfit=false"]
        done = study("feedback", ["bayes-sgd"], runs, periods, sets, best_possible=False)
        distances = np.abs(done.column("bayes-sgd", "x")[..., 0] - optimum)
        figures.append(within_share(f"{case}: optimum", round(optimum, 4), float(done.judge.optimum.x[0]), 0.001))
        for period, mean in errors.items():
            if period <= periods:
                their_error = round(mean * (np.pi / 2 - 1) ** 0.5 / 400**0.5, 4)  # of a half-normal's mean
                what = f"{case}: distance from it, period {period:,} †"
                figures.append(within_errors(what, mean, their_error, distances[:, period - 1]))
    method = (
        f"Liu, Lin and Zhou, section 5: `bayes-sgd` by Algorithms 1 and 2, with one record and one step of size "
        f"2 / (k + 5) a period, from x = 20 on [-20, 20], over {runs} runs."
    )
    return Section("`feedback`", method, figures, "The paper shows these distances only as plots.")
