"""What the daemon reports, one method for each event. Counters move only once the work is committed."""

import platform
import time
from collections.abc import Iterable, Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric

from twinstep import __version__
from twinstep.decision import Decision
from twinstep.metrics.latest import Latest
from twinstep.metrics.series import twin_series
from twinstep.metrics.twins import Twins
from twinstep.problem import Problem
from twinstep.tracker import Tracker
from twinstep.workers import Workers

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900, 3600, 14400)
# These start at 0, because Prometheus sees no increase in a series that is born with its first count.
_REASONS = (
    *("bad_time", "limit", "missing_key", "no_data"),
    *("not_finite", "out_of_support", "unknown_decision", "unparsable"),
)
_CODES = ("budget", "drift", "fallback", "misfit", "plan", "waiting")


class Metrics:
    def __init__(self, problem: Problem, workers: Workers) -> None:
        disable_created_metrics()
        self.registry = CollectorRegistry()
        self._problem, self._workers = problem, workers
        self._twins = Twins(problem.config)
        self._lag: Mapping[int, int] = {}
        self._accepted = self._counter("records_accepted", "Records that twins have taken.")
        self._rejected = self._counter("records_rejected", "Records sent to the rejects topic.", "reason")
        self._lost = self._counter("records_lost", "Offsets skipped because Kafka had deleted them.")
        self._periods = self._counter("periods", "Decisions published.")
        self._warnings = self._counter("warnings", "Warnings on published decisions.", "code")
        self._steps = self._counter("steps", "Search steps.")
        self._replications = self._counter("replications", "Simulator runs.")
        self._diagnostic = self._counter("diagnostic_replications", "Runs that served only the regret estimate.")
        self._projections = self._counter("projections", "Steps that had to be moved back into the feasible set.")
        self._simulated = self._counter("simulator_seconds", "Time that workers spent on published decisions.")
        self._failures = self._counter("simulator_failures", "Periods left undecided because the simulator failed.")
        self._commits = self._counter("commits", "Transactions committed.")
        self._aborts = self._counter("aborts", "Transactions that failed.")
        self._rebalances = self._counter("rebalances", "Assignments received from the consumer group.")
        self._latency = self._histogram("decision_latency_seconds", "From a period's end to its committed decision.")
        self._commit_time = self._histogram("commit_seconds", "Duration of a transaction.")
        self._restore_time = self._histogram("restore_seconds", "Time to restore one shard.")
        for reason in _REASONS:
            self._rejected.labels(reason)
        for code in _CODES:
            self._warnings.labels(code)
        ProcessCollector("twinstep", registry=self.registry)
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

    def decided(self, decision: Decision, simulator_seconds: float, latency_seconds: float, latest: Latest) -> None:
        effort = decision.effort
        self._periods.inc()
        self._steps.inc(effort.steps)
        self._replications.inc(effort.replications)
        self._diagnostic.inc(effort.diagnostic)
        self._projections.inc(effort.projections)
        self._simulated.inc(simulator_seconds)
        self._latency.observe(latency_seconds)
        for notice in decision.warnings:
            self._warnings.labels(notice.code).inc()
        self._twins.decided(decision, latest, simulator_seconds)

    def twin_failed(self, twin: str) -> None:
        """The twin counts as failing until its next decision."""
        self._failures.inc()
        self._twins.failed(twin)

    def twin_too_large(self, twin: str) -> None:
        """The twin stands still until its shard is restored."""
        self._twins.too_large(twin)

    def lag(self, records: Mapping[int, int]) -> None:
        """Records not yet counted, for each partition of the observations topic that this instance reads."""
        self._lag = records

    def rebalanced(self) -> None:
        self._rebalances.inc()

    def restored(
        self, twins: Iterable[tuple[Tracker, Latest | None]], seconds: float, failing: Iterable[str] = ()
    ) -> None:
        """A shard is this instance's, with these twins."""
        self._restore_time.observe(seconds)
        for tracker, latest in twins:
            if tracker.period and not (latest and self._twins.restored(latest)):
                self._twins.imported(tracker.name, tracker.period, self._problem.layout.named(tracker.x), time.time())
        for twin in failing:
            self._twins.failed(twin)

    def released(self, twins: Iterable[str]) -> None:
        """A shard with these twins was revoked, or is about to be restored again."""
        self._twins.released(twins)

    def collect(self) -> Iterator[Metric]:
        config, workers = self._problem.config, self._workers
        build = {"version": __version__, "python": platform.python_version(), "policy": config.policy.name}
        yield InfoMetricFamily("twinstep_build", "What this instance runs.", build | {"group": config.kafka.group})
        yield GaugeMetricFamily("twinstep_workers", "Workers that can simulate.", workers.size)
        yield GaugeMetricFamily("twinstep_workers_busy", "Workers that are simulating.", workers.busy)
        yield CounterMetricFamily("twinstep_worker_failures", "Workers that died or hung.", workers.failures)
        lag = GaugeMetricFamily("twinstep_lag_records", "Records not yet counted.", labels=["partition"])
        for partition, records in self._lag.items():
            lag.add_metric([str(partition)], records)
        yield lag
        yield from twin_series(self._twins, config, time.time())

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(name, text, labels, namespace="twinstep", registry=self.registry)

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(name, text, namespace="twinstep", registry=self.registry, buckets=_SECONDS)
