"""Replications a second of the bundled simulators, beside the same models in SimOpt and in SimPy."""

import time

import numpy as np

from benchmarks.ems_in_simpy import mean_response
from benchmarks.harness import Row, ratios, report, timed
from twinstep.config.loading import load_config
from twinstep.problem import Problem
from twinstep.simulation.contract import Request, run
from twinstep.study.synthetic import true_fits

SITE = (1.5, 1.4)


class Sampler:
    """Times `draw(runs)` in CPU seconds a replication, and keeps what it returns."""

    def __init__(self, draw, runs):
        self.draw, self.runs, self.costs = draw, runs, []
        draw(1)

    def __call__(self):
        return timed(lambda: self.costs.append(self.draw(self.runs)), time.process_time) / self.runs

    def mean_and_error(self):
        costs = np.concatenate(self.costs)
        return costs.mean(), costs.std(ddof=1) / len(costs) ** 0.5


def bundled(name, x, less=0.0):
    """Replications as the search asks for them, on a new period's streams each time."""
    problem = Problem(load_config(name))
    fits, periods = true_fits(problem), iter(range(1_000_000))

    def draw(runs):
        request = Request(fits, (0, 0), next(periods), np.tile(x, (runs, 1)), np.arange(runs))
        return run(problem.simulator, request).costs - less

    return draw


def simopt_san():
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.models.san import SAN

    model, generators = SAN(), [MRG32k3a()]

    def replicate():
        model.before_replicate(generators)
        return model.replicate()[0]["longest_path_length"]

    return lambda runs: [replicate() for _ in range(runs)]


def compared(work, beside, ours, theirs, repeats, target):
    speedups = ratios(theirs, ours, repeats)
    (mine, my_error), (other, other_error) = ours.mean_and_error(), theirs.mean_and_error()
    means = f"means {mine:.3f} ± {my_error:.3f} and {other:.3f} ± {other_error:.3f}"
    if abs(mine - other) > 4 * np.hypot(my_error, other_error):
        raise AssertionError(f"{work}: the two models disagree, with {means}")
    return Row(work, beside, speedups, at_least=target, note=f"{ours() * 1e6:.3g} µs each; {means}")


def measure(quick):
    repeats, share = (2, 0.3) if quick else (9, 1.0)
    ours = Sampler(bundled("san", np.ones(6), less=6.0), int(100_000 * share))
    yield compared("Speed of `san`", "SimOpt's SAN", ours, Sampler(simopt_san(), int(1000 * share)), repeats, 300)

    weights, rng = np.array(load_config("ems").truth.inputs["calls"]["probabilities"]), np.random.default_rng(0)
    theirs = Sampler(lambda runs: [mean_response(SITE, weights, rng) for _ in range(runs)], int(20 * share))
    yield compared(
        "Speed of `ems`", "the same model in SimPy", Sampler(bundled("ems", SITE), 500), theirs, repeats, 100
    )


if __name__ == "__main__":
    report(measure)
