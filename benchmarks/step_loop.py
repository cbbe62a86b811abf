"""What twinstep adds to a simulator's own time, beside the loop that one would write by hand.

Each figure is a whole period through `Twin.decide`, so fitting, planning and the decision record are in it.
"""

import time
from functools import partial
from types import SimpleNamespace

import numba
import numpy as np

import twinstep
from benchmarks.harness import Row, ratios, report, timed

LOW, HIGH, GAMMA, MEAN, SD = 0.0, 100.0, 5.0, 30.0, 5.0
DRAWS = 20


def shop(x, inputs, rng):
    gap = inputs["demand"].sample(DRAWS) - x["order"]
    return np.where(gap > 0, 4.0 * gap, -gap).mean()


def shop_with_slope(x, inputs, rng):
    gap = inputs["demand"].sample(DRAWS) - x["order"]
    slopes = np.where(gap > 0, -4.0, 1.0)
    return -(slopes @ gap) / DRAWS, {"order": slopes.mean()}


def shop_of_five(x, inputs, rng):
    gap = inputs["demand"].sample(DRAWS)[:, None] - x["order"]
    slopes = np.where(gap > 0, -4.0, 1.0)
    return -np.vdot(slopes, gap) / DRAWS, {"order": slopes.sum(axis=0) / DRAWS}


def by_hand(simulator, steps, size):
    """One generator that is simply consumed: no addressed streams, no common random numbers, no checks."""
    rng = np.random.default_rng(0)
    inputs = {"demand": SimpleNamespace(sample=lambda n: rng.normal(MEAN, SD, n))}
    x = 50.0 if size is None else np.full(size, 50.0)
    for j in range(1, steps + 1):
        if simulator is shop:
            shift = 10 * j ** (-1 / 6) * (1 if rng.random() < 0.5 else -1)
            slope = (shop({"order": x + shift}, inputs, rng) - shop({"order": x - shift}, inputs, rng)) / (2 * shift)
        else:
            slope = simulator({"order": x}, inputs, rng)[1]["order"]
        x = x - GAMMA / j * slope
        x = min(max(x, LOW), HIGH) if size is None else np.minimum(np.maximum(x, LOW), HIGH)


@twinstep.compiled
def compiled_shop(x, inputs, rng, gradient):
    cost = slope = 0.0
    for _ in range(DRAWS):
        gap = inputs["demand"].draw() - x["order"]
        unit = -4.0 if gap > 0 else 1.0
        cost, slope = cost - unit * gap, slope + unit
    gradient["order"] = slope / DRAWS
    return cost / DRAWS


@numba.njit
def inlined_shop(order, rng):
    cost = slope = 0.0
    for _ in range(DRAWS):
        gap = MEAN + SD * rng.standard_normal() - order
        unit = -4.0 if gap > 0 else 1.0
        cost, slope = cost - unit * gap, slope + unit
    return cost / DRAWS, slope / DRAWS


@numba.njit
def by_hand_in_numba(steps, own_gradient, rng):
    x = 50.0
    for j in range(1, steps + 1):
        if own_gradient:
            slope = inlined_shop(x, rng)[1]
        else:
            shift = 10 * j ** (-1 / 6) * (1 if rng.random() < 0.5 else -1)
            slope = (inlined_shop(x + shift, rng)[0] - inlined_shop(x - shift, rng)[0]) / (2 * shift)
        x = min(max(x - GAMMA / j * slope, LOW), HIGH)
    return x


def period_of(simulator, steps, own_gradient, size=None):
    """A function that times one `resa` period of about `steps` steps, in CPU seconds a step."""
    twin = twinstep.Twin(
        simulator,
        decision={"order": {"low": LOW, "high": HIGH, "size": size}},
        inputs={"demand": {"family": "normal"}},
        policy={"name": "resa", "gamma": GAMMA, "scale": 2 / steps ** (1 if own_gradient else 2 / 3), "max_replications": 3 * steps},  # noqa: E501
        gradient={"method": "simulator" if own_gradient else "spsa"},
        regret={"enabled": False},
    )  # fmt: skip
    for demand in (MEAN - SD, MEAN + SD):
        twin.observe({"demand": demand})
    undecided = twin.snapshot()

    def seconds_a_step():
        twin.restore(undecided)
        return timed(twin.decide, time.process_time) / twin.decide().effort.steps

    seconds_a_step()
    return seconds_a_step


def row(work, beside, ours, theirs, steps, repeats):
    def seconds_a_step():
        return timed(theirs, time.process_time) / steps

    theirs()
    note = f"{seconds_a_step() * 1e6:.2g} µs a step by hand"
    return Row(work, beside, ratios(ours, seconds_a_step, repeats), at_most=1.5, note=note)


def short_period(repeats):
    """A period has a fixed cost in Python, which a few fast steps cannot hide."""
    steps, rng = 30, np.random.default_rng(0)
    period = period_of(compiled_shop, steps, True)

    def ours():
        return np.median([period() for _ in range(50)]) * steps

    def theirs():
        return np.median([timed(partial(by_hand_in_numba, steps, True, rng), time.process_time) for _ in range(50)])

    note = f"{ours() * 1e6:.0f} µs in all, nearly all of it fixed"
    work = f"A period of {steps} steps of a compiled simulator"
    return Row(work, "a hand-written numba loop", ratios(ours, theirs, repeats), at_most=1.5, note=note)


def measure(quick):
    repeats, steps = (1, 200) if quick else (15, 3000)
    for kind, simulator, size in (
        ("own gradient", shop_with_slope, None),
        ("own gradient, array of 5", shop_of_five, 5),
        ("perturbation", shop, None),
    ):
        ours = period_of(simulator, steps, simulator is not shop, size)
        theirs = partial(by_hand, simulator, steps, size)
        yield row(f"A step of a plain simulator ({kind})", "a hand-written loop", ours, theirs, steps, repeats)
    steps *= 10
    for kind, own_gradient in (("own gradient", True), ("perturbation", False)):
        ours = period_of(compiled_shop, steps, own_gradient)
        theirs = partial(by_hand_in_numba, steps, own_gradient, np.random.default_rng(0))
        work = f"A period of {steps:,} steps of a compiled simulator ({kind})"
        yield row(work, "a hand-written numba loop", ours, theirs, steps, repeats)
    yield short_period(repeats)


if __name__ == "__main__":
    report(measure)
