"""A slip in calling Twin gets twinstep's own error, with the way out."""

from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.core.shop import shop
from twinstep import ConfigError, RecordError, StateError, Twin


@pytest.mark.parametrize("record", [31, [{"demand": 31}], '{"demand": 31}'])
def test_a_record_that_is_no_dict(record):
    with pytest.raises(RecordError, match="one record, as a dict"):
        shop().observe(record)


def test_restore_takes_any_bytes_and_no_path():
    twin, copy = shop(), shop()
    twin.observe({"demand": 31})
    copy.restore(memoryview(twin.snapshot()))  # as a database driver returns it
    assert copy.snapshot() == twin.snapshot()
    with pytest.raises(StateError, match="Read the file first"):
        copy.restore("shop.state")


@pytest.mark.parametrize("path", ["shop.toml", Path("shop.toml")])
def test_a_config_in_place_of_the_simulator(path):
    with pytest.raises(ConfigError, match=r"Use Twin\.from_config"):
        Twin(path)


def test_one_override_needs_no_list():
    assert Twin.from_config("newsvendor", "decision.order.start=3").decide().x["order"] == [3] * 7


@pytest.mark.parametrize(
    ("section", "keys"),
    [
        ({"decision": {"order": (0, 100)}}, "low, high"),
        ({"inputs": {"demand": "normal"}}, "family"),
        ({"policy": "wasa"}, "name"),
        ({"period": 7}, "count, every, field"),
    ],
)
def test_a_value_in_place_of_a_table_lists_the_keys(section, keys):
    with pytest.raises(ConfigError, match=f"must be a table of keys; got .*Its keys are {keys}"):
        shop(**section)


def test_a_discrete_scipy_family_points_to_those_for_counts():
    with pytest.raises(ConfigError, match='For counts, use "poisson" or "empirical"'):
        shop(inputs={"demand": {"family": "scipy:nbinom"}})


@pytest.mark.parametrize(
    "every", [timedelta(minutes=90), np.timedelta64(90, "m"), "1h30m", "1 hour 30 minutes", "1.5h", "5400", 5400]
)
def test_a_duration_in_any_usual_form(every):
    twin = shop(period={"every": every}, stream={"time": "at", "timezone": ZoneInfo("Europe/Berlin")})
    ended = [
        twin.observe({"at": f"2024-01-01T{at}", "demand": timedelta(seconds=9)}) for at in ("00:00", "01:29", "01:30")
    ]
    assert [each and each.theta["demand"]["mean"] for each in ended] == [None, None, 9]


@pytest.mark.parametrize(("every", "remedy"), [("1M", "period.field"), ("1 month", "period.field"), ("1h30", "15m")])
def test_a_duration_that_is_none_gets_the_way_out(every, remedy):
    with pytest.raises(ConfigError, match=remedy):
        shop(period={"every": every}, stream={"time": "at"})


def test_changing_a_decision_does_not_change_the_twin():
    twin = shop()
    for demand in (29, 31):
        twin.observe({"demand": demand})
    decision = twin.decide()
    line, saved = decision.to_json(), twin.snapshot()
    decision.x["order"] = -1
    assert (twin.decide().to_json(), twin.snapshot()) == (line, saved)


def test_a_name_must_be_text():
    with pytest.raises(ConfigError, match="name must be text"):
        shop(name=3)
