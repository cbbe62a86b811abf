"""The short cuts for event times agree with the parser."""

import random
from zoneinfo import ZoneInfo

import pytest

from twinstep.kafka.stamps import _uniform_times, read_times
from twinstep.times import parse_time

CLOCKS = ["2024-02-29T23:59:59", "1969-12-31 00:00:00.5", "0100-01-01T00:00:00.123456", "9999-12-31T23:59:58.999999999"]


def outcome(read, cells, zone):
    try:
        return list(read(cells, zone))
    except ValueError:
        return "refused"


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin"])
@pytest.mark.parametrize("offset", ["", "Z", "+00:00", "-09:30"])
def test_a_time_with_a_few_characters_changed_is_read_or_refused_as_by_the_parser(zone, offset):
    chance, zone = random.Random(0), ZoneInfo(zone)
    assert (_uniform_times([CLOCKS[0] + offset] * 2, zone) is not None) == (zone.key == "UTC" or offset != "")
    for _ in range(2000):
        usual = chance.choice(CLOCKS) + offset
        changed = list(usual)
        for place in chance.sample(range(len(usual)), chance.randint(0, 2)):
            changed[place] = chance.choice("0001234669\n-é")
        cells = chance.sample([usual, usual, "".join(changed)], 3)
        expected = outcome(lambda cells, zone: [parse_time(cell, zone) for cell in cells], cells, zone)
        assert outcome(read_times, cells, zone) == expected, cells


def test_an_impossible_date_in_a_long_run_is_refused():
    assert (
        outcome(read_times, ["2024-02-28T00:00:00Z"] * 10_000 + ["2024-02-30T00:00:00Z"], ZoneInfo("UTC")) == "refused"
    )


def test_a_clock_time_with_a_full_stop_is_refused_here_as_by_the_parser():
    with pytest.raises(ValueError, match="colons"):
        read_times(["2024-01-01 10:15", "2024-01-01 10.30"], ZoneInfo("UTC"))
