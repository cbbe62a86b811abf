from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.core.shop import demands, feed, shop
from twinstep.times import DAY, HOUR, format_time, parse_time, window_end

START = datetime(2024, 3, 4, tzinfo=UTC)


def at(*minutes):
    return [{"t": (START + timedelta(minutes=m)).isoformat(), "demand": 30 + i % 3} for i, m in enumerate(minutes)]


def hourly(**changes):
    return shop(stream={"time": "t"}, period={"every": "1h"}, **changes)


def test_count_closes_with_its_last_record():
    decisions = feed(shop(period={"count": 7}), demands(22))
    assert [(d.period, d.observations) for d in decisions] == [(1, 7), (2, 14), (3, 21)]


def test_field_closes_when_its_value_changes():
    records = [record | {"batch": batch} for record, batch in zip(demands(7), [1, "1", 1.0, 2, 2, 1, 3], strict=True)]
    assert [d.observations for d in feed(shop(period={"field": "batch"}), records)] == [3, 5, 6]


def test_late_record_counts_in_the_open_period():
    decisions = feed(hourly(), at(0, 20, 40, 61, 10, 70, 125))
    assert [(d.observations, d.time) for d in decisions] == [(3, "2024-03-04T00:40:00Z"), (6, "2024-03-04T01:10:00Z")]


def test_empty_windows_make_no_period():
    decisions = feed(hourly(), at(0, 20, 40, 600, 30, 610, 660))
    assert [(d.period, d.observations) for d in decisions] == [(1, 3), (2, 6)]


@pytest.mark.parametrize("place", [0, 1, 8, 12])
@pytest.mark.parametrize("wild", [[10**8], [300], [10**7, 10**8]])
def test_wild_timestamps_leave_later_periods_alone(place, wild):
    minutes = list(range(0, 480, 10))
    decisions = feed(hourly(), at(*minutes[:place], *wild, *minutes[place:]))
    assert [d.observations - len(wild) for d in decisions[-4:]] == [24, 30, 36, 42]


@pytest.mark.parametrize("place", [0, 1, 9])
def test_wild_timestamp_leaves_the_mean_gap_alone(place):
    minutes = list(range(0, 200, 10))
    twin = shop(stream={"time": "t"}, inputs={"demand": {"family": "exponential", "gaps": True}})
    feed(twin, at(*minutes[:place], 10**8, *minutes[place:]))
    assert twin.decide().theta["demand"]["mean"] == pytest.approx(600)


def test_mean_gap_does_not_depend_on_arrival_order():
    minutes = [0, 7, 3, 12, 11, 30, 2000, 2004]
    twin = shop(stream={"time": "t"}, inputs={"demand": {"family": "exponential", "gaps": True}})
    feed(twin, at(*minutes))
    assert twin.decide().theta["demand"]["mean"] == pytest.approx(60 * np.diff(sorted(minutes)).mean())


def test_markers_close_and_merge_periods():
    records = demands(9)
    records[2] |= {"_period": "merge"}
    records[6:6] = [{"_period": "close"}, {"_period": "close"}]
    assert [d.observations for d in feed(shop(period={"count": 3}), records)] == [4, 6, 9]


@pytest.mark.parametrize(
    ("zone", "moment", "length", "end"),
    [
        ("Europe/Berlin", "2024-03-31T00:30", DAY, "2024-03-31T22:00:00Z"),  # a day of 23 hours
        ("Europe/Berlin", "2024-10-27T00:30", DAY, "2024-10-27T23:00:00Z"),  # and one of 25
        ("Europe/Berlin", "2024-10-27T02:30+02:00", HOUR, "2024-10-27T01:00:00Z"),
        ("Europe/Berlin", "2024-10-27T02:30+01:00", HOUR, "2024-10-27T02:00:00Z"),
        ("America/Havana", "2024-03-09T12:00", DAY, "2024-03-10T05:00:00Z"),  # midnight is skipped
        ("Asia/Kolkata", "2024-01-01T10:10", HOUR, "2024-01-01T05:30:00Z"),
        ("UTC", "2024-03-08", 7 * DAY, "2024-03-11T00:00:00Z"),
    ],
)
def test_windows_follow_the_wall_clock(zone, moment, length, end):
    assert format_time(window_end(parse_time(moment, ZoneInfo(zone)), length, ZoneInfo(zone))) == end


@pytest.mark.parametrize("form", [1709510400, 1709510400.0, "1709510400", 1709510400000, "2024-03-04", START.date()])
def test_forms_of_one_time(form):
    assert format_time(parse_time(form, UTC)) == "2024-03-04T00:00:00Z"


@pytest.mark.parametrize("text", ["2024-01-01 10.30", "2024-01-01T10:30,5"])
def test_a_fraction_of_an_hour_or_minute_is_not_read_as_one_of_a_second(text):
    with pytest.raises(ValueError, match="colons"):
        parse_time(text, UTC)
    assert parse_time("2024-01-01 10:30:00.5", UTC) - parse_time("2024-01-01 10:30", UTC) == 500_000
