"""A second broker, which these tests may kill, with a listener for each way of logging in."""

import json

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from tests.kafka.broker import Broker, free_port, frozen, require
from tests.kafka.site import Site, sales
from twinstep.kafka.diagnosis import diagnose

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]

PASSWORD = "s3cret-Pa55"
LOGIN = "org.apache.kafka.common.security"


def write_certificates(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name, identity, lock in (
        ("broker", "127.0.0.1", serialization.NoEncryption()),
        ("client", "client.test", serialization.BestAvailableEncryption(PASSWORD.encode())),
    ):
        issued = authority.issue_cert(identity)
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
        pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
        (folder / f"{name}.pem").write_bytes(pem + issued.cert_chain_pems[0].bytes())
    (folder / "password").write_text(PASSWORD + "\n")


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    require("java", "mvn")
    folder = tmp_path_factory.mktemp("guarded")
    write_certificates(folder)
    protocols = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL", "CLEAR": "SASL_PLAINTEXT"}
    ports = {name: free_port() for name in protocols}
    plain = f'{LOGIN}.plain.PlainLoginModule required user_ann="{PASSWORD}" user_guest="{PASSWORD}";'
    settings = {
        "auto.create.topics.enable": "false",
        "group.min.session.timeout.ms": 500,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:ann",
        "ssl.principal.mapping.rules": "RULE:^.*$/ann/",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.clear.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.clear.plain.sasl.jaas.config": plain,
        "listener.name.login.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.login.plain.sasl.jaas.config": plain,
        "listener.name.login.scram-sha-256.sasl.jaas.config": f"{LOGIN}.scram.ScramLoginModule required;",
        "listener.name.login.scram-sha-512.sasl.jaas.config": f"{LOGIN}.scram.ScramLoginModule required;",
    }
    node = Broker(
        folder,
        *(f"--listener={name}:{protocol}:{ports[name]}" for name, protocol in protocols.items()),
        *(f"--set={key}={value}" for key, value in settings.items()),
        *(f"--add-scram=SCRAM-SHA-{bits}=[name=ann,password={PASSWORD}]" for bits in (256, 512)),
    )
    node.ports = ports
    try:
        yield node.start().warm_up()
    finally:
        node.kill()


def guard(site: Site, listener, **keys):
    files = {key: str(site.broker.folder / name) for key, name in keys.items() if key.endswith(("ca", "cert", "file"))}
    return site.configure(keyed=False, brokers=f"127.0.0.1:{site.broker.ports[listener]}", **keys | files)


@pytest.mark.parametrize(
    ("listener", "keys"),
    [
        ("TLS", {"tls_ca": "ca.pem"}),
        ("MUTUAL", {"tls_ca": "ca.pem", "tls_cert": "client.pem", "tls_key_password_file": "password"}),
        ("CLEAR", {"sasl": "PLAIN", "username": "ann"}),
        ("LOGIN", {"tls_ca": "ca.pem", "sasl": "SCRAM-SHA-256", "username": "ann"}),
        ("LOGIN", {"tls_ca": "ca.pem", "sasl": "SCRAM-SHA-512", "username": "ann", "password_file": "password"}),
    ],
    ids=["tls", "mutual-tls", "plain", "scram-256", "scram-512-from-a-file"],
)
def test_the_daemon_logs_in_and_shows_no_secret(site, listener, keys):
    environment = {"KAFKA_PASSWORD": "unused" if "password_file" in keys else PASSWORD}
    daemon = guard(site, listener, **keys).serve(**environment).ready()
    site.produce(records := sales(10))
    assert site.settled() == site.unbroken(records)
    assert PASSWORD not in daemon.get("/metrics")[1] + daemon.log


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_stops_the_daemon_without_showing_it(site, mechanism):
    guard(site, "LOGIN", tls_ca="ca.pem", sasl=mechanism, username="ann")
    refusal = site.run("serve", "--workers=1", status=2, environment={"KAFKA_PASSWORD": "wrong-guess"}).stderr
    assert "refused the login" in refusal
    assert "wrong-guess" not in refusal


def test_a_user_without_rights_stops_the_daemon(site):
    guard(site, "CLEAR", sasl="PLAIN", username="guest", password_file="password")
    refusal = site.run("serve", "--workers=1", status=2).stderr
    assert site.topic in refusal
    assert "Authorization" in refusal


@pytest.mark.parametrize(
    ("listener", "keys", "words"),
    [
        ("TLS", {"tls_ca": "other-ca.pem"}, "kafka.tls_ca"),
        ("TLS", {"tls_ca": "absent.pem"}, "kafka.tls_ca"),
        ("TLS", {}, "TLS and SASL settings"),
        ("MUTUAL", {"tls_ca": "ca.pem"}, "TLS and SASL settings"),
        ("MUTUAL", {"tls_ca": "ca.pem", "tls_cert": "client.pem"}, "KAFKA_KEY_PASSWORD"),
        ("CLEAR", {"sasl": "PLAIN", "username": "ann"}, "KAFKA_PASSWORD"),
        ("CLEAR", {"sasl": "PLAIN", "username": "ann", "password_file": PASSWORD}, "kafka.password_file"),
    ],
)
def test_a_connection_that_cannot_work_names_its_setting(site, listener, keys, words):
    impatient = ["kafka.request_timeout=3"] if "TLS and SASL" in words else []  # only these may get no answer
    ((status, *text),) = diagnose(guard(site, listener, **keys).problem(*impatient).config)
    assert status == "error"
    assert words in " ".join(text)
    assert PASSWORD not in " ".join(text)


def test_topics_that_change_under_a_running_daemon_are_made_again_or_named(site):
    """This broker creates no topic by itself."""
    daemon, records = site.configure(keyed=False).serve("kafka.request_timeout=3").ready(), sales(10)
    site.broker.delete(site.names["decisions"])
    site.produce(records)
    assert site.settled() == site.unbroken(records)

    site.broker.alter(site.names["rejects"], cleanup_policy="compact")
    site.broker.produce(site.topic, [b"with no key"])
    assert daemon.wait() == 2
    assert f"{site.names['rejects']} is compacted" in daemon.events("failed")[0]["error"]
    assert "is compacted" in diagnose(site.problem().config)[-1][1]

    site.broker.alter(site.names["rejects"], cleanup_policy="delete")
    site.broker.alter(site.topic, cleanup_policy="compact")
    warnings = [message for status, message, _ in diagnose(site.problem().config) if status == "warning"]
    assert warnings[0].startswith(f"The topic {site.topic} is compacted")


def test_the_broker_is_absent_at_the_start_and_killed_under_load(site):
    site.configure(request_timeout=4)
    site.broker.create(site.topic, 2)
    records = sales(4000, ["a", "b", "c", "big"])
    site.produce(records[:3000])
    site.broker.kill()

    daemon, impatient = site.serve(FAULT="block", workers=2), site.serve()
    daemon.until(lambda: len(daemon.events("reconnecting")) >= 4, "retries")
    pauses = [event["seconds"] for event in daemon.events("reconnecting")]
    assert pauses[3] > 2 * pauses[0]
    assert daemon.get("/readyz") == (503, "connecting to Kafka\n")
    assert daemon.get("/healthz")[0] == 200
    impatient.until(lambda: impatient.events("reconnecting"), "retry")
    impatient.stop()

    site.broker.start()
    daemon.ready().until(lambda: daemon.events("decided"), "decision")
    site.broker.kill()
    (site.folder / "flag").touch()  # one period is sure to end while there is nowhere to commit it
    daemon.until(lambda: daemon.get("/readyz")[0] == 503 and daemon.metric("aborts_total"), "notice of the outage")
    site.broker.start()
    site.produce(records[3000:])
    assert site.settled(daemon) == site.unbroken(records)
    assert daemon.ready().metric("periods_total") <= len(site.decisions())
    assert all(json.loads(line) for line in daemon.log.splitlines())

    with frozen(site.broker.process):
        daemon.stop()
