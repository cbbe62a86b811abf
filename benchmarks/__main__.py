"""Print the table of docs/performance.md. Run it on an idle machine."""

import argparse
import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

MODULES = ("step_loop", "simulators", "workers", "replay", "serve", "long_run", "start_up")
HEADER = "| Work | Beside | Ratio: median (range) | Target | Note |\n|---|---|---|---|---|"


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    if (listing := Path("/proc/cpuinfo")).exists():
        names = [line.partition(":")[2] for line in listing.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].strip() if names else processor
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pyarrow", "aiokafka"))
    return (
        f"{os.cpu_count()} cores of {processor}, {platform.system()}, Python {platform.python_version()}, {libraries}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("modules", nargs="*", metavar="MODULE", help=f"any of {', '.join(MODULES)}; the default is all")
    parser.add_argument("--quick", action="store_true", help="shrink the work to show that it runs")
    options = parser.parse_args()
    if unknown := [name for name in options.modules if name not in MODULES]:
        parser.error(f"there is no module {unknown[0]!r}; choose from {', '.join(MODULES)}")
    print(f"{hardware()}\n\n{HEADER}", flush=True)
    failed, start = [], time.perf_counter()
    for name in options.modules or MODULES:
        # A process for each, so that one's imports, threads and garbage do not weigh on the next.
        command = [sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * options.quick]
        if subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, check=False).returncode:
            failed.append(name)
    print(f"\nThe run took {time.perf_counter() - start:.0f} s.", file=sys.stderr)
    if failed:
        print(f"These stopped with an error: {', '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
