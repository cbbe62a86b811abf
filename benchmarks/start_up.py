"""How long the command takes to start, and that a compiled example is compiled only once."""

import compileall
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.resources import files
from pathlib import Path

from benchmarks.harness import Row, ratios, report, timed

TWINSTEP = str(Path(sysconfig.get_path("scripts"), "twinstep"))


def seconds(*command, **options):
    return timed(lambda: subprocess.run(command, check=True, capture_output=True, **options))


def import_numpy():
    return seconds(sys.executable, "-c", "import numpy")


def read_only_copy(folder):
    for package in ("twinstep", "twinstep_simulators"):
        shutil.copytree(str(files(package)), folder / package)
    compileall.compile_dir(folder, quiet=1)  # as pip does
    for path in folder.rglob("*"):
        path.chmod(0o555 if path.is_dir() else 0o444)


def listing(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def second_run(folder, repeats):
    """Whatever is compiled gets saved, so a run that leaves the cache untouched has compiled nothing."""
    install, cache, stream = folder / "install", folder / "cache", folder / "stream.jsonl"
    read_only_copy(install)
    installed = listing(install)
    variables = {"PYTHONPATH": str(install), "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(cache)}
    environment = os.environ | variables | {"PYTHONDONTWRITEBYTECODE": "1"}
    stream.write_bytes(subprocess.check_output([TWINSTEP, "generate", "ems", "--periods", "2"]))

    def replay():
        few_runs = ["--set", "policy.name=wasa", "--set", "regret.enabled=false"]
        return seconds(TWINSTEP, "replay", "ems", str(stream), *few_runs, env=environment)

    first, saved = replay(), listing(cache)
    later = ratios(replay, import_numpy, repeats)
    if listing(cache) != saved or listing(install) != installed or not any(path.suffix == ".nbc" for path in saved):
        raise AssertionError("a second run compiled again, or the first did not use the cache folder")
    note = f"nothing is recompiled; the first run took {first:.1f} s, a later one {replay():.1f} s"
    return Row("A second run of `ems`, from a read-only install", "`import numpy`", later, note=note)


def measure(quick):
    help_ratios = ratios(lambda: seconds(TWINSTEP, "--help"), import_numpy, 1 if quick else 9)
    yield Row("`twinstep --help`", "`import numpy`", help_ratios, at_most=3)
    with tempfile.TemporaryDirectory() as folder:
        yield second_run(Path(folder), 1 if quick else 5)


if __name__ == "__main__":
    report(measure)
