"""Test problems for `auto`, each with its exact expected cost."""

from benchmarks.problems import everyday, hard  # noqa: F401 (importing them registers their problems)
from benchmarks.problems.registry import PROBLEMS, build

__all__ = ["PROBLEMS", "build"]
