import pytest

from tests.kafka.broker import broker  # noqa: F401
from tests.kafka.site import Site


@pytest.fixture
def site(broker, tmp_path):  # noqa: F811
    site = Site(broker, tmp_path)
    yield site
    site.close()
