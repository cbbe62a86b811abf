"""Reading by column gives the very bytes that reading row by row gives."""

import json
import random
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.files.shop import Shop
from twinstep import FileError
from twinstep.decision import Decision
from twinstep.files import delimited, folds, intake, objects, source
from twinstep.files.reader import open_stream
from twinstep.files.replay import Replay
from twinstep.fleet import Fleet
from twinstep.records import RecordParser
from twinstep.workers import open_workers

ODD = {
    "number": [
        "",
        " ",
        "NA",
        "nan",
        "inf",
        "-1",
        "1e101",
        "1e-400",
        "+3",
        " 4 ",
        ".5",
        "5.",
        "1_0",
        "0x1",
        "1,5",
        "true",
        "-0",
        "１",
    ],
    "time": [
        "",
        "x",
        "2024-02-30",
        "0001-01-01",
        "9999-12-31",
        "2024-03-31T02:30",
        "2024-01-01T08",
        "17",
        "1e9",
        " 2024-04-01 ",
    ],
    "name": ["", " a", "a ", "NA", "A", "é", "e\u0301", "1", "1.0", "x" * 300, "store", '"', "a,b"],
}
ODD_JSON = [None, True, 1, 1.0, 2**70, 2**53 + 1, [1], {"a": 1}, float("nan")]
ODD_LINES = ["", "  ", ",,,,,", '"', "1,2", "a,b,c,d,e,f,g,h", "{", "[]", "{}", "\ufeff", "```"]
CLOCKS = {
    "iso": lambda moment: f"{moment:%Y-%m-%dT%H:%M:%S}",
    "fraction": lambda moment: f"{moment:%Y-%m-%d %H:%M:%S.%f}7",
    "offset": lambda moment: f"{moment:%Y-%m-%dT%H:%M:%S}+05:30",
    "day-first": lambda moment: f"{moment:%d/%m/%Y %H:%M}",
    "seconds": lambda moment: moment.timestamp(),
    "milliseconds": lambda moment: int(moment.timestamp() * 1000),
    "nanoseconds": lambda moment: int(moment.timestamp()) * 10**9 + 123_456_789,
}
CONFIGS = [
    ["period.count=17"],
    ["period.count=11", "stream.key=store", "limits.twins=4", "file.missing=[3]"],
    ["period.every=6h", "stream.time=date", "stream.key=store", "stream.timezone=Europe/Berlin"],
    ["period.every=5h", "stream.time=date", "inputs.gap={family='exponential', gaps=true}"],
    ["period.field=batch", "stream.time=date", "inputs.pair={family='exponential', field=['demand', 'size']}"],
    ["period.count=20", "stream.time=date", "inputs.size.family=poisson", "stream.timezone=Australia/Lord_Howe"],
    ["period.count=13", "inputs.kind.family=categorical", "inputs.open.family=bernoulli", "limits.categories=4"],
    ["period.field=batch", "stream.key=store", "inputs.both={family='categorical', field=['kind', 'size']}"],
    ["period.count=9", "inputs.kind={family='categorical', categories=['a', 'NA', 1]}", "drift.mode=forget"],
]


