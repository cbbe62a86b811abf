"""The words at the top of the page, and `twinstep report` on files that are not right."""

import gzip
import json

import pytest

from tests.report.support import charts, decision, report, run, save, shop, text, trace


@pytest.mark.parametrize(
    ("data", "search", "advice"),
    [
        (0.14, 0.02, "More data would help; more simulation would gain little."),
        (0.02, 0.14, "More simulation would help; more data would gain little"),
        (0.09, 0.07, "More data and more simulation would both help."),
    ],
)
def test_the_page_opens_with_the_decision_its_regret_and_what_would_help(tmp_path, data, search, advice):
    last = decision(2, regret={"estimate": 0.16, "data": data, "search": search}, cost={"mean": 8.0, "se": 0.1})
    words = text(report(tmp_path, [decision(1, x={"order": 7.0}), last]))
    assert words.startswith("The current decision is order = 40.1. About 0.16 of regret is left (2% of the expected")
    assert advice in words[:300]


@pytest.mark.parametrize(
    ("reason", "advice"),
    [
        ("the simulator's noise hides the cost's curvature", "More simulation would help"),
        ('input "demand" has too few observations to judge its error', "More data would help"),
        ('input "demand" has drifted, and its fit still includes the older data', "Dropping the older data"),
        ("a reason from a later version", "no telling whether more data or more simulation would help"),
    ],
)
def test_an_unknown_regret_comes_with_its_reason_and_is_never_drawn_as_zero(tmp_path, reason, advice):
    page = report(tmp_path, [decision(1), decision(2, regret={"estimate": None, "reason": reason})])
    assert f"How much regret is left is not known, because {reason}." in text(page)
    assert advice in text(page)
    assert "The last estimate was 0.16, in period 1." in text(page)
    assert trace(charts(page)["Estimated regret"], "estimate")["y"] == [0.16, None]


def test_a_twin_that_waits_for_data_says_so(tmp_path):
    waiting = decision(theta={"demand": None}, regret={"reason": "an input has too little data to fit"})
    assert text(report(tmp_path, [waiting])).startswith("Waiting for data; the decision stays at order = 40.1.")


def test_a_decision_is_written_with_the_digits_that_move(tmp_path):
    moves = [decision(k, x={"latitude": 52.52 + 0.001 * (k % 3) + 0.00042}) for k in range(1, 11)]
    assert "latitude = 52.5214." in text(report(tmp_path, moves))


def test_many_twins_are_summed_up_and_one_can_be_picked(tmp_path):
    regrets = {"north": {"estimate": 1.0, "data": 0.1, "search": 0.9}, "south": {"reason": "of the weather"}}
    decisions = [decision(twin="east"), *(decision(twin=name, regret=each) for name, each in regrets.items())]
    words = text(report(tmp_path, decisions))
    assert "About 1.2 of regret is left across 2 of 3 twins. More simulation would help" in words
    assert "The most regret, 1, is with north" in words
    assert "No regret estimate for 1 twin: of the weather." in words
    assert text(report(tmp_path, decisions, "--twin", "east")).startswith("The current decision is order = 40.1.")
    result = run("report", tmp_path / "decisions.jsonl", "--out", tmp_path / "x.html", "--twin", "nort", status=2)
    assert "The nearest of 3: 'north'" in result.stderr


def test_a_twin_that_starts_over_shows_its_latest_run(tmp_path):
    page = report(tmp_path, [decision(1), decision(2), decision(1, x={"order": 3.0}), decision(2, x={"order": 4.0})])
    assert trace(charts(page)["order"], "order")["y"] == [3.0, 4.0]
    assert "start over within the file" in text(page)


@pytest.mark.parametrize("pack", [lambda data: gzip.compress(data.encode()), lambda data: data.encode("utf-16")])
def test_decisions_may_be_compressed_or_saved_by_powershell_and_piped_in(tmp_path, pack):
    run("report", "-", "--out", tmp_path / "page.html", stdin=pack(json.dumps(decision()) + "\r\n"))
    assert "order = 40.1" in text(tmp_path / "page.html")


def test_a_last_line_that_is_still_being_written_is_left_out_and_named(tmp_path):
    (tmp_path / "d.jsonl").write_text(json.dumps(decision()) + "\n" + json.dumps(decision(2))[:50])
    result = run("report", tmp_path / "d.jsonl", "--out", tmp_path / "page.html")
    assert "its last line is cut short" in result.stderr
    assert "its last line is cut short" in text(tmp_path / "page.html")


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "d.jsonl: is empty"),
        ("twin,period\ndefault,1\n", "line 1: is not a decision"),
        ('{"demand": 3}\n', "line 1: is not a decision: Object missing required field"),
        (f"{json.dumps(decision())}\n\n{json.dumps(decision(2, x={'order': 'many'}))}\n", "line 3: is not a decision"),
        (json.dumps(decision(format=2)), "has format 2, and this twinstep reads up to 1"),
        ('{"format": 1, "policies": {}, "best_possible": {}}', "is not a whole study"),
    ],
)
def test_a_wrong_file_is_named_and_an_earlier_page_is_kept(tmp_path, content, complaint):
    (tmp_path / "d.jsonl").write_text(content)
    (tmp_path / "page.html").write_text("earlier")
    assert complaint in run("report", tmp_path / "d.jsonl", "--out", tmp_path / "page.html", status=2).stderr
    assert (tmp_path / "page.html").read_text() == "earlier"


def test_wrong_arguments_are_refused(tmp_path):
    path, out = save(tmp_path / "d.jsonl", [decision()]), tmp_path / "page.html"
    assert "both as DECISIONS and as --out" in run("report", path, "--out", path, status=2).stderr
    assert "--stream needs --config" in run("report", path, "--out", out, "--stream", path, status=2).stderr
    other = run("report", path, "--out", out, "--config", shop(tmp_path), status=2)
    assert "its variables are a, b, but those in" in other.stderr
