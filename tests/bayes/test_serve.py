"""Data that depend on the decision, through Apache Kafka and a restart."""

import json
import shutil

import pytest

from tests.bayes import shop
from tests.kafka.conftest import broker, site  # noqa: F401

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]

SERVED = '[stream]\ntime = "at"\ndecision = "under"\n[metrics]\nlisten = "127.0.0.1:0"\n[kafka]\n'


def test_lagging_records_decide_as_the_core_does_and_an_unknown_decision_is_rejected(site):  # noqa: F811
    shutil.copy(shop.__file__, site.folder)
    site.configure(text=shop.CONFIG + SERVED)
    records = [{"sold": 40 + now % 7, "at": now - 25 * (now % 3 == 0)} for now in range(100, 190)]
    records[70]["under"], records[80]["under"] = 2, 99
    for part in (records[:45], records[45:]):
        daemon = site.serve()
        site.broker.produce(site.topic, [json.dumps(record).encode() for record in part])
        decided = site.settled()
        daemon.stop()
    assert len(decided["default"]) == 8
    assert decided == site.unbroken(records)
    assert [each["reason"] for each in site.rejects()] == ["unknown_decision"]
