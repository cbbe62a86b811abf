"""The regret estimate and the expected cost of a decision, for any policy.

`auto` has a model of the cost already. Beside any other policy a second, self-tuning search runs on the diagnostic
allowance, and the policy's decision is compared with its minimiser. Nothing here changes a decision.
"""

from contextlib import suppress
from dataclasses import replace
from math import ceil, sqrt
from statistics import NormalDist
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.decision import Cost, Regret
from twinstep.search.auto.bench import BREAKDOWNS, Bench, ExhaustedError
from twinstep.search.auto.gauging import Gauge
from twinstep.search.auto.memory import loaded, saved
from twinstep.search.auto.pilot import Pilot, first_memory
from twinstep.search.auto.region import region_of
from twinstep.search.auto.stencil import smallest_stencil
from twinstep.search.context import Search
from twinstep.simulation.streams import SEARCH_LANE, Lane

PER_PERIOD = 20
SHARE_OF_POLICY = 0.2
_COST_RUNS = 8
_TOLERANCE = 0.2
"""The second search's own error, as a share of the regret that it measures."""
_FEWEST_OBSERVATIONS = 3
_LEVEL = 0.92
"""A little over 90%, since the mean that the bound scales is itself estimated."""
_MODEL_ERROR = 0.3
"""The relative error that the bound allows for the quadratic model itself."""


