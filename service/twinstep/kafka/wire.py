"""The Confluent wire format: a zero byte, a schema id in four bytes, then Avro or JSON."""

import contextlib
import io
import json
import math
import time
from base64 import b64encode
from collections.abc import AsyncIterator
from datetime import date, datetime
from typing import Any
from urllib.parse import quote, urlsplit

import aiohttp
import msgspec

from twinstep.config.schema import Config
from twinstep.errors import ConfigError, RecordError
from twinstep.kafka.cluster import Interrupted, describe
from twinstep.kafka.credentials import secret

_JSON_SCHEMA = "JSON"
_RETRY_UNKNOWN_SECONDS = 30.0
_MOST_UNKNOWN = 10_000


class Registry:
    """A schema registry's HTTP API. An outage raises Interrupted, so that good records wait and are not rejected."""

    def __init__(self, url: str, session: aiohttp.ClientSession) -> None:
        self._url, self._session = url.rstrip("/"), session
        self._schemas: dict[int, Any] = {}
        self._unknown: dict[int, tuple[float, str]] = {}

    async def schema(self, number: int) -> Any:
        """The parsed Avro schema with this id, or "JSON"."""
        if number not in self._schemas:
            retry_at, message = self._unknown.get(number, (0.0, ""))
            if time.monotonic() < retry_at:
                raise RecordError("unparsable", message)
            try:
                self._schemas[number] = await self._parse(await self.get(f"schemas/ids/{number}"), {}, set())
            except RecordError as error:
                message = f"schema {number} {error.message}"
                if len(self._unknown) >= _MOST_UNKNOWN:
                    self._unknown.clear()
                self._unknown[number] = (time.monotonic() + _RETRY_UNKNOWN_SECONDS, message)
                raise RecordError("unparsable", message) from None
        return self._schemas[number]

    async def get(self, path: str) -> Any:
        place = f"The schema registry at {self._url}"
        try:
            async with self._session.get(f"{self._url}/{path}", allow_redirects=False) as response:
                status, body = response.status, await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise Interrupted(f"{place} cannot be reached: {describe(error)}.") from None
        if status in (401, 403):
            raise ConfigError(f"{place} refused the login ({status}). Check kafka.registry_username and its password.")
        try:
            answer = json.loads(body)
        except ValueError:
            answer = None
        # A plain 404 is a wrong URL or a proxy; only the registry's own codes, 404xx, say that a schema is unknown.
        if status == 404 and isinstance(answer, dict) and str(answer.get("error_code"))[:-2] == "404":
            raise RecordError("unparsable", "is not in the registry")
        if status != 200 or answer is None:
            raise Interrupted(f"{place} gave no usable answer (HTTP {status}). Check kafka.schema_registry.")
        return answer

    async def _parse(self, found: dict[str, Any], named: dict[str, Any], loaded: set[str]) -> Any:
        kind = found.get("schemaType", "AVRO")
        if kind == _JSON_SCHEMA:
            return _JSON_SCHEMA
        if kind != "AVRO":
            raise RecordError("unparsable", f"is {kind:.20}; only Avro and JSON are read")
        for reference in found.get("references") or ():
            path = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if path not in loaded:
                loaded.add(path)
                await self._parse(await self.get(path), named, loaded)
        fastavro = _fastavro()
        try:
            return fastavro.parse_schema(json.loads(found["schema"]), named)
        except Exception as error:  # fastavro's errors have no common base
            raise RecordError("unparsable", f"is not valid Avro: {error!r:.200}") from None


@contextlib.asynccontextmanager
async def open_registry(config: Config) -> AsyncIterator[Registry | None]:
    settings, headers = config.kafka, {}
    if settings.schema_registry is None:
        yield None
        return
    if "@" in settings.schema_registry or urlsplit(settings.schema_registry).scheme not in ("http", "https"):
        raise ConfigError(
            "kafka.schema_registry must be an http or https URL with no user or password in it. "
            "Give those with kafka.registry_username and the variable SCHEMA_REGISTRY_PASSWORD."
        )
    if settings.registry_username is not None:
        file = settings.registry_password_file
        password = secret("SCHEMA_REGISTRY_PASSWORD", "registry_password_file", file, config.base)
        headers["Authorization"] = "Basic " + b64encode(f"{settings.registry_username}:{password}".encode()).decode()
    async with aiohttp.ClientSession(
        headers=headers, timeout=aiohttp.ClientTimeout(settings.request_timeout)
    ) as session:
        yield Registry(settings.schema_registry, session)


async def to_json(value: bytes, registry: Registry | None) -> bytes:
    """The JSON form of a value that starts with the zero byte."""
    number, body = int.from_bytes(value[1:5]), value[5:]
    if len(value) < 5:
        raise RecordError("unparsable", "the record is neither JSON nor in the Confluent wire format")
    if registry is None:
        if body.lstrip().startswith(b"{"):
            return body
        raise RecordError("unparsable", "the record is not JSON; if it is Avro, set kafka.schema_registry")
    schema = await registry.schema(number)
    if schema is _JSON_SCHEMA:
        return body
    stream, read = io.BytesIO(body), _fastavro().schemaless_reader
    try:
        record = msgspec.json.encode(_plain(read(stream, schema, None)))
    except Exception as error:  # wrong bytes raise whatever they run into
        raise RecordError("unparsable", f"the record does not match Avro schema {number}: {error!r:.200}") from None
    if stream.tell() < len(body):
        raise RecordError("unparsable", f"the record is longer than Avro schema {number} allows")
    return record


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # as null it would pass for "not observed"
    return value.isoformat() if isinstance(value, date | datetime) else value


def _fastavro() -> Any:
    try:
        import fastavro
    except ImportError:
        raise ConfigError("The records are Avro, which needs fastavro. Install twinstep with its avro extra.") from None
    return fastavro
