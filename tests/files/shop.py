"""A small problem, and `twinstep replay` run in this process."""

import json

from click.testing import CliRunner

from twinstep.cli.main import main
from twinstep.config.loading import load_config
from twinstep.files.reader import Record, open_stream
from twinstep.problem import Problem

SIMULATOR = """
import time

def cost(x, inputs, rng, *, fails_above=1e200, pause=0.0):
    mean = inputs["demand"].params["mean"]
    if mean > fails_above:
        raise ArithmeticError("the shelf broke")
    if pause:
        time.sleep(pause * (int(mean) % 3))
    gap = x["order"] - inputs["demand"].sample(4).mean()
    return gap**2, {"order": 2 * gap}
"""
CONFIG = """
simulator = "model.py:cost"
[decision]
order = { low = 0, high = 100 }
[inputs.demand]
family = "normal"
[period]
count = 3
[policy]
name = "wasa"
gamma = 0.5
max_replications = 4
[regret]
enabled = false
"""
TIMED = ("stream.time=date",)
KEYED = ("stream.time=date", "stream.key=store")


class Shop:
    def __init__(self, folder):
        self.folder = folder
        (folder / "model.py").write_text(SIMULATOR)
        self.config = folder / "shop.toml"
        self.config.write_text(CONFIG)

    def file(self, content, name="records.csv"):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def run(self, path, *flags, sets=(), stdin=None):
        flags = [*flags, *(part for each in sets for part in ("--set", each))]
        arguments = ["replay", self.config, path, *flags]
        return CliRunner().invoke(main, list(map(str, arguments)), input=stdin, catch_exceptions=False)

    def replay(self, content, *flags, sets=(), name="records.csv"):
        return self.run(self.file(content, name), *flags, sets=sets)

    def problem(self, *sets):
        return Problem(load_config(self.config, sets))

    def read(self, content, *sets, name="records.csv"):
        """The clean values of each record, or its Rejected."""
        with open_stream(self.file(content, name), self.problem(*sets)) as stream:
            items = [item.values if isinstance(item, Record) else item for item in stream]
        self.notes = " ".join(stream.notes)
        return items


def lines(text):
    return [json.loads(line) for line in text.splitlines()]
