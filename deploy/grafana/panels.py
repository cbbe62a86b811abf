"""The three kinds of panel that the dashboards use, on Grafana's foundation SDK."""

from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as look
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = model.DataSourceRef("prometheus", "${datasource}")
TWIN_LINK = (
    "/d/twinstep-twin?${datasource:queryparam}&${job:queryparam}&${__url_time_range}"
    "&var-twin=${__value.raw:percentencode}"
)


def _described(panel, title: str, text: str, width: int, height: int):
    return panel.title(title).description(text).datasource(SOURCE).span(width).height(height)


def _queries(expressions) -> list[prometheus.Dataquery]:
    pairs = zip(ascii_uppercase, expressions, strict=False)
    return [prometheus.Dataquery().ref_id(letter).expr(expression) for letter, expression in pairs]


def figure(title: str, text: str, unit: str, expression: str, alarm: str | None = None) -> stat.Panel:
    """The value now. It is an instant query, as a range would show the last known value of an unknown figure.

    With `alarm`, it is green at 0 and takes that colour from 1 on.
    """
    steps = [model.Threshold(None, "green"), model.Threshold(1, alarm)] if alarm else [model.Threshold(None, "text")]
    return (
        _described(stat.Panel(), title, text, 4, 4)
        .targets([query.instant() for query in _queries([expression])])
        .unit(unit)
        .no_value("unknown")
        .graph_mode(look.BigValueGraphMode.NONE)
        .color_mode(look.BigValueColorMode.VALUE)
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
    )


def chart(title: str, text: str, unit: str, lines: dict[str, str], width: int = 8, zero: bool = True):
    """Lines over time, by legend. They are drawn as steps, because a decision holds until the next."""
    queries = [query.range().legend_format(name) for name, query in zip(lines, _queries(lines.values()), strict=True)]
    legend = common.VizLegendOptions().show_legend(True).display_mode(look.LegendDisplayMode.LIST)
    panel = (
        _described(timeseries.Panel(), title, text, width, 8)
        .targets(queries)
        .unit(unit)
        .line_interpolation(look.LineInterpolation.STEP_AFTER)
        .line_width(2)
        .show_points(look.VisibilityMode.AUTO)
        .span_nulls(False)
        .legend(legend.placement(look.LegendPlacement.BOTTOM))
        .tooltip(common.VizTooltipOptions().mode(look.TooltipDisplayMode.MULTI).sort(look.SortOrder.DESCENDING))
    )
    return panel.min(0) if zero else panel


def listing(title: str, text: str, columns: dict[str, tuple[str, str]], width: int) -> table.Panel:
    """A row for each set of labels, and a column for each heading's unit and query. A twin links to its own view."""
    queries = _queries(expression for _, expression in columns.values())
    fields = [f"Value #{letter}" for letter in ascii_uppercase] if len(columns) > 1 else ["Value"]
    tidy = {"excludeByName": {"Time": True}, "renameByName": dict(zip(fields, columns, strict=False))}
    link = model.DynamicConfigValue("links", [{"title": "Show this twin", "url": TWIN_LINK}])
    panel = (
        _described(table.Panel(), title, text, width, 8)
        .targets([query.instant().format(PromQueryFormat.TABLE) for query in queries])
        .with_transformation(model.DataTransformerConfig("merge", options={}))
        .with_transformation(model.DataTransformerConfig("organize", options=tidy))
        .no_value("–")
        .override_by_name("twin", [link])
    )
    for heading, (unit, _) in columns.items():
        panel.override_by_name(heading, [model.DynamicConfigValue("unit", unit)])
    return panel
