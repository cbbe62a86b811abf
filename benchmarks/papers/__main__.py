"""Rebuild the named sections of docs/papers.md, or all of them."""

import argparse
import re
import textwrap
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.papers import bayesian, budget, continuing, portfolio, streaming

PAGE = Path(__file__).resolve().parents[2] / "docs" / "papers.md"


def sections(data: Path | None) -> dict[str, Callable[[], object]]:
    return {
        "quadratic": streaming.quadratic,
        "rates": streaming.rates,
        "san": streaming.san,
        "ems": streaming.ems,
        "camel": streaming.camel,
        "mm1c": continuing.mm1c,
        "budgeted": budget.budgeted,
        "mm1-risk": bayesian.mm1_risk,
        "feedback": bayesian.feedback,
        "portfolio": lambda: data and portfolio.portfolio(data),
    }


def wrapped(text: str) -> str:
    def is_prose(block: str) -> bool:
        return not block.startswith(("|", "#", "- "))

    fill = textwrap.TextWrapper(120, break_on_hyphens=False, break_long_words=False).fill
    return "\n\n".join(fill(block) if is_prose(block) else block for block in text.strip().split("\n\n"))


def replaced(page: str, name: str, text: str) -> str:
    """A section runs from its marker to the next one."""
    page, found = re.subn(
        rf"(<!-- section: {name} -->\n).*?(?=\n<!-- section: |\Z)", lambda m: f"{m[1]}{text}\n", page, flags=re.DOTALL
    )
    if not found:
        raise SystemExit(f"{PAGE.name} has no line <!-- section: {name} -->. Add it where the section belongs.")
    return page


def main() -> None:
    known = list(sections(None))
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=", ".join(known))
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder that holds etf_returns.csv")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no section is named {min(unknown)}. Choose from: {', '.join(known)}")
    for name in arguments.names or known:
        started = time.process_time()
        if (section := sections(arguments.data)[name]()) is None:
            print(f"{name}: left as it is, for want of --data")
            continue
        PAGE.write_text(replaced(PAGE.read_text(encoding="utf-8"), name, wrapped(str(section))), encoding="utf-8")
        print(f"{name}: {str(section).count('**no**')} not met, {time.process_time() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
