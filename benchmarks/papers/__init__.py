"""The published figures beside ours. `python -m benchmarks.papers` rebuilds docs/papers.md."""
