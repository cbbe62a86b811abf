import shutil

import pytest

from tests.bayes import shop


@pytest.fixture
def config(tmp_path):
    shutil.copy(shop.__file__, tmp_path)
    (tmp_path / "shop.toml").write_text(shop.CONFIG)
    return tmp_path / "shop.toml"
