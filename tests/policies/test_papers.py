"""Short, seeded versions of the sections of docs/papers.md."""

import pytest

from benchmarks.papers import budget, continuing, portfolio, streaming
from benchmarks.papers.__main__ import PAGE, replaced, sections


@pytest.mark.parametrize(
    ("section", "about", "count"),
    [
        (streaming.quadratic, "", 5),
        (streaming.rates, "", 4),
        (streaming.san, ("least cost", "optimum", "wait-then-solve", "projections"), 8),
        (streaming.ems, "steps", 2),
        (streaming.camel, "", 1),
        (continuing.mm1c, ("steps", "†"), 6),
        (budget.budgeted, "", 10),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_figures_agree_with_their_references(section, about, count):
    words = [about] if isinstance(about, str) else about
    figures = [each for each in section(quick=True).figures if any(word in each.what for word in words)]
    assert len(figures) == count
    assert [each for each in figures if not each.met] == []


def test_portfolio_ends_feasible_and_within_one_percent(shared_data):
    assert [each.met for each in portfolio.portfolio(shared_data, ("auto", "wasa")).figures] == [True] * 4


def test_rebuilding_one_section_leaves_the_others():
    page = PAGE.read_text(encoding="utf-8")
    for name in sections(None):
        rebuilt = replaced(page, name, "## New")
        assert rebuilt.count("\n## ") == page.count("\n## ")
        assert f"<!-- section: {name} -->\n## New\n" in rebuilt
