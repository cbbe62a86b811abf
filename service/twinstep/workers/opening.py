"""Choosing the kind of workers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from twinstep.workers.base import Workers
from twinstep.workers.inline import Inline
from twinstep.workers.machine import usable_cores
from twinstep.workers.pool import Pool

if TYPE_CHECKING:
    from twinstep.problem import Problem


def open_workers(problem: Problem, count: int | None = None, *, inline_ok: bool = True) -> Workers:
    """Workers for a `with` block. `count` overrides the config's.

    With `inline_ok`, and neither a count nor a timeout given, simulation starts in this process.
    """
    settings = problem.config.workers
    if settings.scheduler is not None:
        from twinstep.workers.cluster import Cluster

        return Cluster(problem, settings.scheduler)
    count = count or settings.count
    if count is None and inline_ok and "timeout" not in settings.model_fields_set:
        return Inline(problem, usable_cores())
    return Pool(problem, count or usable_cores())
