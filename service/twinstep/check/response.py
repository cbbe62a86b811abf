"""How a simulator responds: its speed, noise, use of the inputs, common random numbers, gradient and bounds."""

from math import sqrt

import numpy as np
from scipy.special import stdtrit

from twinstep.arrays import Floats, Ints
from twinstep.check.finding import Finding, duration
from twinstep.check.probe import Probe

_SLOW_SECONDS = 1.0
_MOST_SLOPES = 20
_SLOPE_MARGIN = 0.02
_FALSE_ALARM = 1e-3


def check_speed(probe: Probe) -> Finding:
    runs = len(probe.sample.costs)
    message = f"the time per replication is {duration(probe.pace)}, over {runs} runs."
    if probe.first_seconds > max(0.2, 5 * probe.pace):
        message += f" The first took {duration(probe.first_seconds)}."
    if probe.pace < _SLOW_SECONDS:
        return Finding("ok", "speed", message)
    remedy = "Simulate a shorter stretch in each replication: many short ones are averaged anyway, on all the workers."
    return Finding("warning", "speed", message, remedy)


def check_noise(probe: Probe) -> Finding:
    costs = probe.sample.costs
    if np.ptp(costs) == 0:
        return Finding("ok", "noise", f"none: every replication at the start gives {costs[0]:.6g}.")
    return Finding(
        "ok", "noise", f"at the start, a replication has mean {costs.mean():.4g} and sd {costs.std(ddof=1):.3g}."
    )


def check_inputs_matter(probe: Probe) -> Finding | None:
    """A model that still draws from its own distributions runs well, and ignores the stream."""
    count, feasible = min(probe.affordable(0.05), len(probe.sample.costs)), probe.problem.feasible
    other = probe.under_other_inputs(np.tile(probe.start, (count, 1)))
    if other is None or (other != probe.sample.costs[:count]).any():
        return None
    # The start may be a special point, such as 0, or lie on a flat penalty.
    shares = np.random.default_rng(0).random((count, len(probe.start)))
    points = np.array([feasible.project(feasible.low + share * feasible.width) for share in shares])
    if (probe.runs(points, count).costs != probe.under_other_inputs(points)).any():
        return None
    message = f"the cost stays exactly the same, at {count + 1} points, when the inputs' parameters change."
    remedy = "Draw from inputs[name].sample or read inputs[name].params, or the data cannot affect the decision."
    return Finding("warning", "input", message, remedy)


def check_common_numbers(probe: Probe) -> Finding:
    """Compare the variance of a difference on shared streams with what independent streams would give."""
    here = probe.sample.costs
    there = probe.runs(probe.beside(0.02), len(here)).costs
    if (here == there).all():
        message = "the cost stays exactly the same when every variable moves by 1 to 2% of its range."
        return Finding("warning", "common random", message, "Check that it uses x unrounded, or choose another start.")
    apart, together = here.var(ddof=1) + there.var(ddof=1), (here - there).var(ddof=1)
    if np.ptp(here) == np.ptp(there) == 0:
        return Finding("ok", "common random", "common random numbers are not needed, as there is no noise.")
    factor = apart / max(together, apart * 1e-6)
    if factor >= 2:
        gain = "over 1,000" if factor > 1000 else f"{factor:.0f}"
        return Finding("ok", "common random", f"common random numbers help: comparisons take {gain} times fewer runs.")
    return Finding(
        "warning",
        "common random",
        f"common random numbers do not help (a factor of {factor:.2g}, from {len(here)} pairs of runs).",
        "Draw from inputs and rng in an order that does not depend on x: all of a customer's numbers on arrival, say.",
    )


def check_gradient(probe: Probe) -> Finding:
    if probe.sample.gradients is None:
        return Finding("ok", "gradient", "the simulator returns none, so it is estimated from differences.")
    labels = probe.problem.layout.labels
    checked = np.unique(np.linspace(0, len(labels) - 1, _MOST_SLOPES).round().astype(int))
    runs = probe.affordable(0.15 / len(checked))
    wrong, unsure = _compare(probe, probe.beside(0.13), checked, runs)  # at an optimal start, all would agree on 0
    if not wrong and probe.pace * 100 * len(checked) < probe.seconds:
        wrong, _ = _compare(probe, _best_on_diagonal(probe), checked, runs)  # a bias matters most near the optimum
    if wrong:
        remedy = "Return the derivative of the cost, with its sign, or set gradient.method = 'spsa' to ignore it."
        return Finding("warning", "gradient", f"it disagrees with differences: {'; '.join(wrong)}.", remedy)
    if unsure:
        message = f"{runs} runs cannot tell whether it agrees with differences for {', '.join(unsure)}."
        return Finding("warning", "gradient", message, "Check for longer with --seconds, or lessen the noise.")
    which = "every variable" if len(checked) == len(labels) else f"the {len(checked)} variables that were tried"
    return Finding("ok", "gradient", f"it agrees with differences in {which}.")


def _compare(probe: Probe, centre: Floats, checked: Ints, runs: int) -> tuple[list[str], list[str]]:
    """What is wrong at this point, and the variables that are too noisy to judge."""
    wrong, unsure = [], []
    for index in checked:
        label = probe.problem.layout.labels[index]
        claimed, measured = _slopes(probe, centre, index, runs)
        error = stdtrit(runs - 1, 1 - _FALSE_ALARM / 4 / len(checked)) * (claimed - measured).std(ddof=1) / sqrt(runs)
        size = max(abs(claimed).mean(), abs(measured).mean())
        if abs(claimed.mean() - measured.mean()) > error + _SLOPE_MARGIN * size:
            slopes = f"the slope is {claimed.mean():.3g}, but differences give {measured.mean():.3g}"
            wrong.append(f"at {label} = {centre[index]:.4g} {slopes}")
        elif error > size / 2:
            unsure.append(label)
    return wrong, unsure


def _best_on_diagonal(probe: Probe) -> Floats:
    feasible = probe.problem.feasible
    points = [feasible.project(feasible.low + share * feasible.width) for share in np.linspace(0.05, 0.95, 10)]
    sign = -1 if probe.problem.config.goal == "maximize" else 1
    return min(points, key=lambda point: sign * probe.runs(point, 2).costs.mean())


def _slopes(probe: Probe, centre: Floats, index: int, runs: int) -> tuple[Floats, Floats]:
    """Each stream's slope along a short segment, as the gradient claims it and as its two ends measure it.

    The gradient is taken at points spread over the segment, so a right one has the right mean even across a kink.
    """
    feasible = probe.problem.feasible
    step = np.zeros_like(centre)
    step[index] = 0.01 * feasible.width[index]
    behind, ahead = feasible.project(centre - step), feasible.project(centre + step)
    length = max(ahead[index] - behind[index], 1e-6 * step[index])
    gradients = probe.runs(behind + np.outer((np.arange(runs) + 0.5) / runs, ahead - behind), runs).gradients
    rise = probe.runs(ahead, runs).costs - probe.runs(behind, runs).costs
    return np.asarray(gradients) @ (ahead - behind) / length, rise / length


def check_bounds(probe: Probe) -> Finding:
    """A failure here is raised, with its x."""
    feasible = probe.problem.feasible
    low, high = (probe.session.one(feasible.project(end), 0)[0] for end in (feasible.low, feasible.high))
    return Finding("ok", "bounds", f"it runs at the low bounds, giving {low:.4g}, and at the high, giving {high:.4g}.")
