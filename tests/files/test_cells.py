"""Numbers and times as people write them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.files.shop import KEYED, TIMED, lines
from twinstep import FileError
from twinstep.files import source
from twinstep.files.reader import Rejected
from twinstep.times import format_time, parse_time


def numbers(shop, cells, *sets, delimiter=";"):
    items = shop.read(f"id{delimiter}demand\n" + "".join(f'a{delimiter}"{cell}"\n' for cell in cells), *sets)
    return [item.reason if isinstance(item, Rejected) else item.get("demand") for item in items]


def times(shop, cells, *sets, zone="UTC"):
    items = shop.read(
        "date;demand\n" + "".join(f"{cell};1\n" for cell in cells), *TIMED, f"stream.timezone={zone}", *sets
    )
    return [
        item.reason if isinstance(item, Rejected) else format_time(parse_time(item["date"], ZoneInfo(zone)))
        for item in items
    ]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "12,5"], [1234, 12.5]),
        (["1.234", "12.5"], [1.234, 12.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234,5", "1\xa0234,5", "1,5E3"], [1234.5, 1234.5, 1500]),
        (["1'234.5", "12,34,567.5", ".5", "+2."], [1234.5, 1234567.5, 0.5, 2]),
        (["980", "1.200"], [980, 1200]),
        (["−3.5", "(3.5)", "3.5-", "$-3.5", "-€ 3.5", "１２．５"], [-3.5] * 5 + [12.5]),
        (["", "NA", "n/a", "null", "None", "#N/A", " - "], [None] * 7),
        (["12 kg", "12%", "1_000", "1 2", "1.2.3", "#DIV/0!", "0x10", "3²"], ["unparsable"] * 8),
        (["0:01:30", "26:00:00.5", "1:30"], [90, 93600.5, "unparsable"]),
        ([" $1.50 ", " $-   "], [1.5, 0]),
        (["1.5", "2.5", "3,5"], [1.5, 2.5, "unparsable"]),
    ],
)
def test_a_column_of_numbers(shop, cells, values):
    assert numbers(shop, cells) == values


@pytest.mark.parametrize(("cell", "delimiter"), [("1.234", ";"), ("1,234", ";"), ("1,234", ","), ("1,234", "\t")])
def test_a_number_with_two_readings_needs_the_setting(shop, cell, delimiter):
    with pytest.raises(FileError, match=rf"line 3: demand is '{cell}'.*file\.decimal"):
        numbers(shop, ["7", cell], delimiter=delimiter)
    both = [numbers(shop, [cell], f"file.decimal={mark}", delimiter=delimiter)[0] for mark in ("point", "comma")]
    assert both == ([1.234, 1234] if "." in cell else [1234, 1.234])


def test_what_else_tells_the_decimal_mark(shop):
    assert numbers(shop, ["1.234"], delimiter=",") == [1.234]
    assert shop.notes == ""
    assert numbers(shop, ["1.234"], delimiter="\t") == [1.234]
    assert "file.decimal" in shop.notes
    assert shop.read("price;demand\n2,50;1.234\n") == [{"demand": 1234}]
    assert shop.read("demand\n12,5\n") == [{"demand": 12.5}]


def test_points_between_thousands_show_in_any_format(shop):
    assert numbers(shop, ["1.200", "1.000.000"], delimiter=",") == [1200, 1_000_000]
    with pytest.raises(FileError, match=r"file\.decimal"):
        shop.read('price,demand\n"2,50",1.234\n')


def test_a_code_for_missing_can_be_declared(shop):
    assert numbers(shop, ["-999", "-999.0", "k.A.", "1"], 'file.missing=[-999, "k.A."]') == [None, None, None, 1]


def test_a_declared_category_is_never_taken_for_missing(shop):
    sets = ["inputs.demand.family=categorical"]

    assert shop.read("id,demand\n1,NA\n2,None\n", *sets) == [{}, {"demand": "None"}]
    assert shop.read("id,demand\n1,NA\n", *sets, 'inputs.demand.categories=["NA", "EU"]') == [{"demand": "NA"}]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31 14:05",
        "2024-01-31T15:05:00+01:00",
        "2024-01-31 09:05:00 -0500",
        "2024-01-31 14:05:00 UTC",
        "2024-01-31 14:05:00,000",
        "2024-01-31 14:05:00+00",
        "2024-01-31 15:05 Europe/Berlin",
        "2024/1/31 14:05",
        "31/01/2024 14:05",
        "31.01.24, 14:05 Uhr",
        "1/31/2024 2:05 PM",
        "01-31-24 02:05:00 p.m.",
        "31 Jan 2024 14:05",
        "31-JAN-24 14:05",
        "January 31st, 2024 at 2:05pm",
        "Wed, 31 Jan 2024 14:05:00 GMT",
        "Wed Jan 31 14:05:00 2024",
        "Wed Jan 31 2024 15:05:00 GMT+0100 (Central European Time)",
        "31/Jan/2024:14:05:00 +0000",
        "Mittwoch, 31. Januar 2024 um 14:05",
        "mer. 31 janv. 2024 à 14:05",
        "quarta-feira, 31 de janeiro de 2024 14:05",
        "31 stycznia 2024 r. 14:05",
        "2024-Jan-31 14:05",
        "31JAN2024 14:05",
        "2024-01-31 14.05",
        "31.1.2024 klo 14.05.00",
        "31-JAN-24 02.05.00.000000 PM",
        "20240131T140500Z",
        "20240131140500",
        "1706709900",
        "1706709900.0",
        "1706709900000",
        "1706709900000000000",
    ],
)
def test_one_moment_in_many_spellings(shop, cell):
    assert times(shop, [cell]) == ["2024-01-31T14:05:00Z"]


def test_midnight_noon_and_whole_days(shop):
    cells = ["1/31/2024 12:00 AM", "1/31/2024 12:00 PM", "1/31/2024 24:00", "Feb 2024", "2024-03"]
    days = ["01-31T00", "01-31T12", "02-01T00", "02-01T00", "03-01T00"]

    assert times(shop, cells) == [f"2024-{day}:00:00Z" for day in days]
    assert times(shop, ["2024-01-31 24:00"]) == ["2024-02-01T00:00:00Z"]
    assert times(shop, ["20240131"]) == ["2024-01-31T00:00:00Z"]


@pytest.mark.parametrize(
    "cell",
    [
        "31 Jan",
        "14:05",
        "31/02/2024",
        "42",
        "Monday",
        "1 Jan 2024 25:00",
        "1/31/2024 9:00 CST",
        "3 jui 2024",
        "3 marraskuuta 2024",
        "3 Jan Feb Mar 2024",
    ],
)
def test_an_incomplete_or_impossible_time_is_never_filled_in(shop, cell):
    assert times(shop, ["2024-01-01", "2024-01-02", cell])[2] == "bad_time"


def test_a_short_zone_name_counts_in_the_streams_own_zone(shop):
    cells = ["2024-11-03 01:30 EDT", "2024-11-03 01:30 EST"]

    assert times(shop, cells, zone="America/New_York") == ["2024-11-03T05:30:00Z", "2024-11-03T06:30:00Z"]


@pytest.mark.parametrize(("last", "first"), [("13/02/2024", "2024-02-01"), ("02/13/2024", "2024-01-02")])
def test_the_last_row_of_a_long_file_settles_the_first(shop, monkeypatch, last, first):
    monkeypatch.setattr(source, "PIECE_BYTES", 256)

    assert times(shop, ["01/02/2024"] * 200 + [last])[::200] == [f"{first}T00:00:00Z", "2024-02-13T00:00:00Z"]
    assert numbers(shop, ["1.234"] * 200 + ["0,5"])[::200] == [1234, 0.5]


@pytest.mark.parametrize(
    ("cells", "complaint", "setting", "first"),
    [
        (
            ["01/02/2024", "01/03/2024"],
            "line 2.*1 February 2024 or 2 January 2024",
            "date_order=month-first",
            "2024-01-02T00",
        ),
        (
            ["13/01/2024", "01/14/2024"],
            r"\(line 2\) is day-first and .*\(line 3\)",
            "date_order=day-first",
            "2024-01-13T00",
        ),
        (["24-01-15", "24-01-16"], "year may stand first or last", "date_order=year-first", "2024-01-15T00"),
        (["45322.5", "45323"], "31 January 2024 as a spreadsheet's day", "time_format=excel", "2024-01-31T12"),
        (["2023", "2024"], "01 January 2023 by the pattern %Y,", "time_format=%Y", "2023-01-01T00"),
        (["202402", "202403"], "01 February 2024 by the pattern %Y%m,", "time_format=%Y%m", "2024-02-01T00"),
        (["1022024", "13022024"], "01 February 2024 .*%d%m%Y", "time_format=%d%m%Y", "2024-02-01T00"),
        (["2024013108", "2024013109"], "31 January 2024", "time_format=%Y%m%d%H", "2024-01-31T08"),
        (["43200", "43201"], "but may be seconds", "time_format=seconds", "1970-01-01T12"),
    ],
)
def test_times_with_two_readings_need_the_setting(shop, cells, complaint, setting, first):
    with pytest.raises(FileError, match=rf"{complaint}.*file\.{setting.partition('=')[0]}"):
        times(shop, cells)
    assert times(shop, cells, f"file.{setting}")[0] == f"{first}:00:00Z"


def test_dates_with_dots_put_the_day_first_and_say_so(shop):
    assert times(shop, ["01.02.2024"]) == ["2024-02-01T00:00:00Z"]
    assert "read as 1 February 2024" in shop.notes


def test_a_pattern_or_a_unit_can_be_given(shop):
    assert times(shop, ["2024|031|14h05"], "file.time_format=%Y|%j|%Hh%M") == ["2024-01-31T14:05:00Z"]
    assert times(shop, ["1500"], "file.time_format=milliseconds") == ["1970-01-01T00:00:01.500000Z"]


def test_days_follow_the_named_zone_through_a_clock_change(shop):
    start = datetime(2024, 3, 30, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()
    text = "date,demand\n" + "".join(f"{start + 3600 * hour:.0f},{hour % 5}\n" for hour in range(71))
    result = shop.replay(text, sets=[*TIMED, "period.every=1d", "stream.timezone=Europe/Berlin"])

    assert [each["observations"] for each in lines(result.stdout)] == [24, 24 + 23, 24 + 23 + 24]


def test_an_hour_that_the_clock_repeats_is_told_apart_by_the_order_of_each_twins_records(shop):
    clock = ["01:50", "02:20", "02:50", "02:10", "02:55", "03:10"]
    text = "date,store,demand\n" + "".join(f"2024-10-27 {each},{store},1\n" for store in "ab" for each in clock)
    zone = ZoneInfo("Europe/Berlin")
    records = shop.read(text, *KEYED, "stream.timezone=Europe/Berlin")

    utc = ["23:50", "00:20", "00:50", "01:10", "01:55", "02:10"]
    assert [format_time(parse_time(each["date"], zone))[11:16] for each in records] == utc * 2


ROWS = [f"2024-01-{day:02},{store},{day * 7 % 11}\n" for day in range(1, 25) for store in "ab"]


@pytest.mark.parametrize("piece_bytes", [1 << 20, 128])
def test_a_file_sorted_newest_first_is_read_from_its_end(shop, monkeypatch, piece_bytes):
    monkeypatch.setattr(source, "PIECE_BYTES", piece_bytes)
    sets, backwards = [*KEYED, "period.every=1w"], "date,store,demand\n" + "".join(ROWS[::-1])
    result = shop.replay(backwards, sets=sets)

    assert result.stdout == shop.replay("date,store,demand\n" + "".join(ROWS), sets=sets).stdout
    assert "newest first" in result.stderr
    assert shop.read(backwards, *KEYED, "file.order=keep")[0]["date"] == "2024-01-24"
    assert shop.read("demand\n1\n2\n", "file.order=reverse") == [{"demand": 2}, {"demand": 1}]


def test_late_records_and_a_descending_start_are_not_taken_for_newest_first(shop, monkeypatch):
    monkeypatch.setattr(source, "PIECE_BYTES", 128)
    rows = ROWS[:12][::-1] + ROWS[12:]
    records = shop.read("date,store,demand\n" + "".join(rows), *KEYED)

    assert [each["date"] for each in records] == [row[:10] for row in rows]
    assert shop.notes == ""


@pytest.mark.parametrize(
    "names",
    [
        "Jän Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sept oct nov dic",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "jan fev março abr mai jun jul ago set out nov dez",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "sty lut mar kwi maj cze lip sie wrz paź lis gru",
    ],
)
def test_month_names_in_other_languages(shop, names):
    expected = [f"2024-{month:02}-05T00:00:00Z" for month in range(1, 13)]

    assert times(shop, [f"05-{name}-24" for name in names.split()]) == expected
    assert times(shop, [f"mar. 5 {name} 2024" for name in names.split()]) == expected


@pytest.mark.parametrize(
    ("cells", "words"), [(["$1", "€2"], "several currency"), (["1", "-"], "means zero"), (["0:00:07"], "as seconds")]
)
def test_a_likely_reading_of_numbers_is_told(shop, cells, words):
    numbers(shop, cells)
    assert words in shop.notes


def test_times_that_a_spreadsheet_rounded_are_pointed_out(shop):
    times(shop, ["1.70671E+12", "1.70671E+12"])
    assert "rounded" in shop.notes


def test_the_date_and_the_time_of_day_may_be_two_fields(shop):
    text = "Date,Time,demand\n01/02/2024,8:15 PM,1\n13/02/2024,,2\n13/02/2024,07:00:30,3\n"
    records = shop.read(text, *TIMED, "file.time_of_day=time")

    assert [each.get("date") for each in records] == ["2024-02-01T20:15:00", None, "2024-02-13T07:00:30"]
    assert "file.time_of_day" in shop.read(text, "stream.time=time")[0].message


def test_an_unknown_month_name_is_told_from_other_faults(shop):
    assert "no month's name" in shop.read("date,demand\n3 marraskuuta 2024,1\n", *TIMED)[0].message
