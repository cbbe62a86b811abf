"""Clients for one Kafka cluster, with safe settings and a deadline on every wait."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

from twinstep.config.kafka import KafkaSettings
from twinstep.errors import ConfigError, TwinstepError
from twinstep.kafka.credentials import security_options
from twinstep.kafka.workarounds import logged_causes

T = TypeVar("T")
CLOSE_SECONDS = 1.5
BATCH_BYTES = 2**18

_REFUSED = (errors.SaslAuthenticationFailed, errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError)
_FORBIDDEN = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)


class Interrupted(TwinstepError):
    """Kafka or the schema registry failed in a way that time may cure. The daemon retries; other commands stop."""


def describe(error: BaseException) -> str:
    return str(error) or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)


class Cluster:
    """Opens clients. Inside their `async with` blocks, Kafka's errors become `Interrupted` or `ConfigError`."""

    def __init__(self, settings: KafkaSettings, base: Path) -> None:
        self.settings = settings
        self._closing: set[asyncio.Future[None]] = set()
        self._options = security_options(settings, base) | {
            "bootstrap_servers": settings.brokers.replace(" ", ""),
            "client_id": "twinstep",
            "request_timeout_ms": int(1000 * settings.request_timeout),
            "retry_backoff_ms": 50,
        }

    def consumer(self, **options: Any) -> contextlib.AbstractAsyncContextManager[AIOKafkaConsumer]:
        safe = {"enable_auto_commit": False, "isolation_level": "read_committed", "auto_offset_reset": "none"}
        client = AIOKafkaConsumer(**self._options | safe | options)
        return self._open(client, client.stop)

    def producer(self, **options: Any) -> contextlib.AbstractAsyncContextManager[AIOKafkaProducer]:
        client = AIOKafkaProducer(**self._options | {"acks": "all", "max_batch_size": BATCH_BYTES} | options)
        return self._open(client, client.stop)

    def admin(self) -> contextlib.AbstractAsyncContextManager[AIOKafkaAdminClient]:
        client = AIOKafkaAdminClient(**self._options)
        return self._open(client, client.close)

    async def ask(self, request: Awaitable[T]) -> T:
        """The answer, or TimeoutError. aiokafka retries many requests without end."""
        async with asyncio.timeout(self.settings.request_timeout):
            return await request

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except _FORBIDDEN as error:
            raise ConfigError(
                f"Kafka denies access: {describe(error)}. Grant what the operations page lists under Security."
            ) from None
        except (errors.KafkaError, OSError) as error:
            raise Interrupted(f"Kafka at {self.settings.brokers} failed: {describe(error)}.") from error

    @contextlib.asynccontextmanager
    async def _open(self, client: T, stop: Callable[[], Coroutine[Any, Any, None]]) -> AsyncIterator[T]:
        try:
            with self.explained():
                await self._start(client)
                yield client
        finally:
            # In an outage the client cannot stop. It finishes doing so in the background, once the broker is back.
            closing = asyncio.create_task(stop())
            self._closing.add(closing)
            closing.add_done_callback(self._closing.discard)
            await asyncio.wait([closing], timeout=CLOSE_SECONDS)

    async def _start(self, client: Any) -> None:
        with logged_causes() as causes:
            try:
                await self.ask(client.start())
            except (errors.KafkaConnectionError, TimeoutError) as error:
                raise self._unreachable(causes[0] if causes else error) from None

    def _unreachable(self, cause: BaseException) -> TwinstepError:
        place = f"Kafka at {self.settings.brokers}"
        if isinstance(cause, _REFUSED):
            return ConfigError(
                f"{place} refused the login ({type(cause).__name__}). Check kafka.sasl, the user and the password."
            )
        if isinstance(cause, ssl.SSLCertVerificationError):
            return ConfigError(
                f"{place} has a certificate that cannot be trusted: {cause.verify_message}. "
                "Set kafka.tls_ca to its authority's certificate, and use the host name that it was issued for."
            )
        return Interrupted(
            f"{place} cannot be reached: {describe(cause)}. "
            "Check that it runs, and that kafka.brokers and the TLS and SASL settings match its listener."
        )
