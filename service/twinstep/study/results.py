"""A finished study, and its means over the runs."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.decision import plain
from twinstep.problem import Problem
from twinstep.study.judge import Judge
from twinstep.study.runs import Run
from twinstep.study.simulated import SimulatedJudge

FORMAT = 1


@dataclass(frozen=True)
class Study:
    problem: Problem
    judge: Judge
    runs: list[Run]

    def column(self, policy: str, name: str) -> Floats:
        """A row for each run and a column for each period; "x" has a third axis. `runs._trace` lists the names."""
        return np.array([run.traces[policy].columns[name] for run in self.runs])

    @property
    def best_possible(self) -> Floats | None:
        """The regret of the estimates' own optimum, by run and period, unless it was left out."""
        rows = [run.best_possible.regret for run in self.runs if run.best_possible is not None]
        return np.array(rows) if rows else None

    def to_dict(self) -> dict[str, Any]:
        """What `study --json` prints."""
        policies, optimum, best = list(self.runs[0].traces), self.judge.optimum, self.best_possible
        observations = self.column(policies[0], "observations")
        replications = self.judge.replications if isinstance(self.judge, SimulatedJudge) else None
        x = {name: plain(np.asarray(value)) for name, value in self.problem.layout.named(optimum.x).items()}
        return {
            "format": FORMAT,
            "runs": len(self.runs),
            "periods": observations.shape[1],
            "observations": _means(observations),
            "scoring": {"method": "exact" if replications is None else "simulation", "replications": replications},
            "optimum": {"x": x, "cost": float(optimum.cost), "cost_se": optimum.cost_se, "gap": optimum.gap},
            "best_possible": _regret(np.full_like(observations, np.nan) if best is None else best),
            "policies": {policy: self._policy(policy) for policy in policies},
        }

    def _policy(self, policy: str) -> dict[str, Any]:
        regret, bound = self.column(policy, "regret"), self.column(policy, "bound")
        shared = self.judge.shared_error(self.problem, self.column(policy, "x").mean(axis=0))
        own = np.linalg.norm(self.column(policy, "scoring_error"), axis=0) / len(regret)
        summary = _regret(regret, shared) | {"scoring_se": np.hypot(own, shared).tolist()}
        for name in ("estimate", "estimate_data", "estimate_search"):
            summary[name] = _means(self.column(policy, name))
        summary["estimated"] = _means(np.isfinite(self.column(policy, "estimate")).astype(float))
        summary["bound_held"] = _means(np.where(np.isnan(bound), np.nan, regret <= bound))
        for name in ("steps", "replications", "projections", "diagnostic"):
            summary[name], summary[f"{name}_se"] = _means(self.column(policy, name)), _errors(self.column(policy, name))
        summary["warnings"] = dict(sum((run.traces[policy].warnings for run in self.runs), Counter()))
        summary["final_x"] = self.column(policy, "x")[:, -1].tolist()
        return summary


def _regret(rows: Floats, shared_error: Floats | float = 0.0) -> dict[str, Any]:
    totals = rows.cumsum(axis=1)
    return {
        "regret": _means(rows),
        "regret_se": _errors(rows, shared_error),
        "cumulative_regret": _means(totals),
        "cumulative_regret_se": _errors(totals, np.cumsum(shared_error)),
    }


def _means(rows: Floats) -> list[float | None]:
    known = [column[np.isfinite(column)] for column in rows.T]
    return [float(column.mean()) if len(column) else None for column in known]


def _errors(rows: Floats, shared: Floats | float = 0.0) -> list[float | None]:
    if len(rows) < 2 or np.isnan(rows).any():
        return [None] * rows.shape[1]
    return np.hypot(rows.std(axis=0, ddof=1) / np.sqrt(len(rows)), shared).tolist()
