"""The reference pages say what the code does, and the links between pages lead somewhere."""

import re

import msgspec
import pytest

from docs import generate
from tests.conftest import ROOT
from twinstep import Decision
from twinstep.metrics import events

DOCS = ROOT / "docs"


@pytest.mark.parametrize("name", generate.PAGES)
def test_generated_part_is_current(name):
    assert (DOCS / name).read_text("utf-8") == generate.current(DOCS / name), "run python -m docs.generate"


def listed_under(heading):
    """The names in the first column of that section's table in commands.md."""
    section = (DOCS / "commands.md").read_text("utf-8").partition(f"# {heading}\n")[2].partition("\n#")[0]
    return {name for cell in re.findall(r"^\| (.*?) \|", section, re.M) for name in re.findall("`(.*?)`", cell)}


def first_arguments(call):
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "service").rglob("*.py"))
    return set(re.findall(rf'\b{call}\(\s*"(\w+)"', sources))


def test_every_field_of_a_decision_is_explained():
    names = set()
    for field in msgspec.inspect.type_info(Decision).fields:
        names |= {f"{field.name}.{inner.name}" for inner in getattr(field.type, "fields", ())} or {field.name}
    assert listed_under("Decisions") == names


def test_every_reject_reason_is_explained_and_has_a_metric():
    assert listed_under("Rejected records") == first_arguments("RecordError") == set(events._REASONS)


def test_every_warning_code_is_explained_and_has_a_metric():
    assert listed_under("Warnings") == set(events._CODES) >= first_arguments("Notice")


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text("utf-8"), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert not broken
