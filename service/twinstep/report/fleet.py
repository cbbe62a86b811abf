"""The top of a page with many twins: the answer for all of them, and the list to pick one from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from twinstep.config.schema import Config
from twinstep.report.answer import UNKNOWN, Answer, Card, advice, verdict
from twinstep.report.charts import AMBER, BLUE, Chart, Section, rounded
from twinstep.report.history import History
from twinstep.report.words import listed, number, setting, shortened
from twinstep.wording import counted

_PARTS = ("estimate", "data", "search")
_MOST_BARS = 10
_MOST_POINTS = 400


@dataclass(frozen=True)
class Row:
    name: str
    cells: tuple[tuple[str, float | None], ...]
    """Each cell's text, and the number to sort it by."""


def ranked(histories: Sequence[History]) -> list[History]:
    """The most regret first, and then those whose regret is not known."""

    def rank(history: History) -> tuple[bool, float]:
        estimate = history.latest.regret.estimate
        return estimate is None, -(estimate or 0.0)

    return sorted(histories, key=rank)


def fleet_answer(histories: Sequence[History], config: Config | None) -> Answer:
    """`histories` are ranked."""
    latest = [history.latest for history in histories]
    known = [each for each in latest if each.regret.estimate is not None]
    reasons = Counter(each.regret.reason or "no reason is given" for each in latest if each.regret.estimate is None)
    codes = Counter(code for each in latest for code in {notice.code for notice in each.warnings})
    flagged = listed([f"{code} for {count:,}" for code, count in codes.most_common(4)])
    twins = Card("Twins", f"{len(latest):,}", f"Current warnings: {flagged}." if codes else "None has a warning now.")
    cautions = [f"No regret estimate for {counted(n, 'twin')}: {reason}." for reason, n in reasons.most_common(3)]
    if not known:
        what = verdict(None, None, reasons.most_common(1)[0][0])
        cards = [twins, Card("Regret left", UNKNOWN, "No twin has an estimate now.")]
        cards.append(Card("What would help", what, "Going by the most common reason."))
        headline = f"The current decisions of {len(latest):,} twins are listed below."
        return Answer(headline, "How much regret is left is not known for any of them.", cards, cautions)
    total, data, search = (sum(getattr(each.regret, part) or 0.0 for each in known) for part in _PARTS)
    sentence, help_card = advice(data, search, config, capped=2 * codes["budget"] > len(latest))
    worst, whom = known[0], f"{len(known):,} of " * (len(known) < len(latest)) + f"{len(latest):,} twins"
    headline = f"About {number(total, 2)} of regret is left across {whom}."
    text = (
        f"{sentence} The most regret, {number(worst.regret.estimate, 2)}, is with {shortened(worst.twin, 60)}, whose "
        f"decision is {setting(worst.x)}. Each twin's current decision is listed below."
    )
    middle = number(known[len(known) // 2].regret.estimate, 2)
    regret = Card(
        "Regret left", number(total, 2), f"In all, in the simulator's own units. The median twin has {middle}."
    )
    return Answer(headline, text, [twins, regret, help_card], cautions)


def fleet_section(histories: Sequence[History]) -> Section:
    section = Section("twins", "Twins", "Each twin learns from its own records. Pick one to see its story below.")
    known = [history.latest for history in histories if history.latest.regret.estimate is not None]
    if not known:
        return section
    top, places = known[:_MOST_BARS], list(range(min(len(known), _MOST_BARS)))
    worst = Chart("Regret left" if len(known) == len(top) else f"The {len(top)} with the most regret")
    worst.bars("data", rounded(each.regret.data for each in top), places, BLUE, orientation="h")
    worst.bars("search", rounded(each.regret.search for each in top), places, AMBER, orientation="h")
    worst.name_ticks("yaxis", [each.twin for each in top])
    worst.x_axis("regret", showgrid=True)
    worst.layout |= {"barmode": "stack", "hovermode": "y unified"}
    section.charts.append(worst)
    if len(known) > len(top):
        ranks = sorted({*range(0, len(known), -(-len(known) // _MOST_POINTS)), len(known) - 1})
        regrets = [known[rank].regret.estimate for rank in ranks]
        spread = Chart("Regret across the twins")
        spread.line("regret", [rank + 1 for rank in ranks], regrets, BLUE, key=False)
        spread.x_axis("twins, from the most regret to the least")
        spread.y_axis("log scale" if spread.log_axis("yaxis", regrets) else "")
        section.charts.append(spread)
    return section


def row(history: History) -> Row:
    latest, regret = history.latest, history.latest.regret
    cells = (
        (setting(latest.x, most=3), history.spans[-1].x[0]),
        (number(regret.estimate, 2), regret.estimate),
        (verdict(regret.data, regret.search, regret.reason), None),
        (f"{latest.observations:,}", latest.observations),
        (", ".join(dict.fromkeys(code for code, _ in history.warned)), None),
    )
    return Row(latest.twin, cells)
