"""What the daemon reports, one method for each event. Counters move only once the work is committed."""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from twinstep.decision import Decision
from twinstep.problem import Problem
from twinstep.tracker import Tracker
from twinstep.workers import Workers

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)


@dataclass
class _Shown:
    x: Mapping[str, Any]
    period: int
    moved: float | None = None
    decided_at: float | None = None


class Metrics:
    def __init__(self, problem: Problem, workers: Workers) -> None:
        self.registry = CollectorRegistry()
        self._problem, self._workers = problem, workers
        self._shown: dict[str, _Shown] = {}
        self._failing: set[str] = set()
        self._lag: Mapping[int, int] = {}
        self._accepted = self._counter("records_accepted", "Records that twins have taken.")
        self._rejected = self._counter("records_rejected", "Records sent to the rejects topic.", "reason")
        self._lost = self._counter("records_lost", "Offsets skipped because Kafka had deleted them.")
        self._periods = self._counter("periods", "Decisions published.")
        self._steps = self._counter("steps", "Search steps.")
        self._replications = self._counter("replications", "Simulator runs.")
        self._projections = self._counter("projections", "Steps that had to be moved back into the feasible set.")
        self._simulated = self._counter("simulator_seconds", "Time that workers spent on published decisions.")
        self._failures = self._counter("simulator_failures", "Periods left undecided because the simulator failed.")
        self._commits = self._counter("commits", "Transactions committed.")
        self._aborts = self._counter("aborts", "Transactions that failed.")
        self._rebalances = self._counter("rebalances", "Assignments received from the consumer group.")
        self._latency = self._histogram("decision_latency_seconds", "From a period's end to its committed decision.")
        self._commit_time = self._histogram("commit_seconds", "Duration of a transaction.")
        self._restore_time = self._histogram("restore_seconds", "Time to restore one shard.")
        self.registry.register(self)

    def committed(self, accepted: int, seconds: float) -> None:
        self._commits.inc()
        self._commit_time.observe(seconds)
        self._accepted.inc(accepted)

    def aborted(self) -> None:
        self._aborts.inc()

    def rejected(self, reason: str) -> None:
        self._rejected.labels(reason).inc()

    def records_lost(self, count: int) -> None:
        self._lost.inc(count)

    def decided(self, decision: Decision, simulator_seconds: float, latency_seconds: float) -> None:
        self._periods.inc()
        self._steps.inc(decision.effort.steps)
        self._replications.inc(decision.effort.replications)
        self._projections.inc(decision.effort.projections)
        self._simulated.inc(simulator_seconds)
        self._latency.observe(latency_seconds)
        self._failing.discard(decision.twin)
        self._show(decision.twin, _Shown(decision.x, decision.period, decision.moved, time.time()))

    def twin_failed(self, twin: str) -> None:
        """The twin counts as failing until its next decision."""
        self._failures.inc()
        self._failing.add(twin)

    def lag(self, records: Mapping[int, int]) -> None:
        """Records not yet counted, for each partition of the observations topic that this instance reads."""
        self._lag = records

    def rebalanced(self) -> None:
        self._rebalances.inc()

    def restored(self, trackers: Iterable[Tracker], seconds: float) -> None:
        """A shard is this instance's, with these twins."""
        self._restore_time.observe(seconds)
        for tracker in trackers:
            if tracker.period:
                self._show(tracker.name, _Shown(self._problem.layout.named(tracker.x), tracker.period))

    def released(self, twins: Iterable[str]) -> None:
        """A shard with these twins was revoked, or is about to be restored again."""
        for twin in twins:
            self._shown.pop(twin, None)
            self._failing.discard(twin)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("twinstep_workers_busy", "Workers that are simulating.", self._workers.busy)
        yield CounterMetricFamily("twinstep_worker_failures", "Workers that died or hung.", self._workers.failures)
        yield GaugeMetricFamily("twinstep_twins_failing", "Twins whose last period failed.", len(self._failing))
        lag = GaugeMetricFamily("twinstep_lag_records", "Records not yet counted.", labels=["partition"])
        for partition, records in self._lag.items():
            lag.add_metric([str(partition)], records)
        yield lag
        failing = GaugeMetricFamily("twinstep_twin_failing", "1 if the twin's last period failed.", labels=["twin"])
        for twin in sorted(self._failing)[: self._problem.config.metrics.twins]:
            failing.add_metric([twin], 1)
        yield failing
        yield from self._twin_series()

    def _twin_series(self) -> Iterator[Metric]:
        x = GaugeMetricFamily("twinstep_decision", "The current decision.", labels=["twin", "variable"])
        period = GaugeMetricFamily("twinstep_period", "The last period decided.", labels=["twin"])
        moved = GaugeMetricFamily("twinstep_decision_moved", "Distance from the decision before.", labels=["twin"])
        age = GaugeMetricFamily("twinstep_decision_age_seconds", "Time since the last decision.", labels=["twin"])
        for twin, shown in self._shown.items():
            for name, value in shown.x.items():
                for index, number in enumerate(np.ravel(value)):
                    x.add_metric([twin, f"{name}[{index}]" if np.ndim(value) else name], float(number))
            period.add_metric([twin], shown.period)
            if shown.moved is not None and shown.decided_at is not None:
                moved.add_metric([twin], shown.moved)
                age.add_metric([twin], time.time() - shown.decided_at)
        yield from (x, period, moved, age)

    def _show(self, twin: str, shown: _Shown) -> None:
        if twin in self._shown or len(self._shown) < self._problem.config.metrics.twins:
            self._shown[twin] = shown

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(name, text, labels, namespace="twinstep", registry=self.registry)

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(name, text, namespace="twinstep", registry=self.registry, buckets=_SECONDS)
