"""Write the dashboards' JSON: `python -m deploy.grafana.build`, from the project's root."""

import itertools
from pathlib import Path

from grafana_foundation_sdk.builders.dashboard import Dashboard, DashboardLink, DatasourceVariable, QueryVariable, Row
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from deploy.grafana import fleet, twin
from deploy.grafana.panels import SOURCE

FOLDER = Path(__file__).with_name("dashboards")


def choice(label: str, series: str) -> QueryVariable:
    return (
        QueryVariable(label)
        .id(label)
        .label(label.capitalize())
        .datasource(SOURCE)
        .query(f"label_values({series}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def dashboard(name: str, description: str, rows: dict[str, list]) -> Dashboard:
    others = DashboardLink("twinstep").type(model.DashboardLinkType.DASHBOARDS).tags(["twinstep"])
    board = (
        Dashboard(f"twinstep: {name}")
        .uid(f"twinstep-{name}")
        .description(description)
        .tags(["twinstep"])
        .time("now-15m", "now")
        .refresh("10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.include_vars(True).keep_time(True))
        .with_variable(DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(choice("job", "twinstep_build_info"))
    )
    numbers = itertools.count(1)
    for title, panels in rows.items():
        board.with_row(Row(title).id(next(numbers)))
        for panel in panels:
            board.with_panel(panel.id(next(numbers)))
    return board


def files() -> dict[str, str]:
    overview = dashboard("fleet", "Whether the decisions are good and fresh, and what they cost.", fleet.rows())
    one = dashboard("twin", "One twin's decision, regret, inputs and effort.", twin.rows())
    one.with_variable(choice("twin", fleet.of("twins")))
    encoder = JSONEncoder(sort_keys=True, indent=1)
    return {
        name: encoder.encode(board.build()) + "\n" for name, board in (("fleet.json", overview), ("twin.json", one))
    }


if __name__ == "__main__":
    for file, text in files().items():
        (FOLDER / file).write_text(text)
