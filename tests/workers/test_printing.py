"""A simulator that prints in every way, and imports its neighbours, through the real command."""

import json
import subprocess
import sys

import pytest

FILES = {
    "models/loud.py": """
import atexit, ctypes, os, subprocess, sys
from shapes import square
print("at import")
atexit.register(os.write, 1, b"at exit\\n")
subprocess.run(["echo", "from a child"])

def cost(x, inputs, rng):
    print("from Python")
    print("from the original stream", file=sys.__stdout__)
    ctypes.CDLL(None).puts(b"from C")
    return square(x["x"] - inputs["level"].draw())
""",
    "models/shapes.py": "def square(value):\n    return value * value\n",
    "twin.toml": """
simulator = "models/loud.py:cost"
decision.x = { low = 0, high = 10 }
inputs.level.family = "normal"
period.count = 2
policy = { name = "wasa", gamma = 0.5 }
""",
    "levels.csv": "level\n3\n4\n5\n4\n",
}


@pytest.mark.parametrize("options", [[], ["--workers", "2"]], ids=["inline", "pool"])
def test_standard_output_holds_only_decisions(tmp_path, options):
    (tmp_path / "models").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-m", "twinstep", "replay", "twin.toml", "levels.csv", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert [json.loads(line)["period"] for line in done.stdout.splitlines()] == [1, 2]
    for words in ("at import", "at exit", "from a child", "from Python", "from the original stream", "from C"):
        assert words in done.stderr
