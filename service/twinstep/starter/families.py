"""Proposing a family for a column of numbers, by the tests that later give the `misfit` warning."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.inputs import DriftSettings, InputSettings
from twinstep.config.limits import LimitSettings
from twinstep.inputs.alternatives import better_family
from twinstep.inputs.histogram import WARM_UP
from twinstep.inputs.model import InputModel, support

_BLOCK = 200
_SPREAD_MARGIN = 0.1
"""A family can follow the middle of the data and still get the tails wrong, where most decisions lie."""


@dataclass(frozen=True)
class Choice:
    """The keys of an input's table, and why."""

    keys: dict[str, Any]
    reason: str


def choose_family(values: Floats, *, gaps: bool = False) -> Choice:
    """`values` are in the stream's order."""
    described = f"mean {values.mean():.4g}, sd {values.std():.3g}"
    if not gaps and set(np.unique(values)) == {0, 1}:
        return Choice({"family": "bernoulli"}, f"only 0 and 1, with a share of {values.mean():.2g} for 1")
    if len(values) < WARM_UP:
        return Choice({"family": "empirical"}, f"{described}; {len(values)} values are too few to judge a shape")
    if _misfit("empirical", values, gaps):
        block = min(_BLOCK, max(2, len(values) // 20))
        reason = f"{described}; consecutive values are correlated, which drawing runs of {block} keeps"
        return Choice({"family": "empirical", "block": block}, reason)
    family = _closest_family(values)
    if family is None or _misfit(family, values, gaps):
        return Choice({"family": "empirical"}, f"{described}; no standard family is close, so the values are resampled")
    return Choice({"family": family}, f"{described}; the closest standard family, with no misfit found")


def _closest_family(values: Floats) -> str | None:
    distinct = np.unique(values)
    half_step = np.diff(distinct).min() / 2 if len(distinct) > 1 else 0.0
    tops = np.unique(np.quantile(values, np.linspace(0.01, 0.99, 50), method="inverted_cdf"))
    edges = np.concatenate([[distinct[0] - half_step], tops + half_step])  # so that rounded data compare fairly
    return better_family(edges, np.searchsorted(np.sort(values), edges, side="right") / len(values), len(values))


def _misfit(family: str, values: Floats, gaps: bool) -> bool:
    settings = InputSettings(family=family, gaps=gaps)
    if not support("column", settings).accepts(values[:, None]).all():
        return True
    model = InputModel("column", settings, DriftSettings(mode="off"), LimitSettings(), seed=0)
    model.add_many(values[:, None])
    summary = model.summarise()
    if summary.notices or summary.fit is None:
        return True
    spread = summary.fit.sample(np.random.default_rng(0), 20_000).std()
    return family != "empirical" and abs(spread - values.std()) > (_SPREAD_MARGIN + 2 / len(values) ** 0.5) * spread
