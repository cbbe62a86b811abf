"""The [kafka] section: where the daemon reads and writes, and how it proves who it is."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from twinstep.config.base import Duration, Section


def _topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("must be 1 to 249 letters, digits, dots, dashes or underscores. Rename the topic")
    return name


def _brokers(brokers: Any) -> Any:
    if isinstance(brokers, list):
        brokers = ",".join(map(str, brokers))
    if "@" in str(brokers):  # with its own "got", the error does not repeat the value
        raise ValueError("must be host:port; got a login as well. Set kafka.sasl, kafka.username and KAFKA_PASSWORD")
    for address in brokers.split(",") if isinstance(brokers, str) else ():
        match = re.fullmatch(r"\s*(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(\d+))?\s*", address)
        if match is None or int(match[1] or 0) > 65535:
            raise ValueError('must be host:port, with commas between several. Write it like "127.0.0.1:9092"')
    return brokers


Topic = Annotated[str, AfterValidator(_topic)]


class KafkaSettings(Section):
    """Kafka, for `serve`, `send`, `record` and `state`."""

    brokers: Annotated[str, BeforeValidator(_brokers, json_schema_input_type=str | list[str])] = "127.0.0.1:9092"
    """The brokers to ask first, as host:port with commas between them."""
    observations: Topic = "observations"
    """The topic that the daemon reads."""
    decisions: Topic = "decisions"
    """The topic for decisions, keyed by twin."""
    rejects: Topic = "rejects"
    """The topic for records that were refused."""
    group: str = Field("twinstep", min_length=1)
    """The consumer group. Instances with the same group share the work and the state."""

    partitions: int = Field(1, ge=1)
    """Partitions of the observations, decisions and rejects topics, where twinstep has to create them."""
    replication: int | None = Field(None, ge=1)
    """Copies of each topic that twinstep creates. Default: 3, or the number of brokers if that is less."""
    shards: int | None = Field(None, ge=1, le=1024)
    """How many instances can share the twins; fixed at a group's first start. Default: 1 without `stream.key`,
    else the partitions of the observations topic, and at least 4."""
    start: Literal["earliest", "latest"] = "earliest"
    """Where a new group starts to read."""
    lost_records: Literal["stop", "skip"] = "stop"
    """What to do when Kafka deleted records before the daemon read them."""

    grace: Duration | None = None
    """Close a period defined by time once it has ended and its twin has been quiet this long. Default: the period's
    own length, and at least 30 seconds."""
    merge_backlog: bool = False
    """When several periods' records are waiting, decide once on all of them."""
    buffer_bytes: int = Field(16 * 2**20, ge=2**16)
    """Memory for one shard's records that wait for the simulator. Reading pauses when it is full."""
    journal_retention: Duration = 7 * 86400.0
    """How long records stay in the journal topic, for `record --journal`. Those not yet counted always stay."""

    commit_interval: Duration = 1.0
    """How long counted records and rejects wait to be committed; under load, at least a millisecond for each changed
    twin. Decisions commit at once."""
    session_timeout: Duration = 6.0
    """An instance that is silent this long loses its partitions to the others."""
    request_timeout: Duration = 15.0
    """A request that the broker has not answered in this time has failed, and the daemon reconnects."""
    transaction_timeout: Duration = 60.0
    """The broker aborts a transaction that stays open this long. No simulation runs inside one."""
    poll_interval: Duration = 300.0
    """An instance that has not polled for this long leaves the group. Simulation does not delay polling."""
    stop_timeout: Duration = 5.0
    """How long SIGTERM waits for running periods. Those it gives up are decided after the next start."""

    tls: bool = False
    """Encrypt the connection and verify the broker. Setting `tls_ca` or `tls_cert` does so too."""
    tls_ca: str | None = None
    """A PEM file of the authorities to trust, in place of the system's."""
    tls_cert: str | None = None
    """A PEM file with this client's certificate, for mutual TLS."""
    tls_key: str | None = None
    """A PEM file with the certificate's key, unless `tls_cert` holds it too."""
    tls_key_password_file: str | None = None
    """A file with the password of an encrypted key. Default: the variable KAFKA_KEY_PASSWORD."""
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    """The SASL mechanism."""
    username: str | None = None
    """The SASL user."""
    password_file: str | None = None
    """A file with the SASL password. Default: the variable KAFKA_PASSWORD."""

    schema_registry: str | None = None
    """The URL of a schema registry, for Avro in the Confluent wire format."""
    registry_username: str | None = None
    """The registry's user, for basic authentication."""
    registry_password_file: str | None = None
    """A file with the registry's password. Default: the variable SCHEMA_REGISTRY_PASSWORD."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({self.observations, self.decisions, self.rejects}) < 3:
            raise ValueError("needs three different topics for observations, decisions and rejects. Rename one")
        if (self.sasl is None) != (self.username is None):
            raise ValueError("needs sasl and username together. Set both, or neither")
        if self.tls_key and not self.tls_cert:
            raise ValueError("has a tls_key but no certificate. Set tls_cert too")
        return self
