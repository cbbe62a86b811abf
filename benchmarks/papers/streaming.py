"""The figures for resa, wasa and r-resa.

He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with Streaming Input Data".
"""

import numpy as np

from benchmarks.papers.figures import (
    Figure,
    Section,
    above_zero,
    mean_and_error,
    shown,
    study,
    within_errors,
    within_share,
)
from twinstep.study.results import Study

TABLE_2 = {
    5: {"best possible": (0.44, 0.02), "resa": (0.44, 0.02), "wasa": (0.47, 0.02), "r-resa": (0.43, 0.02)},
    10: {"best possible": (0.89, 0.03), "resa": (0.89, 0.03), "wasa": (0.99, 0.03), "r-resa": (0.88, 0.03)},
    50: {"best possible": (4.19, 0.06), "resa": (4.20, 0.06), "wasa": (4.62, 0.07), "r-resa": (4.12, 0.06)},
    100: {"best possible": (8.70, 0.09), "resa": (8.72, 0.09), "wasa": (9.58, 0.10), "r-resa": (8.58, 0.09)},
}
REPLICATIONS = {"resa": 52_500, "wasa": 2_700, "r-resa": 35_935_100}
R_RESA_RUNS = {5: 24, 10: 8, 50: 4, 100: 4}
TABLE_4_STEPS = {"resa": (226.47, 1061.27, 2737.90, 5443.17), "wasa": (44.23, 173.07, 435.13, 873.97)}


def quadratic(quick: bool = False) -> Section:
    runs, figures = 25 if quick else 200, []
    for dimension in [5] if quick else TABLE_2:
        sets = [f"settings.dimension={dimension}"]
        done = dict.fromkeys(["resa", "wasa"], main := study("quadratic", ["resa", "wasa"], runs, 100, sets))
        if not quick:
            done["r-resa"] = study("quadratic", ["r-resa"], R_RESA_RUNS[dimension], 100, sets, best_possible=False)
        regrets = {"best possible": main.best_possible} | {
            name: each.column(name, "regret") for name, each in done.items()
        }
        figures += [
            within_errors(f"d = {dimension}, {name}: regret", *TABLE_2[dimension][name], regret[:, -1])
            for name, regret in regrets.items()
        ]
        if dimension == 5:
            effort = [
                within_share(
                    f"{name}: replications", REPLICATIONS[name], each.column(name, "replications")[:, -1], 0.03
                )
                for name, each in done.items()
            ]
    fewer = ", ".join(f"{count} at d = {dimension}" for dimension, count in R_RESA_RUNS.items())
    method = f"He, Shanbhag and Song, Table 2: period 100, from random starts, over {runs} runs. `r-resa` has {fewer}."
    notes = (
        "The paper's draws of V and v are not published, so ours differ. Its Table 3 is left out: those counts imply "
        "about 25 records a period, not the 5 to 15 that it states."
    )
    return Section("`quadratic`", method, figures + effort, notes)


def rates(quick: bool = False) -> Section:
    runs, periods, figures = (20, 60, []) if quick else (80, 100, [])
    perturbed = ["gradient.method=spsa", "policy.gamma=1", "policy.lambda=1.45"]
    for kind, sets in (("own gradient", []), ("spsa", perturbed)):
        done = study("quadratic", ["resa", "wasa"], runs, periods, sets, best_possible=False)
        for name in ("resa", "wasa"):
            slope, error = log_slope(done, name)
            ours = f"{slope:.3f} ± {error:.3f}"
            figures.append(Figure(f"{name}, {kind}", "-1", ours, "-1.15 to -0.85", -1.15 <= slope <= -0.85))
    method = (
        f"The same paper proves that regret falls like 1/N. This is the least-squares slope of log mean regret on log "
        f"mean N, on `quadratic` with d = 5, over periods 10 to {periods} and {runs} runs. "
        "The errors are the jackknife's. With spsa, gamma is 2/μ = 1, t is 0 and λ is 1.45."
    )
    return Section("The rate of convergence", method, figures)


def log_slope(done: Study, policy: str) -> tuple[float, float]:
    regret, seen = done.column(policy, "regret")[:, 9:], done.column(policy, "observations")[:, 9:].mean(axis=0)
    without_one = (regret.sum(axis=0) - regret) / (len(regret) - 1)
    whole, *slopes = np.polyfit(np.log(seen), np.log([regret.mean(axis=0), *without_one]).T, 1)[0]
    return float(whole), float(np.std(slopes) * np.sqrt(len(slopes) - 1))


