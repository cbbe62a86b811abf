"""A config with its own topics, and twinstep's commands run on it as a user would run them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.kafka.broker import wait_for
from twinstep.config.loading import load_config
from twinstep.errors import RecordError
from twinstep.fleet import Fleet
from twinstep.problem import Problem
from twinstep.search.solve import solve

TWINSTEP = str(Path(sys.executable).with_name("twinstep"))
SIMULATOR = """
import ctypes, os, time
from pathlib import Path

def misbehave(variable, mean):
    # Faults come from outside the config, so that they change no decision. A twin is picked out by its large demand.
    fault = os.environ.get(variable, "") if mean > 500 else ""
    flag = Path(__file__).with_name("flag")
    if fault == "raise":
        raise ZeroDivisionError("no shelf")
    if fault in ("block", "spin"):
        while not flag.exists():
            time.sleep(0.02) if fault == "block" else sum(range(10**6))
    elif fault and not flag.exists():
        flag.write_text(str(os.getpid()))
        ctypes.string_at(0) if fault == "segfault" else time.sleep(3600)

class Level:
    def fit(self, values, weights):
        misbehave("FIT_FAULT", mean := values @ weights / weights.sum())
        return {"mean": mean}

    def sample(self, params, rng, n):
        return rng.normal(params["mean"], 5, n)

def level(x, theta):
    return {"mean": theta["mean"] + x["order"] / 1000, "sd": 5}

def cost(x, inputs, rng):
    misbehave("FAULT", inputs["demand"].params["mean"])
    gap = x["order"] - inputs["demand"].sample(1)[0]
    return gap * gap / 2, {"order": gap}
"""
CONFIG = """
simulator = "shop.py:cost"
[decision]
order = {{ low = 0, high = 2000 }}
[inputs.demand]
family = "normal"
[stream]
{stream}
[period]
{period}
[policy]
name = "wasa"
gamma = 1.0
max_replications = 40
[metrics]
listen = "127.0.0.1:0"
[kafka]
"""
QUICK = {"session_timeout": 3, "commit_interval": 0.2}


def sales(count, stores=("a",), seed=0, start=0):
    """Records for these stores in turn, a second apart. The store "big" is the one that the simulator's faults hit."""
    noise = np.random.default_rng(seed).normal(0, 5, count).round(3)
    names = [stores[index % len(stores)] for index in range(count)]
    return [
        {"store": name, "at": 1_600_000_020 + start + index, "demand": (1000 if name == "big" else 30) + noise[index]}
        for index, name in enumerate(names)
    ]


def by_twin(lines):
    """Each twin's decisions, as the bytes that were written."""
    twins = defaultdict(list)
    for line in lines:
        twins[json.loads(line)["twin"]].append(line)
    return dict(twins)


