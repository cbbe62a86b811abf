"""Avro and JSON in the Confluent wire format, with a stand-in for the registry's HTTP API."""

import base64
import io
import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro
import pytest

from tests.kafka.site import sales
from twinstep.kafka.diagnosis import diagnose

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]

STORE = {"type": "enum", "name": "Store", "symbols": ["a", "b"]}
FIELDS = [
    {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    {"name": "demand", "type": ["null", "double"]},
]
FIRST = {"type": "record", "name": "Sale", "fields": [{"name": "store", "type": "string"}, *FIELDS]}
SECOND = {"type": "record", "name": "Sale", "fields": [*FIELDS, {"name": "store", "type": "Store"}]}
ANSWERS = {
    "/subjects": ["shop/store"],
    "/subjects/shop%2Fstore/versions/3": {"schema": json.dumps(STORE)},
    "/schemas/ids/1": {"schema": json.dumps(FIRST)},
    "/schemas/ids/2": {
        "schema": json.dumps(SECOND),
        "references": [{"name": "Store", "subject": "shop/store", "version": 3}],
    },
    "/schemas/ids/3": {"schemaType": "JSON", "schema": "{}"},
    "/schemas/ids/4": {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'},
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.server.is_down:
            status, body = 503, {}
        elif self.headers["Authorization"] != "Basic " + base64.b64encode(b"ann:open sesame").decode():
            status, body = 401, {"error_code": 401}
        else:
            status, body = (200, ANSWERS[self.path]) if self.path in ANSWERS else (404, {"error_code": 40403})
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def registry(site, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.is_down = [], False
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        site.configure(schema_registry=f"http://127.0.0.1:{server.server_port}", registry_username="ann")
        monkeypatch.setenv("SCHEMA_REGISTRY_PASSWORD", "open sesame")
        yield server
        server.shutdown()


def framed(number, record):
    body = io.BytesIO()
    if number == 3:
        body.write(json.dumps(record).encode())
    else:
        schema = FIRST if number == 1 else SECOND | {"fields": [*FIELDS, {"name": "store", "type": STORE}]}
        fastavro.schemaless_writer(body, schema, record | {"at": datetime.fromtimestamp(record["at"], UTC)})
    return b"\0" + number.to_bytes(4) + body.getvalue()


def test_framed_records_decide_as_plain_ones_and_wait_out_a_registry_outage(site, registry):
    records = sales(60, ["a", "b"])
    records[4]["demand"] = None
    good = [framed(1 + index % 3, record) for index, record in enumerate(records)]
    unknown = b"\0\0\0\0\x63" + good[0][5:]
    bad = [good[0][:-3], good[0] + b"more", unknown, unknown, b"\0\0\0\0\4x", framed(1, records[0] | {"demand": 1e999})]
    site.broker.create(site.topic)
    site.broker.produce(site.topic, good[:30] + bad + good[30:])

    registry.is_down = True
    daemon = site.serve()
    daemon.until(lambda: any("registry" in event["error"] for event in daemon.events("reconnecting")), "complaint")
    assert site.rejects() == []
    registry.is_down = False

    decided = site.settled()
    assert decided == site.unbroken(records)
    rejects = sorted(site.rejects(), key=lambda reject: reject["offset"])
    assert [
        base64.b64decode(r["record_base64"]) if r["record"] is None else r["record"].encode() for r in rejects
    ] == bad
    assert [reject["reason"] for reject in rejects] == ["unparsable"] * 5 + ["not_finite"]
    assert "schema 99 is not in the registry" in rejects[2]["message"]
    assert registry.asked.count("/schemas/ids/2") == registry.asked.count("/schemas/ids/99") == 1
    assert site.replayed(site.run("record").stdout) == decided


def test_the_diagnosis_covers_the_topics_the_registry_and_a_record(site, registry, monkeypatch):
    def findings(*overrides):
        return [(status, message) for status, message, _ in diagnose(site.problem(*overrides).config) if status != "ok"]

    assert findings() == [("warning", f"The topic {site.topic} does not exist.")]
    assert site.broker.partitions(site.topic) == 0
    site.broker.create(site.topic)
    site.broker.produce(site.topic, [framed(1, sales(1)[0])])
    assert findings() == []
    assert "has no sold" in findings("inputs.demand.field=sold")[0][1]
    assert "hunter2" not in str(findings("kafka.schema_registry=http://ann:hunter2@127.0.0.1:1"))
    monkeypatch.setenv("SCHEMA_REGISTRY_PASSWORD", "wrong")
    assert "refused the login" in findings()[0][1]
