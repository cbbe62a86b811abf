import csv
import io
import json
import os
import re
import shlex
import subprocess
import sys
import threading

import numpy as np
import pytest

from tests.files.shop import KEYED, TIMED, lines
from twinstep import Twin
from twinstep.files.reader import open_stream

DEMANDS = [31, 28, 35, 30, 26, 33, 29, 40]
SALES = "date,demand\n" + "".join(f"2024-01-{day:02},{demand}\n" for day, demand in enumerate(DEMANDS, 1))


def stores(rows, count=5):
    rng = np.random.default_rng(1)
    body = (
        f"2024-01-{1 + row // 10:02},s{(store := rng.integers(count))},{10 * store + rng.integers(9)}\n"
        for row in range(rows)
    )
    return "date,store,demand\n" + "".join(body)


def test_decisions_are_those_of_a_twin_fed_by_hand_and_the_end_closes_the_last_period(shop):
    result = shop.replay(SALES, sets=TIMED)

    twin = Twin.from_config(shop.config, TIMED)
    by_hand = [twin.observe({"date": f"2024-01-{day:02}", "demand": each}) for day, each in enumerate(DEMANDS, 1)]
    expected = [decision.to_json() for decision in [*by_hand, twin.decide()] if decision]
    assert result.stdout_bytes.splitlines() == expected
    assert [each["observations"] for each in lines(result.stdout)] == [3, 6, 8]
    assert lines(result.stdout)[-1]["theta"]["demand"]["mean"] == pytest.approx(np.mean(DEMANDS))
    assert "8 records accepted, 0 rejected. 3 decisions" in result.stderr


def test_json_lines_and_standard_input_give_the_same_bytes(shop):
    objects = "".join(json.dumps(row) + "\n" for row in csv.DictReader(io.StringIO(SALES)))
    expected = shop.replay(SALES, sets=TIMED).stdout

    assert shop.replay(objects, sets=TIMED, name="sales.jsonl").stdout == expected
    assert shop.run("-", sets=TIMED, stdin=objects).stdout == expected
    assert shop.run("-", sets=TIMED, stdin=SALES).stdout == expected


def test_many_twins_come_out_in_the_order_of_their_records_for_any_number_of_workers(shop):
    sets = [*KEYED, "settings.pause=0.004"]  # twins of unequal speed finish out of order
    alone = shop.replay(stores(70), "--workers", "1", sets=sets)
    together = shop.replay(stores(70), "--workers", "3", sets=sets)

    assert together.stdout_bytes == alone.stdout_bytes
    seen, expected = {}, []
    for row in csv.DictReader(io.StringIO(stores(70))):
        seen[row["store"]] = seen.get(row["store"], 0) + 1
        expected += [(row["store"], seen[row["store"]])] * (seen[row["store"]] % 3 == 0)
    expected += [(store, count) for store, count in seen.items() if count % 3]
    assert [(each["twin"], each["observations"]) for each in lines(alone.stdout)] == expected


def test_bad_records_change_nothing_and_are_kept_with_their_lines_and_reasons(shop):
    rows = SALES.splitlines()
    bad = {
        3: "2024-01-02,many",
        5: "2024-01-03,inf",
        6: "someday,4",
        8: "2024-01-04,1,2",
        9: '2024-01-04,"7',
        11: ",nan",
    }
    for line, text in bad.items():
        rows.insert(line - 1, text)
    result = shop.replay("\n".join(rows), "--rejects", shop.folder / "bad.jsonl", sets=TIMED)

    assert (result.exit_code, result.stdout) == (0, shop.replay(SALES, sets=TIMED).stdout)
    rejects = lines((shop.folder / "bad.jsonl").read_text())
    assert {each["line"]: each["record"] for each in rejects} == bad
    reasons = ["unparsable", "not_finite", "bad_time", "unparsable", "unparsable", "not_finite"]
    assert [each["reason"] for each in rejects] == reasons
    assert list(rejects[0]) == ["format", "source", "line", "reason", "message", "record"]
    assert "8 records accepted, 6 rejected" in result.stderr
    assert "3 rejected as unparsable, first at line 3: demand must be a number; got 'many'" in result.stderr


