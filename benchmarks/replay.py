"""`twinstep replay` on long files, beside the plainest Python loop that reads their numbers.

Both are whole processes, start-up included. `replay` reads in a second thread, so the ratio of CPU seconds stands
beside that of the clock. The simulator is next to free, and drift and misfit are watched, as by default.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.harness import Row, ratios, report

SIMULATOR = """
def cost(x, inputs, rng):
    gap = x["order"] - inputs["demand"].draw()
    return gap * gap, {"order": 2 * gap}
"""
CONFIG = """
simulator = "model.py:cost"
decision.order = { low = 0, high = 100 }
inputs.demand.family = "normal"
period.count = 500_000
policy = { name = "wasa", gamma = 0.5, max_replications = 20 }
"""
CSV_LOOP = """
import csv, sys
def main():
    with open(sys.argv[1], newline="") as file:
        rows = csv.reader(file)
        place = next(rows).index("demand")
        for row in rows:
            float(row[place])
main()
"""
JSON_LOOP = """
import json, sys
def main():
    with open(sys.argv[1]) as file:
        for line in file:
            float(json.loads(line)["demand"])
main()
"""
# Linux counts the peak memory of the process that forks in that of its child, so a small one stands between.
MEASURED = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""
BLOCK = 100_000


@dataclass(frozen=True)
class Shape:
    title: str
    header: str
    line: tuple[str, ...]
    """Literal texts, and the names of generated columns."""
    overrides: tuple[str, ...] = ()


TIMED, KEYED = ("stream.time=date", "period.every=1w"), ("stream.key=store",)
SHAPES = [
    Shape("one column", "demand\n", ("demand",)),
    Shape("ISO times", "date,demand\n", ("date", ",", "demand"), TIMED),
    Shape("ISO times, 10 twins", "date,store,demand\n", ("date", ",s", "store", ",", "demand"), TIMED + KEYED),
    Shape("JSON Lines, ISO times", "", ('{"date":"', "date", '","demand":', "demand", "}"), TIMED),
]


def write(path: Path, shape: Shape, records: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(shape.header.encode())
        for start in range(0, records, BLOCK):
            columns = {
                "date": pa.array(1_700_000_000 + np.arange(start, start + BLOCK), pa.timestamp("s")),
                "store": pa.array(rng.integers(10, size=BLOCK)),
                "demand": pa.array(rng.normal(30, 5, BLOCK).round(4)),
            }
            parts = [columns[part].cast(pa.string()) if part in columns else part for part in shape.line]
            file.write("".join(pc.binary_join_element_wise(*parts, "\n", "").to_pylist()).encode())


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    memory: float


def usage(folder: Path, *arguments: object) -> Usage:
    """What a Python process takes. Its bytecode is cached, as an installed package's is."""
    environment = {"OMP_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "cache")}
    command = [sys.executable, "-c", MEASURED, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Usage(*map(float, done.stdout.split()))


def rows_for(shape: Shape, folder: Path, records: int, repeats: int) -> Iterator[Row]:
    long, short = folder / "long", folder / "short"
    write(long, shape, records)
    write(short, shape, records // 10)
    flags = [part for override in shape.overrides for part in ("--set", override)]
    replay = ["-c", "from twinstep.cli.main import main; main()", "replay", folder / "c.toml", *flags]
    loop, beside = (CSV_LOOP, "`csv.reader` with `float`") if shape.header else (JSON_LOOP, "`json.loads` with `float`")
    ours: list[Usage] = []
    theirs: list[Usage] = []

    def run(runs: list[Usage], *arguments: object) -> float:
        runs.append(usage(folder, *arguments, long))
        return runs[-1].seconds

    usage(folder, *replay, short)  # fills the cache
    speeds = ratios(lambda: run(theirs, "-c", loop), lambda: run(ours, *replay), repeats)
    by_cpu = np.median([other.cpu_seconds / own.cpu_seconds for own, other in zip(ours, theirs, strict=True)])
    rate = records / np.median([each.cpu_seconds for each in ours]) / 1e6
    work = f"`replay` of {records:,} records ({shape.title})"
    note = f"{by_cpu:.2f} by CPU time; {rate:.1f} million records a CPU second"
    yield Row(f"{work}: speed", beside, speeds, at_least=1, note=note)
    growth = [each.memory / usage(folder, *replay, short).memory for each in ours]
    yield Row(f"{work}: peak memory", f"that for {records // 10:,}", growth, at_most=1.1)


def measure(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(SIMULATOR)
        (folder / "c.toml").write_text(CONFIG)
        for shape in SHAPES[2:3] if quick else SHAPES:
            yield from rows_for(shape, folder, *((10 * BLOCK, 1) if quick else (100 * BLOCK, 3)))


if __name__ == "__main__":
    report(measure)
