"""A table gives the same records however it was saved."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import unicodedata
import zipfile

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.files.shop import KEYED
from twinstep import FileError
from twinstep.files import source
from twinstep.files.reader import Rejected, open_stream

RECORDS = [
    {"date": "2024-01-02", "store": "Zürich", "demand": 12.5},
    {"date": "2024-01-03", "store": "NA", "demand": 7},
    {"date": "2024-01-15", "store": "São Paulo", "demand": 1234.75},
]
HEADER = "date,store,demand\n"
ROWS = [f"{each['date']},{each['store']},{each['demand']}\n" for each in RECORDS]
CLEAN = HEADER + "".join(ROWS)
OBJECTS = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in RECORDS)
TABLE = [list(RECORDS[0]), *(list(each.values()) for each in RECORDS)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def as_parquet(table):
    parquet.write_table(table, file := io.BytesIO())
    return file.getvalue()


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


SAVED = {
    "zip": zipped({"export/sales.csv": CLEAN, "__MACOSX/export/._sales.csv": "x"}),
    "zipped xlsx": zipped({"sales.xlsx": workbook(sales=TABLE)}),
    "aligned with spaces": " " + CLEAN.replace("São Paulo", '"São Paulo"').replace(",", "   "),
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n,,,\n",
    "title and details": 'Demand,,\n\nstore,all\nExported, 2024-02-01; by "me\n' + CLEAN,
    "empty rows": HEADER + "\n \n".join(ROWS) + "\n\n",
    "header case and spaces": " Date ,STORE,Demand\xa0\n" + "".join(ROWS),
    "repeated header": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1] + ROWS[2],
    "repeated header in another order": HEADER
    + ROWS[0]
    + ROWS[1]
    + "demand,store,date\n1234.75,São Paulo,2024-01-15\n",
    "line breaks in cells": 'date,store,demand,"free\ntext"\n'
    + "".join(row[:-1] + ',"a\n""b"",\nc"\n' for row in ROWS),
    "code fence": f"```csv\n{CLEAN}```\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(OBJECTS.encode()),
    "json lines": OBJECTS,
    "json lines, untidy": ("// export\n" + OBJECTS.replace("\n", ",\n\n").replace("demand", "Demand")).encode("utf-16"),
    "json array": json.dumps(RECORDS),
    "json array, indented": json.dumps(RECORDS, indent=2),
    "json objects, indented": "\n".join(json.dumps(each, indent=2) for each in RECORDS),
    "json numbers as text": json.dumps([each | {"demand": f"{each['demand']:,}"} for each in RECORDS]),
    "parquet": as_parquet(pa.Table.from_pylist(RECORDS)),
    "xlsx": workbook(notes=[["About demand"]], sales=[["Sales"], [], *([None, *row] for row in TABLE), [], TABLE[0]]),
}


@pytest.mark.parametrize("piece_bytes", [1 << 20, 64])
@pytest.mark.parametrize("form", SAVED)
def test_the_content_decides_not_the_name_or_where_a_read_ends(shop, monkeypatch, form, piece_bytes):
    monkeypatch.setattr(source, "PIECE_BYTES", piece_bytes)

    assert shop.read(SAVED[form], *KEYED, name="export.dat") == RECORDS


@pytest.mark.parametrize("form", ["windows-1252", "json array", "parquet", "xlsx", "gzip"])
def test_every_format_gives_the_same_decisions_from_standard_input(shop, form):
    assert shop.run("-", sets=KEYED, stdin=SAVED[form]).stdout == shop.replay(CLEAN, sets=KEYED).stdout != ""


def test_lines_are_counted_as_an_editor_shows_them(shop):
    text = 'Title\n\ndemand,note\n1,"two\nlines"\n\nbad,x\n'
    array = '[\n {"demand": 1},\n {"demand":\n "2 kg"},\n 7\n]'

    assert shop.read(text.replace("bad", "3x"))[-1].line == 7
    assert [item.line for item in shop.read(array)[1:]] == [3, 5]
    assert shop.read(workbook(a=[["Title"], [], ["demand"], [1], ["2 kg"]]))[-1].line == 5


def test_a_code_page_that_is_not_western_must_be_named(shop):
    content = "store,спрос\nМосква,1\nКазань,2\n".encode("cp1251")
    sets = ["stream.key=store", "inputs.demand.field=спрос"]

    with pytest.raises(FileError, match=r"line 2: store .* not UTF-8.*file\.encoding"):
        shop.read(content, *sets)
    assert [each["store"] for each in shop.read(content, *sets, "file.encoding=cp1251")] == ["Москва", "Казань"]
    assert shop.read(content, sets[1]) == [{"спрос": 1}, {"спрос": 2}]  # no value that is read depends on it


def test_a_guess_at_a_code_page_is_told_and_one_damaged_name_spoils_one_record(shop):
    shop.read(SAVED["windows-1252"], *KEYED)
    assert "read as Windows-1252, which gives 'Zürich'" in shop.notes

    good, bad = shop.read(b"store,demand\nK\xc3\xb6ln,1\n\xff\xfe\x81,2\n", "stream.key=store")
    assert (good["store"], bad.reason, bad.record) == ("Köln", "unparsable", r"\xff\xfe\x81,2")


@pytest.mark.parametrize(
    "save", [lambda rows: "\n".join(",".join(map(str, row)) for row in rows), lambda rows: workbook(a=rows)]
)
def test_a_row_of_totals_is_no_observation_but_a_category_called_total_is(shop, save):
    *_, last = shop.read(save([["day", "demand"], ["Mon", 1], ["Tue", 2], ["Total", 3]]))
    assert isinstance(last, Rejected)
    assert "totals" in last.message

    assert shop.read(save([["kind", "demand"], ["total", 1], ["net", 2], ["total", 3]]))[-1] == {"demand": 3}


def test_a_name_may_be_spelt_in_words_but_a_period_column_is_no_marker(shop):
    assert shop.read("Units Sold,period\n1,close\n", "inputs.demand.field=unitsSold") == [{"unitsSold": 1}]


def test_a_short_row_is_rejected_unless_padding_is_asked_for(shop):
    text = "demand,note\n1,x\n2\n"

    assert "file.short_rows" in shop.read(text)[1].message
    assert shop.read(text, "file.short_rows=pad")[1] == {"demand": 2}


def test_an_unclosed_quote_does_not_swallow_the_rows_up_to_the_next_one(shop):
    items = shop.read('note,demand\n"big,1\nplain,2\n"quoted",3\n')

    assert (items[0].line, items[1:]) == (2, [{"demand": 2}, {"demand": 3}])


@pytest.mark.parametrize("save", [json.dumps, lambda rows: as_parquet(pa.Table.from_pylist(rows))])
def test_a_dotted_path_reaches_a_nested_field(shop, save):
    rows = [{"sale": {"units": {"sold": sold}}, "other": 1} for sold in (3, None, 5)]

    assert shop.read(save(rows), "inputs.demand.field=sale.units.sold") == [
        {"sale.units.sold": 3},
        {},
        {"sale.units.sold": 5},
    ]


def test_typed_times_keep_their_zone_and_their_fractions(shop):
    moment = datetime.datetime(2024, 1, 2, 8, 15, 0, 250_000)
    stamps = pa.array([moment], pa.timestamp("ns", "Europe/Berlin"))

    assert shop.read(workbook(a=[["date", "demand"], [moment, 1]]), KEYED[0])[0]["date"] == "2024-01-02T08:15:00.250000"
    table = as_parquet(pa.table({"date": stamps, "demand": [1]}))
    assert shop.read(table, KEYED[0])[0]["date"] == "2024-01-02T09:15:00.250000+01:00"


def test_of_two_sheets_with_the_fields_one_must_be_chosen(shop):
    content = workbook(January=[["demand"], [1]], February=[["demand"], [2]])

    with pytest.raises(FileError, match=r"'January', 'February'.*file\.sheet"):
        shop.read(content)
    assert shop.read(content, "file.sheet=February") == [{"demand": 2}]


def test_the_settings_overrule_what_would_be_found(shop):
    text = "demand:x\n9:9\ndemand:y\n1:2\n"

    assert shop.read(text, "file.delimiter=':'", "file.header_line=3") == [{"demand": 1}]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (SAVED["parquet"][:-9], "not a readable Parquet file"),
        (SAVED["xlsx"][:-90], "no readable xlsx workbook"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "archive of 2 files. Unpack it"),
        (zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (b"sales.csv".ljust(257, b"\0") + b"ustar\0", "tar archive"),
        ("<HTML><table><tr><td>demand", "XML or HTML"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "xls workbook of the old kind"),
        (json.dumps(RECORDS)[:-1], "array is never closed"),
        ('[\n{"demand": 1},\n{"demand": }\n]', "line 3: the record that starts here is not JSON"),
        ("demand,demand\n1,2\n", "2 columns are named 'demand'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_file_that_cannot_be_read_is_named_with_the_cause(shop, content, complaint):
    with pytest.raises(FileError, match=rf"records\.csv.*{complaint}"):
        shop.read(content)


def test_with_no_config_every_column_is_read_as_its_kind(shop):
    text = "Sales; by day\n\nDay;Shop;Sold\n13.01.2024;Köln;1,5\n14.01.2024;Bonn;NA\n"
    with open_stream(shop.file(text)) as stream:
        records = list(stream)

    assert stream.kinds == {"Day": "time", "Shop": "text", "Sold": "number"}
    assert records[0] == (4, {"Day": "2024-01-13T00:00:00", "Shop": "Köln", "Sold": 1.5})


def test_unused_columns_can_be_passed_on_and_spoil_nothing(shop):
    with open_stream(shop.file(b"Demand,note\n1,\x81\n"), shop.problem(), keep_all=True) as stream:
        assert [record.values for record in stream] == [{"demand": 1, "note": r"\x81"}]


def as_csv(rows):
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)


TABLE_FORMS = [(as_csv, 5), (as_csv, 4000), (lambda rows: workbook(a=rows), 5)]


@pytest.mark.parametrize(("save", "size"), TABLE_FORMS)
def test_a_last_row_with_no_label_is_no_observation_if_it_sums_the_others(shop, save, size):
    rows = [["day", "demand"], *[["Mon", 1.5]] * size]

    assert "sums the others" in shop.read(save([*rows, [None, 1.5 * size]]))[-1].message
    assert shop.read(save([*rows, [None, 2]]))[-1] == {"demand": 2}


@pytest.mark.parametrize(("save", "size"), TABLE_FORMS)
def test_rows_under_a_second_header_are_not_read_as_the_first_tables(shop, save, size):
    ours, other = [["demand", "store"], *[[1.5, "a"]] * size], [["returns", "store"], [900, "a"]]
    items = shop.read(save(ours + other + ours), "stream.key=store")

    assert [item for item in items if isinstance(item, dict)] == [{"demand": 1.5, "store": "a"}] * 2 * size
    assert "second header, which has no demand" in items[size + 1].message


def test_records_wrapped_in_one_object_are_pointed_out(shop):
    assert "jq -c '.result.rows[]'" in shop.replay(json.dumps({"count": 3, "result": {"rows": RECORDS}})).stderr
