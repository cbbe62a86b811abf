"""Machine code is reused between processes, and never once it is stale."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from twinstep.simulation.compiled import cache
from twinstep.simulation.compiled.fingerprint import fingerprint

MODEL = """
import twinstep
from neighbour import bonus

@twinstep.compiled
def cost(x, inputs, rng):
    return x["order"] + bonus()
"""
NEIGHBOUR = """
import numba

@numba.njit
def bonus():
    return {}
"""
RUN = """
from pathlib import Path
import numpy as np
from numba.core import event
from twinstep.simulation.layout import Layout
from twinstep.simulation.loading import bind, load_object

with event.install_recorder("numba:compile") as compiling:
    simulator = bind(load_object("model.py:cost", Path("install")), Layout({"order": None}), [], {})
    print(simulator.session({}, (0, 0), 1).one(np.ones(1), 0)[0], bool(compiling.buffer))
"""


def python(code, folder):
    variables = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=os.environ | variables, text=True).split()


def test_a_second_process_compiles_nothing_until_a_helper_changes(tmp_path):
    install = tmp_path / "install"
    install.mkdir()
    (install / "model.py").write_text(MODEL)
    (install / "neighbour.py").write_text(NEIGHBOUR.format(10.0))

    assert python(RUN, tmp_path) == ["11.0", "True"]
    assert python(RUN, tmp_path) == ["11.0", "False"]
    assert len(list(install.iterdir())) == 2, "the cache must not need a writable install"

    (install / "neighbour.py").write_text(NEIGHBOUR.format(20.0))
    assert python(RUN, tmp_path) == ["21.0", "True"]


def test_loading_a_compiled_example_does_not_import_numba(tmp_path):
    code = "import sys, twinstep; twinstep.Twin.from_config('ems'); print('numba' in sys.modules)"

    assert python(code, tmp_path) == ["False"]


def test_a_cache_folder_that_cannot_be_made_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "below"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "usable"))

    assert cache._anchor("digest").parent == tmp_path / "usable" / "twinstep"


def with_global(value):
    namespace = {"__name__": "model", "VALUE": value}
    exec("def helper(): return VALUE\ndef cost(x, inputs, rng): return helper()", namespace)
    return namespace["cost"]


def table(middle):
    return np.insert(np.zeros(5000), 2500, middle)


@pytest.mark.parametrize(
    "make",
    [float, table, lambda value: (1, value), lambda value: numba.njit(lambda: value)],
    ids=["number", "array", "tuple", "closure"],
)
def test_the_fingerprint_follows_the_constants_that_numba_freezes(make):
    assert fingerprint(with_global(make(1))) == fingerprint(with_global(make(1)))
    assert fingerprint(with_global(make(1))) != fingerprint(with_global(make(2)))