def records(rng, clock, oddness, typed):
    moment = datetime(2024, *rng.choice([(3, 30), (10, 26), (4, 6)]), tzinfo=UTC)
    for row in range(90):
        moment += timedelta(seconds=rng.uniform(-600, 3600))
        record = {"date": CLOCKS[clock](moment), "store": rng.choice("abc"), "batch": row // 25}
        record |= {"demand": round(rng.uniform(0, 50), rng.randrange(7)), "size": rng.randrange(9), "_period": ""}
        record |= {"kind": rng.choice(["a", "b", "1", "é"]), "open": rng.choice([True, False])}
        if rng.random() < oddness:
            name, kind = rng.choice(
                [("date", "time")]
                + [(name, "name") for name in ("store", "batch", "kind")]
                + [(name, "number") for name in ("demand", "size", "open")]
            )
            record[name] = rng.choice(ODD[kind] + ODD_JSON * typed)
        if rng.random() < oddness / 5:
            record["_period"] = rng.choice(["close", "merge", "other"])
        yield record


def saved(rng, form, clock, oddness):
    rows = list(records(rng, clock, oddness, form == "json"))
    if form == "json":
        lines = [json.dumps(row) for row in rows]
    else:
        delimiter = ";" if form == "decimal comma" else ","

        def cell(value):
            text = str(value).replace(".", ",") if delimiter == ";" and isinstance(value, float) else str(value)
            return '"' + text.replace('"', '""') + '"' if form == "quoted" else text

        lines = [delimiter.join(map(cell, row)) for row in [rows[0], *(row.values() for row in rows)]]
    for _ in range(round(oddness * 10)):
        lines.insert(rng.randrange(2, len(lines)), rng.choice([*ODD_LINES, lines[0]]))
    return "\n".join(lines) + "\n"


@contextmanager
def path_chosen(quick, piece_bytes):
    with pytest.MonkeyPatch.context() as patch:
        for module in (folds, intake, objects):
            patch.setattr(module, "QUICK_FROM_ROWS", 1 if quick else 10**9)
        patch.setattr(delimited, "ARROW_FROM_BYTES", 1 if quick else 10**9)
        patch.setattr(source, "PIECE_BYTES", piece_bytes)
        yield


def everything(problem, path):
    """The decisions and the rejects in order, then the state."""
    fleet, results = Fleet(problem), []
    try:
        with open_stream(path, problem) as stream, open_workers(problem, None) as workers:
            for result in Replay(fleet, stream, workers, close=False):
                results.append(result.to_json() if isinstance(result, Decision) else result)
    except FileError as error:
        return [*results, str(error)]
    return [*results, fleet.snapshot()]


@pytest.fixture(scope="module")
def problems(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("shop"))
    return shop, [shop.problem("drift.mode=off", *sets) for sets in CONFIGS]


@settings(max_examples=200)
@given(
    seed=st.integers(0, 10**6),
    config=st.integers(0, len(CONFIGS) - 1),
    form=st.sampled_from(["plain", "quoted", "decimal comma", "json"]),
    clock=st.sampled_from(list(CLOCKS)),
    oddness=st.sampled_from([0.02, 0.1, 0.5]),
    piece_bytes=st.sampled_from([700, 1 << 20]),
)
def test_both_paths_give_the_same_decisions_rejects_and_state(
    problems, seed, config, form, clock, oddness, piece_bytes
):
    shop, problem = problems[0], problems[1][config]
    path = shop.file(saved(random.Random(seed), form, clock, oddness))
    with path_chosen(False, piece_bytes):
        expected = everything(problem, path)
    with path_chosen(True, piece_bytes):
        assert everything(problem, path) == expected


def test_a_long_file_counts_each_record_once_across_blocks_and_threads(shop, monkeypatch):
    monkeypatch.setattr(source, "PIECE_BYTES", 1 << 15)
    rng = np.random.default_rng(0)
    stores, demands = rng.integers(3, size=30_000), rng.normal(30, 5, 30_000).round(3)
    rows = [f"{store},{demand}\n" for store, demand in zip(stores, demands, strict=True)]
    rows.insert(20_000, "1,many\n")
    result = shop.replay("store,demand\n" + "".join(rows), sets=["stream.key=store", "period.count=4000"])

    last = {each["twin"]: each for each in map(json.loads, result.stdout.splitlines())}
    for store in range(3):
        own = demands[stores == store]
        assert last[str(store)]["observations"] == len(own)
        assert last[str(store)]["theta"]["demand"] == pytest.approx({"mean": own.mean(), "sd": own.std()})
    assert "1 rejected as unparsable, first at line 20002" in result.stderr


@pytest.mark.parametrize("form", ["plain", "quoted", "decimal comma", "json"])
@pytest.mark.parametrize(("config", "clock"), [*((2, clock) for clock in CLOCKS), (6, "iso"), (7, "iso")])
def test_a_clean_file_never_leaves_the_quick_path(problems, monkeypatch, form, config, clock):
    shop, problem = problems[0], problems[1][config]
    path = shop.file(saved(random.Random(0), form, clock, 0))
    monkeypatch.delattr(RecordParser, "parse")
    monkeypatch.delattr(delimited._Splitter, "_split_any")
    with path_chosen(True, 1 << 20):
        *decisions, state = everything(problem, path)

    assert isinstance(state, bytes)
    assert len(decisions) > 3


@pytest.mark.parametrize("mode", ["warn", "detect", "forget"])
def test_categories_that_change_give_the_same_by_both_paths(shop, mode):
    rng = np.random.default_rng(0)
    kinds = np.concatenate([rng.choice(list("abc"), 700), rng.choice(list("cdefg"), 700)])
    path = shop.file("demand,kind\n" + "".join(f"1,{kind}\n" for kind in kinds))
    problem = shop.problem("inputs.kind.family=categorical", f"drift.mode={mode}", "period.count=600")
    with path_chosen(False, 1 << 20):
        expected = everything(problem, path)
    with path_chosen(True, 1 << 20):
        assert everything(problem, path) == expected
    assert (b'"drift"' in expected[1]) == (mode != "forget")