def diagnose(search: Search, memory: dict[str, Any], out_of_scope: str | None) -> tuple[Regret, Cost]:
    """Over any run from the start, this spends at most PER_PERIOD a period or SHARE_OF_POLICY, whichever is more."""
    lab, job, policy_runs = search.lab, search.job, search.lab.used
    memory["periods"] = memory.get("periods", 0) + 1
    memory["policy_runs"] = memory.get("policy_runs", 0) + policy_runs
    earned = max(PER_PERIOD * memory["periods"], int(SHARE_OF_POLICY * memory["policy_runs"]))
    stop_at = min(lab.cap, policy_runs + earned - memory.get("spent", 0))
    region = region_of(search.feasible)
    smallest = smallest_stencil(search.own_gradient, region.dimension)
    portion = min(lab.cap, max(2 * PER_PERIOD, policy_runs // 5, smallest))
    rng = Lane(lab.key, lab.period, SEARCH_LANE + 1).seat(0)
    bench = Bench(lab, region, job.inputs, job.seen, search.own_gradient, rng, stop_at, portion, _TOLERANCE)
    z = region.from_x(search.x[None])[0]

    fewest = _COST_RUNS if search.pilot is not None or out_of_scope else _COST_RUNS // 2
    cost = _expected_cost(search, min(bench.left, max(fewest, min(200, policy_runs // 40))))
    try:
        if reason := out_of_scope or _too_few_data(search):
            regret = Regret(reason=reason)
        elif search.pilot is not None:
            regret = _of_auto(search.pilot, bench, memory)
        else:
            regret = _of_other_policy(z, search, bench, memory)
    except BREAKDOWNS:
        regret = Regret(reason="the costs differ too much in size to be modelled")
        memory.pop("search", None)
    memory["spent"] = memory.get("spent", 0) + lab.used - policy_runs
    if doubts := [each.doubt for each in job.inputs.values() if each.doubt]:
        regret = Regret(search=regret.search, reason=doubts[0])
    return regret, cost


def _expected_cost(search: Search, runs: int) -> Cost:
    lab = search.lab
    if runs >= 2:
        costs = lab.many(np.tile(search.x, (runs, 1)), lab.fresh(runs)).costs
    elif search.pilot is not None and len(search.pilot.costs) >= 2:
        costs = search.pilot.costs  # the cap is spent, so use the search's last batch, one short step away
    else:
        return Cost()
    return Cost(lab.sign * float(costs.mean()), float(costs.std(ddof=1)) / sqrt(len(costs)))


def _too_few_data(search: Search) -> str | None:
    for name, each in search.job.inputs.items():
        if each.family.count < _FEWEST_OBSERVATIONS:
            return f'input "{name}" has too few observations to judge its error'
    return None


def _of_auto(pilot: Pilot, bench: Bench, memory: dict[str, Any]) -> Regret:
    if reason := _no_model(pilot):
        return Regret(reason=reason)
    return _regret(pilot, bench, memory, pilot.error, 0.0)


def _no_model(pilot: Pilot) -> str | None:
    memory = pilot.memory
    if not memory.best.level and "move" not in memory.tasks:
        return "the cost is flat everywhere that the search has looked"
    best = memory.best
    unexplained = memory.settled and best.quiet and not best.confirmed and not len(pilot.bench.region.normals(best.z))
    if pilot.treacherous or (unexplained and memory.surveys):
        return "the cost is far from quadratic within the range of inputs that the data allow"
    if not memory.settled or not memory.surveys or pilot.error > 100 * best.level * len(best.z):
        return "the search has not yet measured the cost around its minimum"
    if memory.best.blur > 1.5:
        return "the simulator's noise hides the cost's curvature"
    if not memory.spreads.any():
        return "the observations do not vary, so their error cannot be judged"
    return None


def _of_other_policy(z: Floats, search: Search, bench: Bench, memory: dict[str, Any]) -> Regret:
    if bench.portion < smallest_stencil(bench.own_gradient, len(z)) or (not bench.left and "search" not in memory):
        return Regret(reason="policy.max_replications leaves no replications for the estimate")
    state = loaded(memory["search"]) if "search" in memory else first_memory(z, screen_first=False)
    if not state.best.level:
        state.best.z = z
    new_records = search.job.seen - search.job.seen_before
    for_comparing = min(bench.left // 3, bench.portion // 4) if memory.get("far") else 0
    income = max(PER_PERIOD - _COST_RUNS // 2, int(SHARE_OF_POLICY * memory["policy_runs"]) // memory["periods"])
    share = replace(bench, stop_at=bench.stop_at - for_comparing)
    pilot = Pilot(share, state, new_records, enough=_TOLERANCE * memory.get("excess", 0.0), income=income)
    pilot.run(restarted=not search.job.seen_before and memory["periods"] > 1)
    reason = _no_model(pilot)
    if reason is None and (compared := _excess(z, pilot, bench, memory)) is not None:
        memory["excess"] = compared[0]
        regret = _regret(pilot, bench, memory, *compared)
    else:
        regret = Regret(reason=reason or "the decision lies outside the range where the cost has been measured")
    memory["search"] = saved(state)
    return regret


def _excess(z: Floats, pilot: Pilot, bench: Bench, memory: dict[str, Any]) -> tuple[float, float] | None:
    """How much more z costs than the minimum, and the standard error of that."""
    best, own_error = pilot.memory.best, pilot.error
    step = z - best.z
    excess = max(best.rise(step), 0.0)
    arms_away = sqrt(float(step @ best.hessian @ step) / (2 * best.level * len(z)))
    memory["far"] = arms_away > 1.5
    doubt = excess * arms_away / 4
    if memory["far"]:
        runs = min(bench.left // 2, max(4, bench.portion // 8))
        if runs < 2:
            return None
        differences = np.subtract(*bench.costs(np.array([z, best.z]), runs))
        measured, error = float(differences.mean()), float(differences.std(ddof=1)) / sqrt(runs)
        if measured < -6 * error - own_error:
            pilot.follow(z)
            return None
        weight = doubt**2 / (doubt**2 + error**2) if doubt else 1.0
        excess, doubt = max(excess + weight * (measured - excess), 0.0), error * sqrt(weight)
    # The second search's own error inflates the distance, and hides any that is smaller.
    doubt = sqrt(doubt**2 + (4 * excess + 2 * own_error) * own_error / len(z))
    return max(excess - own_error, (excess + own_error) / 4), doubt


def _regret(pilot: Pilot, bench: Bench, memory: dict[str, Any], search: float, search_error: float) -> Regret:
    local, variation = _data_part(pilot, bench, memory)
    if memory["jumps"]:
        return Regret(search=search, reason="the cost jumps within the range of inputs that the data allow")
    losses = pilot.memory.losses if len(pilot.memory.losses) else np.zeros(1)
    variation = min(max(variation, 2 / bench.region.dimension) + _MODEL_ERROR**2, 3.0)
    bound = (local + search) * _upper_quantile(variation) + float(np.quantile(losses, _LEVEL))
    data = local + float(losses.mean())
    return Regret(data + search, data, search, max(bound + search_error / 2, data + search))


def _upper_quantile(variation: float) -> float:
    """In means. A regret is a sum of squares, so its cube root is nearly normal (Wilson and Hilferty)."""
    return (1 - variation / 9 + NormalDist().inv_cdf(_LEVEL) * sqrt(variation / 9)) ** 3


def _data_part(pilot: Pilot, bench: Bench, memory: dict[str, Any]) -> tuple[float, float]:
    """The mean regret over plausible truths, and its squared coefficient of variation.

    The search draws only enough truths to set its effort; more are added here after each of its surveys.
    """
    state, size = pilot.memory, bench.region.dimension
    kept = 4 * min(16, max(3, ceil(40 / size)))
    extra = Gauge(**memory["gauge"]) if "gauge" in memory else Gauge.empty(size)
    if memory.get("surveys") != state.surveys:
        memory.update(surveys=state.surveys, fresh=0, priced_at=0)
    if state.gauged_level:
        extra.runs, extra.spread = state.gauge.runs, state.gauge.spread
    drawing = replace(bench, portion=max(bench.portion, 8 * extra.runs * bench.price))
    with suppress(ExhaustedError):
        idle = pilot.income is None or not (state.tasks or state.starved)
        while idle and memory["fresh"] < kept:
            memory["fresh"] += extra.add_block(drawing, state.best, kept, with_swings=True)
            memory["priced_at"] = 0
    memory["gauge"] = saved(extra)
    if not memory["priced_at"] / 1.1 < bench.seen < memory["priced_at"] * 1.1:
        pooled = state.gauge.pooled(extra, memory["fresh"])
        if len(pooled.shifts) >= 8 or "data" not in memory:
            reading = pooled.read(bench, state.best, memory.get("data", 0.0) / bench.seen)
            memory["data"] = max(reading.regret, 0.0 if len(pooled.shifts) else pilot.data) * bench.seen
            beyond_the_arms = reading.regret > 30 * state.best.level * size
            memory["variation"], memory["jumps"] = reading.variation, reading.jumps or beyond_the_arms
        memory["priced_at"] = bench.seen
    return memory["data"] / bench.seen, memory["variation"]
