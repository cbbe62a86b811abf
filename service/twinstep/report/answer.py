"""The top of the page: the decision, the regret left and what would help, in words."""

from dataclasses import dataclass, field

from twinstep.config.schema import Config
from twinstep.report.subject import Subject
from twinstep.report.words import number, percent, setting
from twinstep.wording import counted

_DOMINANT = 2 / 3
DATA, SIMULATION, BOTH, UNKNOWN = "More data", "More simulation", "Both", "Not known"
_BY_REASON = (
    (("too little data", "too few observations", "do not vary", "that the data allow"), DATA),
    (("has not yet measured", "noise hides", "max_replications", "outside the range"), SIMULATION),
    (("has drifted",), "Fresher data"),
    (("does not fit",), "A better model"),
)
_WITHOUT_FIGURES = {
    DATA: ("More data would help.", "There are too few to judge the decision by."),
    SIMULATION: ("More simulation would help.", "There has been too little to judge the decision by."),
    "Fresher data": ("Dropping the older data would help.", 'Set drift.mode to "detect" or "forget".'),
    "A better model": ("A better input model would help most.", "The misfit warning says what to change."),
    UNKNOWN: (
        "So there is no telling whether more data or more simulation would help.",
        "That takes a regret estimate.",
    ),
}
_LASTING = ("drift", "misfit")


@dataclass(frozen=True)
class Card:
    title: str
    figure: str
    text: str
    data_share: float | None = None


@dataclass(frozen=True)
class Answer:
    headline: str
    text: str
    cards: list[Card]
    cautions: list[str] = field(default_factory=list)


def verdict(data: float | None, search: float | None, reason: str | None = None) -> str:
    """What would help, in a word or two."""
    if data is None or search is None:
        return next((what for signs, what in _BY_REASON if any(sign in (reason or "") for sign in signs)), UNKNOWN)
    if data + search <= 0:
        return "Neither"
    share = data / (data + search)
    return DATA if share >= _DOMINANT else SIMULATION if share <= 1 - _DOMINANT else BOTH


def advice(data: float, search: float, config: Config | None, *, capped: bool) -> tuple[str, Card]:
    what = verdict(data, search)
    if data + search <= 0:
        return "Neither more data nor more simulation would help.", Card("What would help", what, "No regret is left.")
    share = data / (data + search)
    sentence = {
        DATA: "More data would help; more simulation would gain little.",
        SIMULATION: "More simulation would help; more data would gain little until the search catches up.",
        BOTH: "More data and more simulation would both help.",
    }[what]
    steps = [] if what == SIMULATION else [_more_data(share, config)]
    steps += [] if what == DATA else [_more_simulation(config, capped)]
    return sentence, Card("What would help", what, " ".join(steps), share)


def _more_data(share: float, config: Config | None) -> str:
    more = "Doubling drift.half_life" if config and config.drift.mode == "forget" else "Twice the records"
    return f"{more} would cut the regret by about {share / 2:.0%}."


def _more_simulation(config: Config | None, capped: bool) -> str:
    if capped:
        return "The search stopped at its cap, so raise policy.max_replications."
    if config is None:
        return "To simulate more under the auto policy, lower policy.tolerance."
    if config.policy.name == "auto":
        return "To simulate more, lower policy.tolerance."
    return f"Give {config.policy.name} more steps, or let the auto policy set the effort."


def twin_answer(subject: Subject) -> Answer:
    latest, regret = subject.latest, subject.latest.regret
    x = setting(latest.x, subject.digits)
    waiting = any(params is None for params in latest.theta.values())
    headline = f"Waiting for data; the decision stays at {x}." if waiting else f"The current decision is {x}."
    capped = any(notice.code == "budget" for notice in latest.warnings)
    if regret.estimate is not None and regret.data is not None and regret.search is not None:
        sentence, help_card = advice(regret.data, regret.search, subject.config, capped=capped)
    else:
        what = verdict(None, None, regret.reason)
        sentence, remedy = _WITHOUT_FIGURES[what]
        remedy = _more_simulation(subject.config, capped=True) if what == SIMULATION and capped else remedy
        help_card = Card("What would help", what, remedy)
    cards = [_cost_card(subject), _regret_card(subject), help_card]
    return Answer(headline, f"{_regret_sentence(subject)} {sentence}", cards, _cautions(subject))


def _regret_sentence(subject: Subject) -> str:
    regret, cost = subject.latest.regret, subject.latest.cost
    if regret.estimate is None:
        return f"How much regret is left is not known, because {regret.reason or 'the decision gives no estimate'}."
    gap = "yield that much less" if subject.maximizes else "cost that much more"
    gap = gap if subject.config else "do that much worse"
    share = ""
    if cost.mean and regret.estimate and abs(cost.mean) > max(2 * (cost.se or 0), regret.estimate):
        share = f" ({percent(regret.estimate / abs(cost.mean))} of the {_output(subject)})"
    left = number(regret.estimate, 2)
    return f"About {left} of regret is left{share}: this decision should {gap} than the best one."


def _output(subject: Subject) -> str:
    return f"expected {subject.output if subject.config else 'result'}"


def _cost_card(subject: Subject) -> Card:
    latest, title = subject.latest, _output(subject).capitalize()
    basis = f"As of period {latest.period:,}, on {counted(latest.observations, 'record')}."
    if latest.cost.mean is None:
        return Card(title, "Not measured", basis)
    error = f"Standard error {number(latest.cost.se, 2)}. " if latest.cost.se else ""
    better = "Higher is better. " if subject.maximizes else ""
    return Card(title, number(latest.cost.mean), f"{error}{better}{basis}")


def _regret_card(subject: Subject) -> Card:
    regret, earlier = subject.latest.regret, subject.history.last_estimate
    if regret.estimate is not None:
        bound = "" if regret.bound is None else f"At most {number(regret.bound, 2)}, with 90% confidence. "
        return Card("Regret left", number(regret.estimate, 2), f"{bound}In the simulator's own units.")
    parts = [] if regret.search is None else [f"The search alone accounts for {number(regret.search, 2)}."]
    parts += [f"The last estimate was {number(earlier[1], 2)}, in period {earlier[0]:,}."] if earlier else []
    return Card("Regret left", UNKNOWN, " ".join(parts) or "No decision so far has had an estimate.")


def _cautions(subject: Subject) -> list[str]:
    """The warnings that bear on the current decision. A budget warning is already in the advice."""
    period = subject.latest.period
    return [
        f"{code.capitalize()}{'' if each.last == period else f', in period {each.last:,}'}: {each.message}"
        for (code, _), each in subject.history.warned.items()
        if code != "budget" and (each.last == period or (code in _LASTING and each.last > 0.75 * period))
    ][:3]
