import csv

import pytest

from twinstep import Twin


@pytest.fixture
def replayed(shared_data):
    """The decisions of a bundled example on one of the real files."""

    def decisions(example, file, *overrides):
        twin = Twin.from_config(example, overrides)
        with (shared_data / file).open(newline="") as rows:
            closed = [decision for row in csv.DictReader(rows) if (decision := twin.observe(row))]
        return [*closed, twin.decide()]

    return decisions
