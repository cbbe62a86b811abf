import doctest
import io
from collections import namedtuple
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import twinstep
from tests.files.shop import KEYED
from twinstep.files import api, intake

ROWS = [
    {
        "date": datetime(2024, 1, day, 8),
        "store": "=a" if day % 2 else "b",
        "demand": None if day == 5 else day * 7.5 % 11,
    }
    for day in range(1, 15)
]
Row = namedtuple("Row", ROWS[0])


def one_dict_again_and_again():
    record = {}
    for row in ROWS:
        record.update(row)
        yield record


FORMS = {
    "list": lambda: ROWS,
    "generator": one_dict_again_and_again,
    "named tuples": lambda: [Row(**row) for row in ROWS],
    "numpy scalars": lambda: [
        row | {"date": np.datetime64(row["date"], "ns"), "store": np.str_(row["store"])} for row in ROWS
    ],
    "pandas": lambda: pd.DataFrame(ROWS),
    "pandas, indexed": lambda: pd.DataFrame(ROWS).astype({"store": "category"}).set_index("date"),
    "pandas, objects": lambda: pd.DataFrame(ROWS).astype(object),
    "polars": lambda: pl.DataFrame(ROWS),
    "polars, lazy": lambda: pl.LazyFrame(ROWS).with_columns(pl.col("store").cast(pl.Categorical)),
    "dict of columns": lambda: {name: [row[name] for row in ROWS] for name in ROWS[0]},
    "open text file": lambda: io.StringIO(pd.DataFrame(ROWS).to_csv(index=False)),
    "open binary file": lambda: io.BytesIO(pd.DataFrame(ROWS).to_parquet()),
    "pandas, periods": lambda: pd.DataFrame(ROWS).set_index("date").to_period("h"),
    "arrow": lambda: pa.Table.from_pylist(ROWS),
}


@pytest.mark.parametrize("quick_from", [1, 10**9])
@pytest.mark.parametrize("form", FORMS)
def test_any_records_give_the_commands_decisions(shop, monkeypatch, form, quick_from):
    expected = shop.replay(pd.DataFrame(ROWS).to_csv(index=False), sets=KEYED).stdout_bytes.splitlines()
    monkeypatch.setattr(intake, "QUICK_FROM_ROWS", quick_from)
    decisions = twinstep.replay(shop.config, FORMS[form](), overrides=KEYED)

    assert [decision.to_json() for decision in decisions] == expected
    assert len(decisions) == 6


def test_the_decisions_are_a_table(shop):
    decisions = twinstep.replay(shop.config, ROWS, overrides=KEYED)
    orders = [decision.x["order"] for decision in decisions]
    decisions.to_csv(shop.folder / "out.csv")
    saved = pd.read_csv(shop.folder / "out.csv")

    assert decisions["x.order"] == orders
    assert decisions.columns[:5] == ["twin", "period", "time", "observations", "x.order"]
    for frame in (decisions.to_pandas(), decisions.to_polars()):
        assert (list(frame["x.order"]), frame["twin"][0], frame["time"][0].isoformat()) == (
            orders,
            "=a",
            "2024-01-05T08:00:00+00:00",
        )
    assert (list(saved["x.order"]), saved["twin"][0]) == (pytest.approx(orders), "'=a")


def test_a_table_without_times_converts_too(shop):
    decisions = twinstep.replay(shop.config, ROWS[:4])

    assert decisions.to_pandas()["time"].isna().all()
    assert decisions.to_polars()["time"].null_count() == len(decisions)


def test_rejected_records_are_kept_and_warned_of(shop):
    with pytest.warns(UserWarning, match="2 rejected.*record 2: demand must be a number"):
        decisions = twinstep.replay(shop.config, [{"demand": 1}, {"demand": "x"}, 5, {"demand": 3}])

    assert [(each.line, each.reason) for each in decisions.rejected] == [(2, "unparsable"), (3, "unparsable")]
    assert decisions["theta.demand.mean"] == [2]


def test_wrong_calls_say_what_to_do(shop):
    with pytest.raises(twinstep.FileError, match="Fields wanted: demand\n  Fields found: sold"):
        twinstep.replay(shop.config, pd.DataFrame({"sold": [1, 2]}))
    for records in (None, {"demand": 3}, {"demand": [1], "store": []}, [1, 2]):
        with pytest.raises(twinstep.FileError, match="mapping"):
            twinstep.replay(shop.config, records)
    with pytest.raises(KeyError, match=r"x\.order"):
        twinstep.replay(shop.config, ROWS[:3])["order"]
    with pytest.raises(twinstep.ConfigError, match="list of texts"):
        twinstep.replay(shop.config, ROWS, overrides={"seed": 3})
    with pytest.raises(twinstep.ConfigError, match="Use overrides="):
        twinstep.replay(shop.config, ROWS, period={"count": 2})


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(api) == (0, 3)


def test_a_figure_that_is_unknown_leaves_its_column_numeric(shop):
    decisions = twinstep.replay(shop.config, ROWS[:4], overrides=["period.count=1"])
    decisions.to_csv(shop.folder / "out.csv")

    assert decisions.to_pandas()["regret.estimate"].dtype == float
    assert decisions.to_polars()["regret.estimate"].dtype == pl.Float64
    assert pl.read_csv(shop.folder / "out.csv")["theta.demand.mean"].to_list() == decisions["theta.demand.mean"]


def test_a_structured_array_with_durations_gives_seconds(shop):
    records = np.array([(60 * 10**9,), (120 * 10**9,)], dtype=[("demand", "m8[ns]")])

    assert twinstep.replay(shop.config, records)["theta.demand.mean"] == [90]
