"""`auto` and its peers on the same streams, fits, starts and total replications."""

import time
from dataclasses import dataclass
from itertools import product

import numpy as np

from benchmarks.peers.solvers import PEERS, Task
from twinstep.config.loading import load_config
from twinstep.problem import Problem
from twinstep.search.solve import solve
from twinstep.simulation.streams import stream_key
from twinstep.study.exact import ExactJudge
from twinstep.study.simulated import SimulatedJudge
from twinstep.study.synthetic import World, true_fits
from twinstep.tracker import Tracker

SCORING_REPLICATIONS = 50
SCHEDULES = {
    "spent as `auto` did": lambda spent: spent,
    "spent evenly": lambda spent: np.linspace(0, spent[-1], len(spent) + 1)[1:].round(),
}
"""From the replications that `auto` had spent by each period, those that a peer may have."""


@dataclass(frozen=True)
class Path:
    """One method in one run: each period's decision, the replications so far, and the CPU seconds spent solving."""

    x: np.ndarray
    spent: np.ndarray
    seconds: float


@dataclass(frozen=True)
class Run:
    number: int
    start: np.ndarray
    fits: list
    auto: Path


def play_auto(problem, number, periods):
    name = f"run {number}"
    start = problem.start = problem.feasible.sample(np.random.default_rng(number))
    world, tracker = World(problem, problem.config.seed, name), Tracker(problem, name)
    fits, decisions, seconds = [], [], 0.0
    for _ in range(periods):
        batch = world.next_period()
        columns, taken = batch.columns(problem), 0
        while (taken := tracker.offer_columns(columns, taken)) < batch.size:
            tracker.skip()
        job = tracker.job()
        fits.append({key: each.fit for key, each in job.inputs.items()})
        seconds -= time.process_time()
        outcome = solve(problem, job)
        seconds += time.process_time()
        decisions.append(tracker.settle(outcome))
    path = np.array([problem.layout.flat(each.x) for each in decisions])
    return Run(number, start, fits, Path(path, np.cumsum([each.effort.replications for each in decisions]), seconds))


def play_peer(problem, run, solver, schedule):
    """What a period leaves unspent passes to the next."""
    key, rng = stream_key(problem.config.seed, "peer", str(run.number)), np.random.default_rng(run.number)
    path, spent, began = [run.start], [0], time.process_time()
    for period, (fits, allowed) in enumerate(zip(run.fits, SCHEDULES[schedule](run.auto.spent), strict=True), 1):
        session = problem.simulator.session(fits, key, period)
        task = Task(problem, session, period, path[-1], int(allowed) - spent[-1], rng)
        path.append(solver.solve(task) if task.budget > 1 else path[-1])
        spent.append(spent[-1] + task.used)
    assert spent[-1] <= run.auto.spent[-1], f"{solver} overspent"
    return Path(np.array(path[1:]), np.array(spent[1:]), time.process_time() - began)


class Contest:
    def __init__(self, example, cap, runs, periods):
        overrides = ["regret.enabled=false", *([f"policy.max_replications={cap}"] if cap else [])]
        self.problem = problem = Problem(load_config(example, overrides))
        truth = true_fits(problem)
        if objective := problem.simulator.objective(truth):
            self.judge = ExactJudge.of(problem, truth, objective)
        else:
            self.judge = SimulatedJudge.of(problem, truth, SCORING_REPLICATIONS, runs)
        play_auto(problem, 0, 2)  # loads the compiled code
        self.runs = [play_auto(problem, number, periods) for number in range(runs)]

    def regrets(self, run, paths):
        return [each.regret for each in self.judge.score(self.problem, f"run {run.number}", [p.x for p in paths])]

    def best_settings(self, peer, trial_runs):
        """The settings with the least regret on the first runs, and their paths there. Hindsight favours the peer."""
        runs, entries = self.runs[:trial_runs], list(product(PEERS[peer], SCHEDULES))
        paths = [[play_peer(self.problem, run, *entry) for entry in entries] for run in runs]
        regrets = np.array([self.regrets(run, played) for run, played in zip(runs, paths, strict=True)])
        best = int(later_half(regrets).mean(axis=0).argmin())
        return entries[best], [played[best] for played in paths]

    def results(self, trial_runs):
        """By method, arrays with a row for each run."""
        paths, settings = {"auto": [run.auto for run in self.runs]}, {"auto": "the defaults"}
        for peer in PEERS:
            entry, played = self.best_settings(peer, trial_runs)
            paths[peer] = played + [play_peer(self.problem, run, *entry) for run in self.runs[trial_runs:]]
            settings[peer] = ", ".join(map(str, entry))
        regrets = np.array([self.regrets(run, played) for run, *played in zip(self.runs, *paths.values(), strict=True)])
        floors = [self.judge.best_possible(self.problem, f"run {r.number}", r.start, r.fits).regret for r in self.runs]
        return {
            method: {
                "regret": regrets[:, column],
                "best_possible": np.array(floors),
                "spent": np.array([path.spent for path in played]),
                "seconds": np.array([path.seconds for path in played]),
                "settings": settings[method],
            }
            for column, (method, played) in enumerate(paths.items())
        }


def later_half(values):
    """The mean over the later half of the periods, when every method has left its start behind."""
    return values[..., values.shape[-1] // 2 :].mean(axis=-1)
