"""The view of one twin."""

from deploy.grafana import fleet
from deploy.grafana.panels import chart, figure

# A raw string, because Grafana's own escaping breaks names with quotes.
TWIN = "twin=`${twin:raw}`"


def value(name: str, by: str = "twin") -> str:
    """The same line whichever instance holds the twin."""
    return f"max by ({by}) ({fleet.of(name, TWIN)})"


def rate(name: str) -> str:
    return f"sum(rate({fleet.of(name, TWIN)}[$__rate_interval]))"


def glance() -> list:
    share = f"{value('regret_search')} / {value('regret_estimate')}"
    return [
        figure("Regret", "How much more the decision costs than the true optimum.", "short", value("regret_estimate")),
        figure("Share from search", "Above a half, simulation helps more than data.", "percentunit", share),
        figure("Expected cost", "The simulator's mean output at the decision.", "short", value("expected_cost")),
        figure("Age", "Time since the decision was made.", "s", value("decision_age_seconds")),
        figure(
            "Warnings",
            "Warnings on the decision. Its record has their text.",
            "short",
            f"sum({fleet.of('warning', TWIN)})",
            "orange",
        ),
        figure(
            "Failing",
            "The simulator failed since this decision, or the twin is too large to save.",
            "short",
            f"max({fleet.failing(TWIN)})",
            "red",
        ),
    ]


def quality() -> list:
    regret = {"estimate": value("regret_estimate"), "90% bound": value("regret_bound")}
    regret |= {"from data": value("regret_data"), "from search": value("regret_search")}
    mean, error = value("expected_cost"), value("expected_cost_standard_error")
    cost = {"mean": mean, "upper": f"{mean} + 2 * {error}", "lower": f"{mean} - 2 * {error}"}
    decision = {"{{variable}}": value("decision", "variable")}
    summed = {"regret": value("cumulative_regret_total")}
    moved = {"distance": value("decision_moved")}
    return [
        chart("Decision", "The value of each variable.", "short", decision, 12, zero=False),
        chart("Regret", "In the cost's units. In a gap it is unknown, and the decision says why.", "short", regret, 12),
        chart("Expected cost", "Under the fitted inputs, with two standard errors.", "short", cost, zero=False),
        chart(
            "Cumulative regret", "The sum of the known estimates since this instance took the twin.", "short", summed
        ),
        chart("Movement", "How far each decision lies from the one before.", "short", moved),
    ]


def inputs() -> list:
    parameters = {"{{input}} {{parameter}}": value("input_parameter", "input, parameter")}
    warnings = {"{{code}} {{input}}": value("warning", "code, input")}
    seen = {"records": value("observations"), "periods": value("period")}
    return [
        chart("Parameter estimates", "The fitted input models.", "short", parameters, zero=False),
        chart("Warnings", "1 while the decision in force carries the warning.", "short", warnings),
        chart("Data so far", "Records that the twin has taken, and periods that it has decided.", "short", seen),
    ]


def effort() -> list:
    runs, pace = {"runs": value("decision_replications")}, {"runs": rate("twin_replications_total")}
    seconds = {"of one core": rate("twin_simulator_seconds_total")}
    return [
        chart("Replications a decision", "A flat top is policy.max_replications.", "short", runs),
        chart("Replications a second", "Every simulator run for this twin.", "cps", pace),
        chart("Simulator time", "The share of one core that this twin takes.", "percentunit", seconds),
    ]


def rows() -> dict[str, list]:
    return {"At a glance": glance(), "Quality": quality(), "Inputs": inputs(), "Effort": effort()}
