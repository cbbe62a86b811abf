"""/metrics, /healthz and /readyz. They are answered on the event loop, so /healthz also shows that it turns."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import NamedTuple

from aiohttp import web
from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from twinstep.config.metrics import MetricsSettings
from twinstep.errors import ConfigError
from twinstep.metrics.events import Metrics

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"  # the one that every Prometheus reads


class _Scrape(NamedTuple):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


@contextlib.asynccontextmanager
async def listening(
    settings: MetricsSettings, metrics: Metrics, not_ready: Callable[[], str | None]
) -> AsyncIterator[str]:
    """Serve within the block, which is given the address."""

    async def exposition(_: web.Request) -> web.Response:
        ready = GaugeMetricFamily("twinstep_ready", "1 while /readyz says so.", int(not_ready() is None))
        # Read on the loop, so that all figures are of one moment; written out beside it, which takes longer.
        body = await asyncio.to_thread(generate_latest, _Scrape([ready, *metrics.registry.collect()]))
        return web.Response(body=body, headers={"Content-Type": _TEXT_FORMAT})

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(_: web.Request) -> web.Response:
        reason = not_ready()
        return web.Response(text="ready\n") if reason is None else web.Response(status=503, text=f"{reason}\n")

    application = web.Application()
    application.add_routes(
        [web.get("/metrics", exposition), web.get("/healthz", health), web.get("/readyz", readiness)]
    )
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *settings.address).start()
        except OSError as error:
            raise ConfigError(
                f'metrics.listen = "{settings.listen}" cannot be used: {error.strerror}. '
                "Choose a free port; each instance on a machine needs its own."
            ) from None
        host, port = runner.addresses[0][:2]
        yield f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    finally:
        await runner.cleanup()
