import subprocess
import sys

import pytest

from benchmarks.harness import Row, ratios
from tests.conftest import ROOT


def bench(*arguments):
    return subprocess.run([sys.executable, "-m", "benchmarks", *arguments], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("target", "missed"), [({"at_most": 2}, False), ({"at_most": 1.9}, True), ({"at_least": 2.1}, True), ({}, False)]
)
def test_the_median_decides_whether_a_target_is_missed(target, missed):
    line = Row("work", "other", [1.0, 2.0, 9.0], **target).markdown()
    assert "| 2 (1 to 9) |" in line
    assert ("missed" in line) == missed


def test_the_two_sides_take_turns_to_go_first():
    clock = iter([1, 2, 4, 8])
    assert ratios(lambda: next(clock), lambda: next(clock), 2) == [1 / 2, 8 / 4]


def test_a_chosen_module_prints_its_rows_under_the_header():
    done = bench("--quick", "long_run")
    assert done.returncode == 0, done.stderr
    _, _, *rows = (line for line in done.stdout.splitlines() if line.startswith("|"))
    assert [row.split(" | ")[1] for row in rows] == ["period 100", "period 100"]


def test_an_unknown_module_is_refused_with_the_choices():
    done = bench("replays")
    assert done.returncode == 2
    assert "no module 'replays'" in done.stderr
    assert "start_up" in done.stderr
