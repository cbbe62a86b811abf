"""`auto` beside SimOpt's and Optuna's solvers. Prints the tables of docs/performance.md and draws its plot."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.peers.contest import Contest, later_half

PLOT = Path(__file__).parents[2] / "docs" / "images" / "peers.png"
COLOURS = {"auto": "#0072b2", "ASTRO-DF": "#d55e00", "ADAM": "#009e73", "TPE": "#cc79a7"}


class Case(NamedTuple):
    example: str
    cap: int | None
    runs: int
    trial_runs: int
    """The runs on which a peer's settings are chosen."""
    periods: int = 20

    def __str__(self):
        return self.example + (f", {self.cap} a period" if self.cap else "")

    def play(self):
        return Contest(self.example, self.cap, self.runs, self.periods).results(self.trial_runs)


CASES = [Case("quadratic", None, 40, 5), Case("san", None, 16, 3), Case("san", 40, 24, 4), Case("ems", 40, 12, 3)]


def with_error(values):
    error = values.std(ddof=1) / len(values) ** 0.5
    places = max(0, 1 - int(np.floor(np.log10(error or 1))))
    return f"{values.mean():.{places}f} ± {error:.{places}f}"


def table(results):
    yield "| Problem | Method | Regret above the best possible | Replications | CPU seconds | Settings |"
    yield "|---|---|---|---|---|---|"
    for case, methods in results.items():
        floor = later_half(methods["auto"]["best_possible"])
        title = f"{case}; {case.runs} runs; best possible {with_error(floor)}"
        for method, each in methods.items():
            excess = with_error(later_half(each["regret"]) - floor)
            effort = f"{each['spent'][:, -1].mean():,.0f} | {np.median(each['seconds']):.2g}"
            yield f"| {title if method == 'auto' else ''} | {method} | {excess} | {effort} | {each['settings']} |"


def plot(results, path):
    figure = Figure(figsize=(9, 3 * -(-len(results) // 2)), layout="constrained")
    panels = figure.subplots(-(-len(results) // 2), 2).ravel()
    for panel, (case, methods) in zip(panels, results.items(), strict=False):
        for method, each in methods.items():
            style = {"color": COLOURS[method], "lw": 2 if method == "auto" else 1, "marker": ".", "label": method}
            panel.plot(each["spent"].mean(0), each["regret"].mean(0), **style)
        floor = methods["auto"]["best_possible"].mean(0)
        panel.plot(methods["auto"]["spent"].mean(0), floor, "k:", label="best possible, in auto's periods")
        panel.set(title=str(case), xlabel="replications so far", ylabel="mean regret", yscale="log")
        panel.spines[["top", "right"]].set_visible(False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few periods of quadratic, and no plot")
    quick = parser.parse_args().quick
    results = {case: case.play() for case in ([Case("quadratic", None, 2, 1, periods=4)] if quick else CASES)}
    print(*table(results), sep="\n")
    if not quick:
        plot(results, PLOT)


if __name__ == "__main__":
    main()
