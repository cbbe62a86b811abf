"""The daemon's outer loop: answer HTTP, stay connected, stop cleanly."""

import asyncio
import gc
import os
import time
from importlib import import_module

from twinstep import __version__
from twinstep.kafka import tasks
from twinstep.kafka.cluster import Cluster, Interrupted
from twinstep.kafka.context import Context
from twinstep.kafka.logs import log
from twinstep.kafka.scheduler import Scheduler
from twinstep.kafka.session import Session
from twinstep.kafka.topics import Names
from twinstep.metrics.events import Metrics
from twinstep.metrics.server import listening
from twinstep.problem import Problem
from twinstep.workers import Workers


def _settle_in() -> None:
    """Pay now for what would stall the event loop later."""
    import_module("scipy.special")  # the input models import it at some twin's first few dozen records
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)  # a batch of records is not garbage, and twins live for ever


class Daemon:
    def __init__(self, problem: Problem, workers: Workers) -> None:
        config = problem.config
        cluster, metrics = Cluster(config.kafka, config.base), Metrics(problem, workers)
        scheduler = Scheduler(lambda: workers.size)
        self._context = Context(problem, cluster, Names(config.kafka), workers, metrics, scheduler)
        self._session: Session | None = None
        self._was_ready = False

    async def run(self) -> None:
        """Until SIGTERM, or an error that waiting cannot cure."""
        context, config = self._context, self._context.problem.config
        stop = tasks.stop_on_signals()
        _settle_in()
        async with listening(config.metrics, context.metrics, self._not_ready) as address:
            about = {"brokers": config.kafka.brokers, "group": config.kafka.group, "workers": context.workers.size}
            log("info", "started", version=__version__, pid=os.getpid(), metrics=address, **about)
            try:
                await tasks.first_done(self._stay_connected(stop), self._watch(stop))
            finally:
                context.log.flush()
        log("info", "stopped")

    def _not_ready(self) -> str | None:
        return "connecting to Kafka" if self._session is None else self._session.not_ready()

    async def _stay_connected(self, stop: asyncio.Event) -> None:
        backoff = tasks.Backoff()
        while not stop.is_set():
            self._session, started = Session(self._context, stop), time.monotonic()
            try:
                await self._session.run()
            except Interrupted as error:
                if time.monotonic() - started > 2 * self._context.cluster.settings.request_timeout:
                    backoff.reset()
                pause = backoff.next()
                log("warning", "reconnecting", error=str(error), seconds=pause)
                await tasks.wait_for(stop, pause)

    async def _watch(self, stop: asyncio.Event) -> None:
        """Log changes of readiness. Returns at a stop that comes while connecting, when there is nothing to finish."""
        while not (stop.is_set() and (self._session is None or self._session.is_connecting)):
            reason = self._not_ready()
            if reason is not None:
                self._context.disturbed_at = time.time()
            if self._was_ready != (reason is None) and not stop.is_set():
                self._was_ready = reason is None
                log("info", "ready" if reason is None else "not_ready", **({"reason": reason} if reason else {}))
            self._context.log.tick()
            await asyncio.sleep(0.1)