def san(quick: bool = False) -> Section:
    runs, periods, figures = (60, 10, []) if quick else (50, 100, [])
    for weight, cost, place in (
        (1, 11.747, (1.04, 1.76, 1.57, 1.19, 1.87, 1.40)),
        (5, 22.78, (2.34, 3, 2.99, 2.83, 3, 2.75)),
    ):
        names = ["resa", "wasa", "r-resa", "wait-then-solve"]
        done = study("san", names, runs, periods, [f"settings.weight={weight}"], best_possible=False)
        regret, label = {name: done.column(name, "regret") for name in names}, f"w = {weight}"
        optimum, early = done.judge.optimum, (regret["r-resa"] - regret["resa"])[:, :10].mean(axis=1)
        waited = (regret["wait-then-solve"] - regret["resa"]).sum(axis=1)
        saved = done.column("resa", "projections")[:, -1] - done.column("wasa", "projections")[:, -1]
        ours = ", ".join(f"{value:.2f}" for value in optimum.x)
        ahead = "resa less r-resa" if weight == 1 else "r-resa less resa"
        figures += [
            within_share(f"{label}: least cost †", cost, optimum.cost, 0.001),
            Figure(
                f"{label}: optimum †", str(place)[1:-1], ours, "0.03", bool(np.abs(optimum.x - place).max() <= 0.03)
            ),
            above_zero(f"{label}: regret of {ahead}, periods 1 to 10", "above 0", -early if weight == 1 else early),
            above_zero(f"{label}: cumulative regret of wait-then-solve less resa", "above 0", waited),
            above_zero(f"{label}: projections of resa less wasa", "above 0", saved),
            within_errors(f"{label}: last regret of wasa less resa", 0, 0, (regret["wasa"] - regret["resa"])[:, -1]),
            *(
                Figure(f"{label}, {name}: last regret", "a plot", shown(regret[name][:, -1]), "", None)
                for name in names[:3]
            ),
        ]
    method = (
        f"The same paper, Figures 3 and 4, at both costs w: {periods} periods and {runs} runs. It gives plots and no "
        "table, so these are the claims that its text makes about them."
    )
    return Section("`san`", method, figures)


def ems(quick: bool = False) -> Section:
    runs, periods = (40, 25) if quick else (16, 100)
    sets = ["study.replications=4", "settings.weeks=1"] if quick else ["study.replications=20"]
    done = study("ems", ["resa", "wasa"], runs, periods, sets, best_possible=False)
    figures = [
        within_share(f"{name}: steps by period {period}", steps, done.column(name, "steps")[:, period - 1], 0.03)
        for name, published in TABLE_4_STEPS.items()
        for period, steps in zip((25, 50, 75, 100), published, strict=True)
        if period <= periods
    ]
    figures.append(within_share("least response time, minutes", 4.04, done.judge.optimum.cost, 0.01))
    for name, published, effort in (("resa", 0.0070, "2,177,000"), ("wasa", 0.0073, "350,000")):
        regret = done.column(name, "regret")[:, -1]
        ours = f"{shown(regret)}, with {done.column(name, 'replications')[:, -1].mean():,.0f}"
        met = mean_and_error(regret)[0] <= published
        figures.append(
            Figure(f"{name}: last regret, with replications", f"{published}, with {effort}", ours, "no more", met)
        )
    method = (
        f"The same paper, Table 4, over {runs} runs. It does not give its scale S; its step counts fit 500. We take "
        "s0 = 1 with common random numbers, where it takes s0 = 200 without."
    )
    notes = (
        "The paper leaves open the share of patients taken to hospital and which way up its grid lies. We take them "
        "all, and put its first row at the lowest y, so the level of the response time need not agree. Its regret is "
        "the last row of its table less 4.04, which it gives to two decimals only."
    )
    return Section("`ems`", method, figures, notes)


def camel(quick: bool = False) -> Section:
    runs, long_runs, cap = 100, 30, 10_000
    figures = []
    if not quick:
        done = study(
            "camel", ["resa", "wasa", "r-resa"], long_runs, 800, [f"policy.max_replications={cap}"], best_possible=False
        )
        for name in ("resa", "wasa"):
            share = in_a_deepest_valley(done.column(name, "x")[:, -1])
            mean, error = mean_and_error(share)
            figures.append(Figure(name, "many end in a local one", shown(share), "3 SE below 1", mean < 1 - 3 * error))
        figures.append(
            within_errors(
                f"r-resa, at most {cap:,} steps a period",
                0.9,
                0.03,
                in_a_deepest_valley(done.column("r-resa", "x")[:, -1]),
            )
        )
    sets = ["truth.first=3200", f"policy.max_replications={200_000 if quick else 20_000_000}"]
    last = study("camel", ["r-resa"], runs, 1, sets, best_possible=False).column("r-resa", "x")[:, -1]
    figures.append(within_errors("r-resa, the last period alone, uncut", 0.9, 0.03, in_a_deepest_valley(last)))
    method = (
        f"The same paper, Figure 6: the share of {long_runs} runs that end, after 800 periods, in the valley of a "
        "global minimum. The error beside its 90% is the binomial one."
    )
    notes = (
        "In full, `r-resa` takes 2.7 billion steps in each run. Its first steps in every period throw the point to the "
        "bounds, so only the last period decides the valley. One row therefore cuts every period short, and the other "
        f"runs that last period in full, on 3,200 records, {runs} times."
    )
    return Section("`camel`", method, figures, notes)


def in_a_deepest_valley(points: np.ndarray) -> np.ndarray:
    """Follow the true gradient in small steps, and see where each point comes to rest."""
    a, b = points.T
    for _ in range(20_000):
        a, b = a - 0.001 * (2 * a**5 - 8.4 * a**3 + 8 * a + b), b - 0.001 * (a + 16 * b**3 - 8 * b)
    return (np.hypot(np.abs(a) - 0.0898, np.abs(b) - 0.7126) < 0.01).astype(float)