def test_records_beyond_the_limits_are_rejected(shop):
    text = "store,demand\na,1\nb,2\nc,3\na," + "0" * 300 + "4\nb,5\n"
    sets = ["stream.key=store", "limits.twins=2", "limits.record_bytes=200"]
    shop.replay(text, "--rejects", shop.folder / "bad", sets=sets)

    assert [(each["line"], each["reason"]) for each in lines((shop.folder / "bad").read_text())] == [
        (4, "limit"),
        (5, "limit"),
    ]


@pytest.mark.parametrize(
    ("content", "shown"),
    [
        ("day,sold\n1,2\n3,4\n", "Fields found: day, sold"),
        ("date,sold\n2024-01-01,2\n2024-01-02,4\n2024-01-03,4\n2024-01-04,4\n", "Fields found: date, sold"),
        ('{"day": 1, "shop": {"sold": 2}}\n', "Fields found: day, shop.sold"),
        ("date,demand\n2024-01-01,few\n", "First rejected, line 2: demand must be a number"),
        ("date,demand\n", "Fields found: date, demand"),
        ("", "It is empty"),
    ],
)
def test_a_file_with_no_usable_record_shows_the_fields_wanted_and_found(shop, content, shown):
    result = shop.replay(content, "--state", shop.folder / "state", sets=TIMED)

    assert (result.exit_code, result.stdout) == (2, "")
    assert "Fields wanted: date, demand" in result.stderr
    assert shown in result.stderr
    assert not (shop.folder / "state").exists()


def test_twins_that_differ_only_in_case_are_pointed_out(shop):
    result = shop.replay("store,demand\nNorth,1\nsouth,2\nnorth.,3\n", sets=["stream.key=store"])

    assert "'North' and 'north.' are two twins" in result.stderr


def test_an_absent_column_is_named(shop):
    result = shop.replay(SALES, sets=["inputs.price.family=normal"])

    assert "has no field price. Its fields: date, demand" in result.stderr


@pytest.mark.parametrize("period", ["period.count=3", "period.every=2d"])
def test_state_carries_the_open_periods_into_the_next_file(shop, period):
    header, *rows = stores(60).splitlines(keepends=True)
    sets, state = [*KEYED, period], shop.folder / "shop.state"
    whole = shop.replay(stores(60), "--state", shop.folder / "whole.state", sets=sets).stdout
    parts = [shop.replay(header + "".join(part), "--state", state, sets=sets).stdout for part in (rows[:25], rows[25:])]

    assert all(parts)
    assert "".join(parts) == whole
    assert state.read_bytes() == (shop.folder / "whole.state").read_bytes()
    closed = shop.replay(stores(60), sets=sets).stdout
    assert closed.startswith(whole)
    assert closed != whole


def test_a_report_changes_neither_the_decisions_nor_the_state(shop):
    page, states = shop.folder / "report.html", [shop.folder / "plain.state", shop.folder / "reported.state"]
    plain = shop.replay(stores(30), "--state", states[0], sets=KEYED)
    reported = shop.replay(stores(30), "--state", states[1], "--report", page, sets=KEYED)

    assert (reported.exit_code, reported.stdout) == (0, plain.stdout)
    assert states[1].read_bytes() == states[0].read_bytes()
    assert "records.csv" in page.read_text(encoding="utf-8")


def test_a_failed_save_leaves_the_old_state_whole(shop, monkeypatch):
    state = shop.folder / "shop.state"
    shop.replay(SALES, "--state", state)
    before = state.read_bytes()

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    result = shop.replay(SALES, "--state", state)

    assert (result.exit_code, state.read_bytes()) == (2, before)
    assert "No space left" in result.stderr
    assert not list(shop.folder.glob(".*"))


