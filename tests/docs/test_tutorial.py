"""A new user follows the tutorial, command by command, with twinstep installed from a wheel."""

import csv
import json
import statistics
from contextlib import closing

import pytest

from tests.docs.reader import TUTORIAL, Reader
from tests.docs.wheel import installed  # noqa: F401
from tests.kafka.broker import broker  # noqa: F401


@pytest.mark.kafka
@pytest.mark.xdist_group("kafka")
def test_own_function_own_csv_check_replay_then_kafka(tmp_path, installed, broker):  # noqa: F811
    with closing(Reader(tmp_path, lambda: broker, installed)) as user:
        user.follow(TUTORIAL)

    def printed_by(text):
        (output,) = [output for code, output in user.printed.items() if text in code]
        return output.splitlines()

    for check in ("check shop.toml sales.csv", "check shop.toml --kafka"):
        findings = [json.loads(line) for line in printed_by(check)]
        assert "error" not in {finding["status"] for finding in findings}
        assert {"speed", "reproducible", "period"} <= {f["topic"] for f in findings if f["status"] == "ok"}
    assert "kafka" in {finding["topic"] for finding in findings}

    replayed = printed_by("replay shop.toml sales.csv\n")
    with (user.folder / "sales.csv").open() as file:
        demand = statistics.NormalDist.from_samples(float(row["chicken"]) for row in csv.DictReader(file))
    assert len(replayed) == 4
    assert json.loads(replayed[-1])["x"]["order"] == pytest.approx(demand.inv_cdf(0.8), abs=0.15 * demand.stdev)

    assert [message.value.decode() for message in broker.read(user.topics["decisions"])] == replayed
    assert len(printed_by("AIOKafkaConsumer")) == 4
