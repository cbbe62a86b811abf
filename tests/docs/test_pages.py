"""Every code block of the README and the docs is run, or checked where it cannot be. See blocks.py."""

from contextlib import closing

import pytest

from tests.conftest import ROOT
from tests.docs.reader import TUTORIAL, Reader
from tests.kafka.broker import broker  # noqa: F401

ON_KAFKA = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]
PAGES = [
    pytest.param(page, id=page.stem, marks=ON_KAFKA if "<!-- kafka" in page.read_text("utf-8") else [])
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if page != TUTORIAL  # it has a test of its own
]


def follow(page, tmp_path, request):
    with closing(Reader(tmp_path, lambda: request.getfixturevalue("broker"))) as user:
        user.take_tutorial_files()
        user.follow(page)


@pytest.mark.parametrize("page", PAGES)
def test_the_page_works_as_written(page, tmp_path, request):
    follow(page, tmp_path, request)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```bash\nfalse | cat\n```", "exit status 1"),
        ("```python\nx = 1\n```\n```python\nassert x == 2\n```", "AssertionError"),
        ("```toml\n[policy]\nnmae = 'wasa'\n```", "nmae is not a known key"),
        ("```bash\nmake no-such-target\n```", "no-such-target"),
        ("<!-- checked: slow -->\n```bash\ntwinstep replay a b --no-such-flag > c\n```", "No such option"),
        ("<!-- checked: slow -->\n```bash\npython -m benchmarks.no_such_module\n```", "no module"),
        ("```\nno language\n```", "nothing runs"),
    ],
)
def test_a_wrong_block_is_caught(text, message, tmp_path, request):
    (page := tmp_path / "page.md").write_text(text + "\n")
    with pytest.raises(Exception, match=message):
        follow(page, tmp_path, request)