def test_a_damaged_state_is_an_error_and_is_left_alone(shop):
    state = shop.file(b"not a snapshot", "shop.state")
    result = shop.replay(SALES, "--state", state)

    assert (result.exit_code, result.stdout, state.read_bytes()) == (2, "", b"not a snapshot")
    assert str(state) in result.stderr


@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_failing_simulator_ends_the_run_after_the_decisions_before_it_and_saves_nothing(shop, workers):
    text = "store,demand\n" + "".join(
        f"{store},{demand + row}\n" for store, demand in [("a", 1), ("b", 70), ("c", 2)] for row in range(3)
    )
    sets = ["stream.key=store", "settings.fails_above=50", "settings.pause=0.02"]
    result = shop.replay(text, "--workers", workers, "--state", shop.folder / "state", sets=sets)

    assert result.exit_code == 1
    assert [each["twin"] for each in lines(result.stdout)] == ["a"]
    assert "ArithmeticError: the shelf broke" in result.stderr
    assert not (shop.folder / "state").exists()


def test_wrong_paths_are_refused_before_any_work(shop):
    sales = shop.file(SALES)
    for flags, complaint in [
        ([shop.folder / "absent.csv"], "No such file"),
        ([shop.folder], "directory"),
        ([sales, "--rejects", sales], "both as STREAM and as --rejects"),
        ([sales, "--state", shop.folder / "no" / "state"], "does not exist"),
    ]:
        result = shop.run(*flags)
        assert (result.exit_code, result.stdout) == (2, "")
        assert complaint in result.stderr
    assert sales.read_text() == SALES


def test_csv_holds_the_same_figures_and_a_formula_stays_text(shop):
    names = ["=SUM(A1)", "@x", "+1", "-1+2", "plain"]
    text = "store,demand\n" + "".join(f"{name},{demand}\n" for name in names for demand in (-5, -7))
    sets = ["stream.key=store", "period.count=1"]
    rows = list(csv.DictReader(io.StringIO(shop.replay(text, "--format", "csv", sets=sets).stdout)))
    decisions = lines(shop.replay(text, sets=sets).stdout)

    assert [row["twin"] for row in rows[::2]] == ["'=SUM(A1)", "'@x", "'+1", "'-1+2", "plain"]
    assert [float(row["x.order"]) for row in rows] == [each["x"]["order"] for each in decisions]
    assert (rows[0]["theta.demand.mean"], rows[0]["warnings"], rows[1]["theta.demand.mean"]) == ("", "waiting", "-6.0")


def command(shop, *arguments):
    return [sys.executable, "-c", "from twinstep.cli.main import main; main()", "replay", shop.config, *arguments]


