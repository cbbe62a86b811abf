"""The overview of all twins and instances of one Prometheus job."""

from deploy.grafana.panels import chart, figure, listing

JOB = "job=`${job:raw}`"
FIRING = f'ALERTS{{{JOB}, alertname=~"Twinstep.*", alertstate="firing"}}'


def of(name: str, *matchers: str) -> str:
    return f"twinstep_{name}{{{', '.join([JOB, *matchers])}}}"


def total(name: str) -> str:
    return f"sum({of(name)})"


def rate(name: str, by: str | None = None) -> str:
    return f"sum{f' by ({by}) ' if by else ''}(rate({of(name)}[$__rate_interval]))"


def per_minute(name: str, by: str | None = None) -> str:
    return f"60 * {rate(name, by)}"


def named(expression: str) -> str:
    return f'label_replace({expression}, "twin", "(beyond the cap)", "twin", "")'


def by_twin(name: str, how: str = "sum") -> str:
    return named(f"{how} by (twin) ({of(name)})")


def failing(*matchers: str) -> str:
    return f"{of('twin_failing', *matchers)} + {of('twin_too_large', *matchers)}"


def quantile(share: float, name: str) -> str:
    return f"histogram_quantile({share}, {rate(f'{name}_bucket', 'le')})"


def glance() -> list:
    regret = "The sum over the twins that have an estimate, in the cost's units."
    columns = {
        "Regret": ("short", by_twin("regret_estimate")),
        "From data": ("short", by_twin("regret_data")),
        "From search": ("short", by_twin("regret_search")),
        "Cost": ("short", by_twin("expected_cost")),
        "Age": ("s", by_twin("decision_age_seconds", how="max")),
        "Runs": ("short", by_twin("decision_replications")),
        "Warnings": ("short", by_twin("warning")),
        "Failing": ("short", named(f"sum by (twin) ({failing()})")),
    }
    alerts = {"Count": ("short", f"count by (alertname, twin) ({FIRING})")}
    return [
        figure("Twins", "Twins that have decided or failed.", "short", total("twins")),
        figure("Regret", regret, "short", total("regret_estimate")),
        figure("Stale twins", "Twins whose next decision is overdue.", "short", total("decision_stale"), "orange"),
        figure(
            "Failing twins", "Twins whose simulator fails, or that are too large.", "short", f"sum({failing()})", "red"
        ),
        figure("Lag", "Records in Kafka that are not yet counted.", "short", total("lag_records")),
        figure("Cores used", "Simulator seconds a second.", "short", rate("simulator_seconds_total")),
        listing("Each twin", "The decisions in force. Click a name for more. A dash is unknown.", columns, 16),
        listing("Alerts", "The alerts that are firing. Each has a runbook line in Prometheus.", alerts, 8),
    ]


def quality() -> list:
    parts = {"from data": total("regret_data"), "from search": total("regret_search")}
    doubts = {"no regret estimate": total("regret_unknown"), "{{code}}": f"sum by (code) ({of('warning')})"}
    regrets = {"{{twin}}": by_twin("regret_estimate")}
    return [
        chart("Regret by twin", "How much more each decision costs than the optimum. Gaps: unknown.", "short", regrets),
        chart(
            "Regret by cause",
            "Only more data shrink the first part. More simulation shrinks the second.",
            "short",
            parts,
        ),
        chart("Warnings in force", "Warnings on the current decisions, and twins with no estimate.", "short", doubts),
    ]


def effort() -> list:
    work = {name: rate(f"{name}_total") for name in ("replications", "steps", "projections")}
    work["replications for the regret estimate"] = rate("diagnostic_replications_total")
    workers = {"available": total("workers"), "busy now": total("workers_busy")}
    workers["busy on average"] = rate("simulator_seconds_total")
    budget = of("warnings_total", 'code="budget"')
    hits = f"60 * sum(rate({budget}[$__rate_interval]))"
    decisions = {"all": per_minute("periods_total"), "hit the budget": hits}
    costly = {"{{twin}}": named(rate("twin_simulator_seconds_total", "twin"))}
    return [
        chart("Work", "Simulator runs, search steps, and steps moved back into the feasible set.", "cps", work, 6),
        chart("Workers", "When the average nears what is available, lag follows.", "short", workers, 6),
        chart("Simulator time by twin", "The share of one core that each twin takes.", "percentunit", costly, 6),
        chart("Decisions", "Those that hit policy.max_replications wanted more simulation.", "cpm", decisions, 6),
    ]


def health() -> list:
    records = {"accepted": rate("records_accepted_total"), "lost to retention": rate("records_lost_total")}
    rejects = {
        "{{reason}}": f"{per_minute('records_rejected_total', 'reason')} > 0",
        "all": per_minute("records_rejected_total"),
    }
    lag = {"partition {{partition}}": f"max by (partition) ({of('lag_records')})"}
    latency = {f"{share:.0%}": quantile(share, "decision_latency_seconds") for share in (0.5, 0.99)}
    latency["the commit alone, 99%"] = quantile(0.99, "commit_seconds")
    ages = {"{{twin}}": by_twin("decision_age_seconds", how="max")}
    commits = {name: rate(f"{name}_total") for name in ("commits", "aborts")}
    upsets = {
        name.replace("_", " "): per_minute(f"{name}_total")
        for name in ("rebalances", "worker_failures", "simulator_failures")
    }
    restores = f"{of('restore_seconds_sum')} / {of('restore_seconds_count')}"
    about = {"Ready": ("short", of("ready")), "Mean restore": ("s", restores)}
    with_version = f"* on (instance) group_left (version) {of('build_info')}"
    instances = {
        heading: (unit, f"max by (instance, version) ({query} {with_version})")
        for heading, (unit, query) in about.items()
    }
    return [
        chart("Records", "Records that twins have taken, and offsets that Kafka deleted first.", "cps", records),
        chart("Rejects", "Refused records by reason. The rejects topic has each one.", "cpm", rejects),
        chart("Lag", "Records not yet counted, in each partition of the observations topic.", "short", lag),
        chart("Decision latency", "From the end of a period to its committed decision.", "s", latency),
        chart("Decision age", "Time since each twin's last decision. A line that keeps rising has stopped.", "s", ages),
        chart("Transactions", "An abort loses nothing: the shard is restored and its work redone.", "ops", commits),
        chart("Upsets", "Changes to the group, workers that died or hung, and periods that failed.", "cpm", upsets, 12),
        listing("Instances", "Each daemon, and how long it takes to restore a shard.", instances, 12),
    ]


def rows() -> dict[str, list]:
    return {"At a glance": glance(), "Quality": quality(), "Effort": effort(), "Health": health()}
