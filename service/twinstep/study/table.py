"""A study's summary as text."""

from collections.abc import Iterator, Mapping
from typing import Any

_HEADS = ("policy", "period", "records", "regret", "cumulative regret", "estimate", "steps", "replications")
_SHOWN_ENTRIES = 8


def table(summary: Mapping[str, Any]) -> Iterator[str]:
    """Lines for `Study.to_dict()`: each policy beside the best possible, at the end of each quarter of the run."""
    periods = sorted({-(-summary["periods"] * quarter // 4) for quarter in (1, 2, 3, 4)})
    entries = [("best possible", summary["best_possible"]), *summary["policies"].items()]
    blocks = [[_row(summary, name, figures, period - 1) for name, figures in entries] for period in periods]
    widths = [max(map(len, column)) for column in zip(_HEADS, *(row for block in blocks for row in block), strict=True)]
    for block in [[_HEADS, *blocks[0]], *blocks[1:]]:
        for name, *cells in block:
            yield "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        yield ""
    yield from _notes(summary)


def _row(summary: Mapping[str, Any], name: str, figures: Mapping[str, Any], index: int) -> tuple[str, ...]:
    def cell(key: str, digits: int | None) -> str:
        if key not in figures or (mean := figures[key][index]) is None:
            return "-" if key in figures else ""
        error = figures[f"{key}_se"][index] if f"{key}_se" in figures else None
        return f"{_rounded(mean, digits)} ± {_rounded(error or 0, digits and 2)}".removesuffix(" ± 0")

    place = name, str(index + 1), f"{summary['observations'][index]:,.0f}"
    efforts = cell("steps", None), cell("replications", None)
    return (*place, cell("regret", 3), cell("cumulative_regret", 4), cell("estimate", 3), *efforts)


def _rounded(value: float, digits: int | None) -> str:
    """To significant digits, or to a whole number."""
    return f"{value:,.0f}" if digits is None else f"{float(f'{value:.{digits}g}'):,g}"


def _notes(summary: Mapping[str, Any]) -> Iterator[str]:
    optimum, replications = summary["optimum"], summary["scoring"]["replications"]
    yield f"Means over {summary['runs']} runs ± their standard errors. Effort is cumulative, without diagnostics."
    place = ", ".join(f"{name} = {_short(value)}" for name, value in optimum["x"].items())
    error = f" ± {optimum['cost_se']:.2g}" if replications else ""
    yield f"The true optimum is {optimum['cost']:.6g}{error}, at {place}."
    if replications:
        errors = ", ".join(f"{each['scoring_se'][-1]:.2g} for {name}" for name, each in summary["policies"].items())
        yield f"No exact objective: {replications} replications scored each decision, and ten times as many the last."
        yield f"That accounts for an error in the last period of {errors}. Raise study.replications to lower it."
        yield f"The optimum found may be about {optimum['gap']:.2g} short. The best possible is a second-order figure."
    for name, each in summary["policies"].items():
        if each["warnings"]:
            yield f"Periods with warnings, {name}: " + ", ".join(
                f"{code} {n:,}" for code, n in each["warnings"].items()
            )


def _short(value: float | list[float]) -> str:
    if not isinstance(value, list):
        return f"{value:.4g}"
    return "[" + ", ".join([*map(_short, value[:_SHOWN_ENTRIES]), *["…"] * (len(value) > _SHOWN_ENTRIES)]) + "]"