class Daemon:
    def __init__(self, command, log, environment):
        self.log_path, self._address = log, None
        with log.open("w") as output:
            self.process = subprocess.Popen(
                command, stdout=output, stderr=output, env=os.environ | environment, start_new_session=True
            )

    @property
    def log(self):
        return self.log_path.read_text()

    def events(self, name):
        lines = [json.loads(line) for line in self.log.splitlines(True) if line[0] == "{" and line[-1] == "\n"]
        return [line for line in lines if line["event"] == name]

    def until(self, condition, what, seconds=120):
        def holds():
            assert self.process.poll() is None, f"the daemon has ended:\n{self.log}"
            return condition()

        try:
            return wait_for(holds, what, seconds)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log[-6000:]}") from None

    def get(self, path):
        self._address = self._address or self.until(lambda: self.events("started"), "start")[0]["metrics"]
        try:
            with urllib.request.urlopen(f"http://{self._address}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200, "readiness")
        return self

    def metric(self, name, **labels):
        """The sum over the series that have these labels."""
        samples = [s for family in text_string_to_metric_families(self.get("/metrics")[1]) for s in family.samples]
        return sum(s.value for s in samples if s.name == f"twinstep_{name}" and labels.items() <= s.labels.items())

    def children(self):
        return psutil.Process(self.process.pid).children()

    def wait(self):
        return self.process.wait(120)

    def stop(self):
        self.process.terminate()
        assert self.wait() == 0, self.log

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


class Site:
    def __init__(self, broker, folder):
        self.broker, self.folder, self.names, self.daemons = broker, folder, broker.names(), []
        self.config = folder / "shop.toml"
        self.topic = self.names["observations"]
        self.journal, self.state = (f"{self.names['group']}-{self.topic}-{kind}" for kind in ("journal", "state"))
        (folder / "shop.py").write_text(SIMULATOR)
        self.configure()

    def configure(self, keyed=True, period="count = 5", text=None, **kafka):
        stream = 'time = "at"\n' + ('key = "store"' if keyed else "")
        kafka = kafka if text else QUICK | kafka
        lines = [f"{key} = {json.dumps(value)}" for key, value in (self.names | kafka).items()]
        self.config.write_text((text or CONFIG.format(stream=stream, period=period)) + "\n".join(lines) + "\n")
        return self

    def run(self, command, *arguments, status=0, environment=None, **options):
        line = [TWINSTEP, *command.split(), self.config, *arguments]
        done = subprocess.run(line, capture_output=True, env=os.environ | (environment or {}), timeout=300, **options)
        done.stderr = done.stderr.decode()
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def serve(self, *overrides, workers=1, **environment):
        command = [TWINSTEP, "serve", self.config, "--workers", str(workers), *(f"--set={each}" for each in overrides)]
        self.daemons.append(Daemon(command, self.folder / f"daemon-{len(self.daemons)}.log", environment))
        return self.daemons[-1]

    def produce(self, records, keyed=True):
        messages = [{"value": json.dumps(r).encode(), "key": r["store"].encode() if keyed else None} for r in records]
        self.broker.produce(self.topic, messages)

    def decisions(self):
        return [message.value for message in self.broker.read(self.names["decisions"])]

    def rejects(self):
        return [json.loads(message.value) for message in self.broker.read(self.names["rejects"])]

    def lag(self):
        """As Kafka's own tools work it out, from the group's offsets."""
        ends = self.broker.ends(self.topic)
        offsets = self.broker.admin(lambda admin: admin.list_consumer_group_offsets(self.names["group"]))
        return sum(end - (offsets[at].offset if at in offsets else 0) for at, end in ends.items())

    def settled(self, daemon=None):
        """The decisions of each twin, once every record is counted and committed."""
        daemon, written = daemon or self.daemons[-1], (self.names["decisions"], self.names["rejects"])
        daemon.until(lambda: self.lag() == 0, "end of the lag", 400)
        daemon.until(lambda: self.broker.has_no_open_transaction(*written, self.journal, self.state), "commit markers")
        return by_twin(self.decisions())

    def problem(self, *overrides):
        return Problem(load_config(str(self.config), overrides))

    def unbroken(self, records, *overrides):
        """What the core decides on these records, one by one in this process, with no Kafka."""
        problem, lines = self.problem(*overrides), []
        fleet = Fleet(problem)

        def decide(tracker):
            lines.append(tracker.settle(solve(problem, tracker.job())).to_json())

        for record in records:
            with contextlib.suppress(RecordError):
                observation = problem.parser.parse(record)
                tracker = fleet.tracker(observation.twin)
                while not tracker.offer(observation):
                    decide(tracker)
                if tracker.due:
                    decide(tracker)
        return by_twin(lines)

    def replayed(self, stream):
        """The decisions of `twinstep replay` on these bytes, with the last period left open."""
        (self.folder / "stream.jsonl").write_bytes(stream)
        (self.folder / "replay.state").unlink(missing_ok=True)
        done = self.run("replay", self.folder / "stream.jsonl", "--state", self.folder / "replay.state")
        return by_twin(done.stdout.splitlines())

    def close(self):
        for daemon in self.daemons:
            daemon.kill()
