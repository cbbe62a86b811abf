import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


def require(available, reason):
    """Skip for want of something outside the project, but fail in CI, where a skip would hide it."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real observation streams, which lies beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    require(folder.is_dir(), f"the real observation streams are not in {folder}")
    return folder
