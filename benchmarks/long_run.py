"""Whether a twin under `auto` gets slower or larger as it ages. The simulator is next to free."""

import time
from collections.abc import Iterator

import numpy as np

import twinstep
from benchmarks.harness import Row, ratios, report, timed
from benchmarks.step_loop import HIGH, LOW, MEAN, SD, compiled_shop

RECORDS, YOUNG = 10, 100


def live(twin: twinstep.Twin, periods: int, rng: np.random.Generator) -> list[twinstep.Decision]:
    records = ({"demand": demand} for demand in rng.normal(MEAN, SD, RECORDS * periods).tolist())
    return [decision for record in records if (decision := twin.observe(record))]


def measure(quick: bool) -> Iterator[Row]:
    old, window, repeats = (200, 10, 1) if quick else (10_000, 50, 9)
    twin = twinstep.Twin(
        compiled_shop,
        decision={"order": {"low": LOW, "high": HIGH}},
        inputs={"demand": {"family": "normal"}},
        period={"count": RECORDS},
    )
    rng, snapshots, seconds, runs = np.random.default_rng(0), {}, {}, {}
    for age, periods in ((YOUNG, YOUNG), (old, old - YOUNG)):
        live(twin, periods, rng)
        snapshots[age] = twin.snapshot()

    def seconds_at(age: int) -> float:
        twin.restore(snapshots[age])
        decisions: list[twinstep.Decision] = []
        seconds[age] = timed(lambda: decisions.extend(live(twin, window, rng)), time.process_time) / window
        runs[age] = np.mean([each.effort.replications for each in decisions])
        return seconds[age]

    slowdowns = ratios(lambda: seconds_at(old), lambda: seconds_at(YOUNG), repeats)
    work, beside = f"Period {old:,} under `auto`", f"period {YOUNG}"
    note = " against ".join(f"{1e3 * seconds[age]:.2f} ms with {runs[age]:.0f} replications" for age in (old, YOUNG))
    yield Row(f"{work}: time, over {window} periods", beside, slowdowns, at_most=1, note=note)
    sizes = len(snapshots[old]), len(snapshots[YOUNG])
    note = f"{sizes[0]:,} against {sizes[1]:,} bytes"
    yield Row(f"{work}: snapshot size", beside, [sizes[0] / sizes[1]], at_most=1, note=note)


if __name__ == "__main__":
    report(measure)
