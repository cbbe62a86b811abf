"""The figures for continuing.

Song and Shanbhag, "Stochastic Approximation for Simulation Optimization under Input Uncertainty with Streaming Data".
"""

from benchmarks.papers.figures import Figure, Section, study, within_errors, within_share

TABLE_1 = {50: (35, 0.364, 0.0165), 100: (71, 0.1086, 0.0115), 200: (141, 0.0087, 0.0049), 500: (353, 0.0036, 0.0002)}
BEST_POSSIBLE = {50: 0.0062, 100: 0.0021, 500: 0.00007}


def mm1c(quick: bool = False) -> Section:
    runs, periods = (15, 100) if quick else (60, 500)
    done = study("mm1c", ["continuing"], runs, periods, ["gradient.common_random_numbers=false"])
    steps, regret, optimum = (
        done.column("continuing", "steps")[0],
        done.column("continuing", "regret"),
        done.judge.optimum,
    )
    rows = {period: row for period, row in TABLE_1.items() if period <= periods}
    figures = [
        *(
            Figure(f"steps by period {k}", str(n), f"{steps[k - 1]:.0f}", "equal", bool(steps[k - 1] == n))
            for k, (n, *_) in rows.items()
        ),
        within_share("optimum †", 0.8199, float(optimum.x[0]), 0.001),
        within_share("least cost †", 0.7622, optimum.cost, 0.001),
        *(
            within_errors(f"best possible regret, period {k} †", value, 0, done.best_possible[:, k - 1])
            for k, value in BEST_POSSIBLE.items()
            if k <= periods
        ),
        *(within_errors(f"regret, period {k}", mean, error, regret[:, k - 1]) for k, (_, mean, error) in rows.items()),
    ]
    method = (
        f"Song and Shanbhag, Table 1: `continuing` with forward differences on independent streams, from random "
        f"starts, over {runs} runs."
    )
    notes = (
        "The paper's optimum, 0.8386, leaves the arrival rate out of the cost. Its best possible row measures how far "
        "the estimate's own least cost is from the true one, which is not a regret. Our regret at period 50 is "
        "well below the paper's, and we did not find why. It gives neither its start nor its feasible set, but "
        "starting at either bound, raising the upper bound to 3 or doubling the step size all left ours under 0.2."
    )
    return Section("`mm1c`", method, figures, notes)
