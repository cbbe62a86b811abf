"""Small seeded versions of the figures in docs/papers.md."""

import pytest

from benchmarks.papers import bayesian


@pytest.mark.parametrize(("section", "rows"), [(bayesian.mm1_risk, 10), (bayesian.feedback, 4)])
def test_the_published_figures_are_met(section, rows):
    figures = section(quick=True).figures
    assert len(figures) == rows
    assert [figure for figure in figures if not figure.met] == []
