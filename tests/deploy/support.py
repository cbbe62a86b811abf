"""deploy/stack.py as a user would run it, and the dashboards' queries as Grafana would send them."""

import json
import os
import signal
import subprocess
import sys
import urllib.parse
import urllib.request

import psutil

from tests.conftest import ROOT
from tests.kafka.broker import wait_for

DEPLOY = ROOT / "deploy"


def panels():
    boards = [json.loads(path.read_text()) for path in sorted((DEPLOY / "grafana" / "dashboards").glob("*.json"))]
    return [(board["uid"], panel) for board in boards for panel in board["panels"] if panel["type"] != "row"]


def interpolated(expression, twin):
    values = {"${job:raw}": "twinstep", "$__rate_interval": "1m", "${twin:raw}": twin}
    for variable, value in values.items():
        expression = expression.replace(variable, value)
    return expression


def get(url):
    with urllib.request.urlopen(url, timeout=30) as response:
        return response.read().decode()


class Stack:
    def __init__(self, folder, *options, **environment):
        self.folder, self._output = folder, folder / "stack.out"
        ports = [f"--{name}-port=0" for name in ("kafka", "metrics", "prometheus")]
        command = [sys.executable, "-m", "deploy.stack", "--data", folder, *ports, *options]
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                command, cwd=ROOT, env=os.environ | environment, stdout=output, stderr=output, start_new_session=True
            )

    @property
    def output(self):
        return self._output.read_text()

    def up(self):
        wait_for(lambda: self.process.poll() is not None or "Ctrl-C" in self.output, "stack", 400)
        assert self.process.poll() is None, self.output
        return self

    def place(self, name):
        return next(line.partition(": ")[2] for line in self.output.splitlines() if line.startswith(f"{name}: "))

    def ask(self, path, **parameters):
        return json.loads(get(f"{self.place('Prometheus')}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"))["data"]

    def query(self, expression):
        return self.ask("query", query=expression)["result"]

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def interrupt(self):
        """As a terminal does: to the whole foreground group."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(120)
