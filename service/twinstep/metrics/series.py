"""The series with a `twin` label, worked out afresh for each scrape, so that an unknown figure has none."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from twinstep.config.schema import Config
from twinstep.metrics.twins import Detail, Spent, Status, Twins

REST = ""
"""The label of the twins beyond the cap. No twin can have this name."""

_GAUGES = {
    "twins": ("Twins that have decided or failed: 1, or how many are beyond the cap.",),
    "twin_failing": ("1 from a failure of the simulator until the twin's next decision.",),
    "twin_too_large": ("1 while the twin stands still, because its snapshot or decision is over a limit.",),
    "regret_estimate": ("How much more the decision is expected to cost than the true optimum.",),
    "regret_data": ("The part of the regret that only more observations reduce.",),
    "regret_search": ("The part of the regret that more simulation reduces.",),
    "regret_bound": ("A 90% upper bound on the regret.",),
    "regret_unknown": ("1 if the decision has no regret estimate.",),
    "warning": ("1 if the decision carries this warning.", "code", "input"),
    "drift_age_seconds": ("Time since drift was last flagged in this input.", "input"),
    "decision_age_seconds": ("Time since the last decision.",),
    "decision_stale": ("1 if the next decision is overdue.",),
    "decision": ("The decision in force.", "variable"),
    "decision_moved": ("The decision's Euclidean distance from the one before.",),
    "decision_replications": ("Simulator runs that went into the decision.",),
    "period": ("The number of the last period decided.",),
    "observations": ("Records that the twin had taken by its last decision.",),
    "expected_cost": ("The simulator's mean output at the decision, under the fitted inputs.",),
    "expected_cost_standard_error": ("The standard error of the expected cost.",),
    "input_parameter": ("A fitted parameter of an input model.", "input", "parameter"),
}
_COUNTERS = {
    "cumulative_regret": "The sum of the regret estimates of the decisions published.",
    "twin_replications": "Simulator runs, by twin.",
    "twin_simulator_seconds": "Time that workers spent on published decisions, by twin.",
}

Figure = tuple[str, tuple[str, ...], float | None]
"""A metric, the values of its labels after `twin`, and its value."""


def twin_series(twins: Twins, config: Config, now: float) -> Iterator[Metric]:
    families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}
    for name, (text, *labels) in _GAUGES.items():
        families[name] = GaugeMetricFamily(f"twinstep_{name}", text, labels=["twin", *labels])
    for name, text in _COUNTERS.items():
        families[name] = CounterMetricFamily(f"twinstep_{name}", text, labels=["twin"])

    def add(twin: str, *sources: Iterator[Figure]) -> None:
        for source in sources:
            for name, labels, value in source:
                if value is not None:
                    families[name].add_metric([twin, *labels], value)

    inputs = list(config.inputs)
    for twin, detail in twins.shown.items():
        add(twin, _summed([twins.statuses[twin]], inputs, now), _own(detail, config), _spent(detail.spent))
    if rest := [status for twin, status in twins.statuses.items() if twin not in twins.shown]:
        add(REST, _summed(rest, inputs, now), _spent(twins.spent_by_rest))
    yield from (family for family in families.values() if family.samples)


def _summed(statuses: Sequence[Status], inputs: list[str], now: float) -> Iterator[Figure]:
    """The figures that mean something for one twin and for many alike."""
    yield "twins", (), len(statuses)
    yield "twin_failing", (), sum([each.failing for each in statuses])
    yield "twin_too_large", (), sum([each.too_large for each in statuses])
    if deadlines := [each.stale_at for each in statuses if each.stale_at is not None]:
        yield "decision_stale", (), sum([now > deadline for deadline in deadlines])
    if times := [each.decided_at for each in statuses if each.decided_at is not None]:
        yield "decision_age_seconds", (), max(0.0, now - min(times))
    if regrets := [each.regret for each in statuses if each.regret is not None]:
        known = [regret for regret in regrets if regret.estimate is not None]
        yield "regret_unknown", (), len(regrets) - len(known)
        # A search part may be known alone. A sum leaves those out, or its parts would not be of the same twins.
        for part in ("estimate", "data", "search", "bound"):
            values = [value for regret in known or regrets if (value := getattr(regret, part)) is not None]
            yield f"regret_{part}", (), sum(values) if values else None
        yield from _warnings(statuses, inputs, now)


def _warnings(statuses: Sequence[Status], inputs: list[str], now: float) -> Iterator[Figure]:
    counts = Counter({("budget", ""): 0} | {(code, name): 0 for code in ("drift", "misfit") for name in inputs})
    counts.update([warning for each in statuses for warning in each.warnings])
    for labels, count in counts.items():
        yield "warning", labels, count
    drifts = [each.drifted_at for each in statuses if each.drifted_at]
    for name in inputs:
        if times := [drift[name] for drift in drifts if name in drift]:
            yield "drift_age_seconds", (name,), max(0.0, now - max(times))


def _own(detail: Detail, config: Config) -> Iterator[Figure]:
    most = config.metrics.entries
    yield "period", (), detail.period
    for label, value in islice(_entries(detail.x), most):
        yield "decision", (label,), value
    if (decision := detail.decision) is None:
        return
    yield "decision_moved", (), decision.moved
    yield "decision_replications", (), decision.effort.replications
    yield "observations", (), decision.observations
    yield "expected_cost", (), decision.cost.mean
    yield "expected_cost_standard_error", (), decision.cost.se
    for name, parameters in decision.theta.items():
        for label, value in dict(islice(_entries(_by_category(parameters or {})), most)).items():
            yield "input_parameter", (name, label), value


def _spent(spent: Spent) -> Iterator[Figure]:
    yield "cumulative_regret", (), spent.regret
    yield "twin_replications", (), spent.replications
    yield "twin_simulator_seconds", (), spent.seconds


def _by_category(parameters: Mapping[str, Any]) -> Mapping[str, Any]:
    """A category's position changes as new ones turn up, so its series goes by its name."""
    categories, shares = parameters.get("categories"), parameters.get("probabilities")
    if isinstance(categories, list) and isinstance(shares, list) and len(categories) == len(shares):
        return {f"probabilities[{category}]": share for category, share in zip(categories, shares, strict=True)}
    return parameters


def _entries(values: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    """Each number as "name" or "name[i,j]". Scalars come first and matrices last, so that a cap spares the former."""
    for name in sorted(values, key=lambda name: _depth(values[name])):
        yield from _numbers(name, values[name], ())


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list | tuple | np.ndarray) and len(value) else 0


def _numbers(name: str, value: Any, index: tuple[int, ...]) -> Iterator[tuple[str, float]]:
    if isinstance(value, list | tuple | np.ndarray):
        for position, each in enumerate(value):
            yield from _numbers(name, each, (*index, position))
    elif isinstance(value, int | float | np.number) and np.isfinite(float(value)):
        yield f"{name}[{','.join(map(str, index))}]" if index else name, float(value)