def test_a_terminal_gets_a_table_and_a_progress_bar_and_obeys_no_name(shop):
    pty = pytest.importorskip("pty")
    path = shop.file("store,demand\n" + "".join(f"[bold]a\x1b[41mb,{demand}\n" for demand in DEMANDS))
    master, slave = pty.openpty()
    arguments = command(shop, path, "--set", "stream.key=store")
    with subprocess.Popen(arguments, stdout=slave, stderr=slave, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(slave)
        screen = b""
        with os.fdopen(master, "rb", buffering=0) as terminal, pytest.raises(OSError, match="Input/output"):  # noqa: PT012
            while True:
                screen += terminal.read(4096)

    text = screen.decode()
    assert process.returncode == 0
    assert all(word in text for word in ("twin", "period", "order", "regret", "100%", "8 records, 3 decisions"))
    assert text.count("[bold]a\\x1b[41mb") >= 3
    assert "\x1b[41m" not in text
    assert '"format"' not in text


def test_a_steady_trickle_on_a_pipe_is_not_held_back(shop):
    reading, writing = os.pipe()
    enough = threading.Event()

    def trickle():
        with os.fdopen(writing, "wb", buffering=0) as pipe:
            for _ in range(3000):
                if not enough.wait(0.01):
                    pipe.write(b'{"demand": 1}\n')

    writer = threading.Thread(target=trickle)
    writer.start()
    with open_stream(f"/dev/fd/{reading}", shop.problem()) as stream:
        first, still_writing = next(iter(stream)), writer.is_alive()
        enough.set()
        writer.join()
    os.close(reading)

    assert (first.values, still_writing) == ({"demand": 1}, True)


def test_a_pipe_gets_each_decision_before_it_closes(shop):
    with subprocess.Popen(command(shop, "-"), stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for text, seen in [(b"demand\n1\n2\n3\n4", 3), (b"0\n5\n6\n", 6)]:
            process.stdin.write(text)
            process.stdin.flush()
            decision = json.loads(process.stdout.readline())
            assert decision["observations"] == seen
        process.stdin.close()

    assert (process.returncode, decision["theta"]["demand"]["mean"]) == (0, pytest.approx(9.5))


@pytest.mark.parametrize("times", [1, 300])
@pytest.mark.parametrize(
    ("setting", "late", "effect"),
    [
        ("period.every=1d", 1, "counts in the period"),
        ("inputs.gap={family='exponential', gaps=true}", 2, "gives a gap"),
    ],
)
def test_records_out_of_order_are_counted(shop, times, setting, late, effect):
    """The 27th has 25 hours, and only the last record is older than its start."""
    clock = ["26 23:00", "27 23:30", "27 00:00", "26 23:59"]
    text = "date,demand\n" + "".join(f"2024-10-{each},1\n" * 2 * times for each in clock)
    sets = [*TIMED, "stream.timezone=Europe/Berlin", "file.order=keep", "period.count=9999", setting]
    said = shop.replay(text, sets=sets).stderr

    assert f"{late * 2 * times:,} records came out of order, and such a record {effect}" in said


def test_a_file_replayed_twice_into_one_state_is_pointed_out(shop):
    runs = [shop.replay(SALES, "--state", shop.folder / "state", sets=[*TIMED, "period.every=2d"]) for _ in range(2)]

    assert ["replay no part of it twice" in run.stderr for run in runs] == [False, True]


@pytest.mark.parametrize("flag", ["--rejects", "--report"])
def test_the_users_code_and_data_are_not_overwritten(shop, flag):
    for path in (shop.folder / "model.py", shop.file(SALES, "monday.csv")):
        before, result = path.read_bytes(), shop.replay(SALES, flag, path)
        assert (result.exit_code, "would overwrite" in result.stderr, path.read_bytes()) == (2, True, before)


def test_the_rejects_of_an_earlier_run_are_overwritten(shop):
    for bad in ("first", "second"):
        shop.replay(f"{SALES}2024-01-09,{bad}\n", "--rejects", shop.folder / "bad.csv")
    assert [each["record"] for each in lines((shop.folder / "bad.csv").read_text())] == ["2024-01-09,second"]


@pytest.mark.parametrize(
    ("rest", "status", "words"),
    [
        ("in.txt --state state >/dev/full", 1, "state is left as it was.*No space left on device"),
        ("in.txt >&-", 0, "8 records accepted"),
        ("- <&-", 2, "standard input is closed"),
        ("- --rejects in.txt <in.txt", 2, "both as STREAM and as --rejects"),
    ],
)
def test_a_full_closed_or_shared_stream_gives_no_traceback(shop, rest, status, words):
    shop.file(SALES, "in.txt")
    line = f"{shlex.join(map(str, command(shop, '--workers', 1)))} {rest}"
    result = subprocess.run(["sh", "-c", line], cwd=shop.folder, capture_output=True, text=True, check=False)

    assert (result.returncode, "Error" in result.stderr) == (status, False)
    assert re.search(words, result.stderr, re.DOTALL)
