"""The table in docs/auto.md: `auto` beside the best possible, and its regret estimate beside the truth.

python -m benchmarks.auto [--runs N] [NAME ...]
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.problems import PROBLEMS, build
from twinstep.config.loading import load_config
from twinstep.problem import Problem
from twinstep.study.results import Study
from twinstep.study.running import run_study

HEADER = "| Problem | Periods | Result | Replications | Estimate / truth | Bound held | Null |\n" + "|---" * 7 + "|"
OFTEN_EXACT = {"spares", "linear"}
"""Their best possible regret is 0 at the end of most runs, so the whole run is compared."""


def example(name: str, *overrides: str) -> Problem:
    return Problem(load_config(name, overrides))


def row(label: str, study: Study, result: str) -> str:
    regret, estimate, bound = (study.column("auto", name) for name in ("regret", "estimate", "bound"))
    known = ~np.isnan(estimate)
    honesty = "| "
    if known.mean() > 0.05:
        honesty = f"{estimate[known].mean() / regret[known].mean():.2f} | {(regret <= bound)[known].mean():.0%}"
    replications = study.to_dict()["policies"]["auto"]["replications"][-1]
    return f"| {label} | {regret.shape[1]} | {result} | {replications:,.0f} | {honesty} | {1 - known.mean():.0%} |"


def ratio(above: np.ndarray, below: np.ndarray) -> str:
    """Of the means over runs, with its standard error by the delta method."""
    value = above.mean() / below.mean()
    return f"{value:.3g} ± {(above - value * below).std(ddof=1) / below.mean() / np.sqrt(len(above)):.2f}"


def quadratic(dimension: int, runs: int) -> str:
    study = run_study(example("quadratic", f"settings.dimension={dimension}"), ["auto"], runs, 100)
    result = ratio(study.column("auto", "regret").mean(axis=1), study.best_possible.mean(axis=1))
    return row(f"`quadratic`, d = {dimension}", study, f"mean regret {result} times the best possible")


def san(runs: int) -> str:
    problem = example("san", "study.policies.auto.policy.max_replications=37")
    study = run_study(problem, ["auto", "wasa"], runs, 100, best_possible=False)
    ours, theirs = (study.column(policy, "regret").mean(axis=1) for policy in ("auto", "wasa"))
    spent = study.to_dict()["policies"]["wasa"]["replications"][-1]
    result = f"mean regret {ours.mean():.4f}; `wasa` has {ratio(theirs, ours)} times that with {spent:,.0f}"
    return row("`san`, capped at 37", study, result)


def ems(runs: int) -> str:
    problem = example("ems", "policy.max_replications=35", "study.replications=100")
    study = run_study(problem, ["auto"], runs, 100, best_possible=False)
    final, away = study.column("auto", "regret")[:, -1], study.column("auto", "x")[:, -1].min(axis=1) > 2.5
    result = f"final regret {final.mean():.5f}; {away.sum()} of {runs} runs in the second minimum"
    return row("`ems`, capped at 35", study, result)


def camel(runs: int) -> str:
    study = run_study(example("camel"), ["auto"], runs, 800, best_possible=False)
    # The saddles that part the global minima from the others lie at |x1| = 1.1 or beyond.
    central = np.abs(study.column("auto", "x")[:, -1, 0]) < 1.1
    return row("`camel`", study, f"{central.sum()} of {runs} runs end in a global minimum's valley")


def hard(name: str, runs: int) -> str:
    study = run_study(build(name), ["auto"], runs, 40)
    regret, best = study.column("auto", "regret"), study.best_possible
    if name in OFTEN_EXACT:
        result = f"mean regret {ratio(regret.mean(axis=1), best.mean(axis=1))}"
    else:
        result = f"final regret {ratio(regret[:, -1], best[:, -1])}"
    return row(f"`{name}`: {PROBLEMS[name][0]}", study, f"{result} times the best possible")


ROWS: dict[str, Callable[[int], str]] = {
    "quadratic-5": partial(quadratic, 5),
    "quadratic-100": partial(quadratic, 100),
    "san": san,
    "ems": ems,
    "camel": camel,
    **{name: partial(hard, name) for name in PROBLEMS},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--runs", type=int, default=40)
    arguments = parser.parse_args()
    print(HEADER)
    for name in arguments.names or ROWS:
        print(ROWS[name](arguments.runs), flush=True)
