"""Shanbhag and Blanchet, "Budget-Constrained Stochastic Approximation"."""

from math import log, pi
from typing import Any

import numpy as np
from scipy.optimize import brentq, lsq_linear

import twinstep
from benchmarks.papers.figures import Figure, Section, shown

SIZE, DISTANCE = 4, 400.0
"""The number of variables, and D: the squared diameter of [0, 10]^4."""
_ROOT = np.random.default_rng(0).random((SIZE, SIZE))
MATRIX = 2 * np.eye(SIZE) + _ROOT.T @ _ROOT
MU, *_, LIPSCHITZ = np.linalg.eigvalsh(MATRIX).tolist()
STEP = MU / LIPSCHITZ**2
PAPERS_STEPS = 50


@twinstep.compiled
def simulator(x: Any, inputs: Any, rng: Any, gradient: Any, *, matrix: Any = 0) -> float:
    """x'Qx / 2 - d'x, with each entry of d drawn from N(2, 1). So ν² is the number of variables."""
    point, slopes, cost = x["x"], gradient["x"], 0.0
    for row in range(len(point)):
        pull, d = 0.0, 2 + rng.standard_normal()
        for column in range(len(point)):
            pull += matrix[row, column] * point[column]
        slopes[row] = pull - d
        cost += point[row] * (pull / 2 - d)
    return cost


def contraction(gain: Any) -> Any:
    return 1 - 2 * MU * gain + (gain * LIPSCHITZ) ** 2


def bound(budget: int, steps: int, growing: bool, falling: bool) -> float:
    """Propositions 2 and 5."""
    qs = contraction(STEP / np.arange(1, steps + 1) if falling else np.full(steps, STEP))
    beta = (budget - steps) / (1 / qs.cumprod()).sum() if growing else (budget / steps - 1) * qs[-1] ** steps
    terms = pi**2 / 6 if falling else steps if growing else min(steps, 1 / (1 - qs[0]))
    return float(qs[-1] ** steps * (DISTANCE + terms * STEP**2 * SIZE / beta))


def root(budget: int, growing: bool) -> float:
    """Of equation (6), or of (4)."""
    q = contraction(STEP)

    def gap(steps: float) -> float:
        factor = steps * (2 * budget - steps) if growing else budget / (1 - q)
        return DISTANCE * q**steps * log(1 / q) - STEP**2 * SIZE * factor / (budget - steps) ** 2

    return brentq(gap, 0, budget - 1)


def decisions(runs: int, **policy: Any) -> list[twinstep.Decision]:
    """One period for each run, from the corner that is farthest from the optimum."""
    return twinstep.replay(
        simulator,
        [{"run": str(run), "unused": 1.0} for run in range(runs)],
        settings={"matrix": MATRIX.tolist()},
        decision={"x": {"low": 0, "high": 10, "size": SIZE, "start": 10}},
        inputs={"unused": {"family": "exponential"}},
        stream={"key": "run"},
        period={"count": 1},
        regret={"enabled": False},
        policy={"name": "budgeted", "mu": MU, "lipschitz": LIPSCHITZ, "noise": SIZE, **policy},
    )[:]


def budgeted(quick: bool = False) -> Section:
    runs, budget = (10, 20_000) if quick else (30, 1_000_000)
    factor = np.linalg.cholesky(MATRIX)
    optimum = lsq_linear(factor.T, np.linalg.solve(factor, np.full(SIZE, 2.0)), (0, 10), tol=1e-14).x
    figures = []
    for batches, rule in ((b, r) for r in ("constant", "falling") for b in ("constant", "growing")):
        growing, falling, label = batches == "growing", rule == "falling", f"{batches} batch, {rule} step"
        fixed = {"steps": PAPERS_STEPS} if falling else {}
        made = decisions(runs, budget=budget, max_replications=budget, batches=batches, step_rule=rule, **fixed)
        spent, steps = max(each.effort.replications for each in made), made[0].effort.steps
        errors = ((np.array([each.x["x"] for each in made]) - optimum) ** 2).sum(axis=1)
        limit, cut = bound(budget, steps, growing, falling), any(each.warnings for each in made)
        figures += [
            Figure(f"{label}: replications", f"{budget:,}", f"{spent:,}", "no more", spent <= budget and not cut),
            Figure(
                f"{label}: mean squared error", f"{limit:.3g}", shown(errors), "no more", bool(errors.mean() <= limit)
            ),
        ]
        if not falling:
            best = root(budget, growing)
            figures.append(Figure(f"{label}: steps", f"{best:.1f}", str(steps), "nearest", abs(steps - best) < 1))
    method = (
        f"Shanbhag and Blanchet, Propositions 2 and 5 and equations (4) and (6), on their quadratic with {SIZE} "
        f"variables: {runs} runs from the farthest corner, with the step size μ/L². Falling steps have no rule for "
        f"their number there, and take {PAPERS_STEPS}."
    )
    notes = (
        "The paper's tables are left out, since it gives neither its noise nor its size, and its d = -2 puts the "
        "optimum at a corner, not inside. We take d = 2 with unit normal noise. Falling steps that keep q below 1 add "
        "up to a short way, so they meet a weak bound far from the optimum. The paper's own trials of them start with "
        "a step of 1, for which q is above 1."
    )
    return Section("`budgeted`", method, figures, notes)
