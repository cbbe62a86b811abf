"""One spell of being connected: run a router and shards for whatever the group assigns to this instance."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Coroutine
from typing import Any

from twinstep.kafka import tasks
from twinstep.kafka.cluster import Interrupted
from twinstep.kafka.context import Context
from twinstep.kafka.layout import prepare, recheck
from twinstep.kafka.logs import log
from twinstep.kafka.membership import Membership
from twinstep.kafka.progress import Progress
from twinstep.kafka.router import Router
from twinstep.kafka.shard import Shard
from twinstep.kafka.sizes import Sizes
from twinstep.kafka.topics import Topics

_PROGRESS_SECONDS = 0.5
_SILENT_SECONDS = 3.0
_LAST_COMMIT_SECONDS = 5.0


class Session:
    def __init__(self, context: Context, stop: asyncio.Event) -> None:
        self._context, self._stop, self._settings = context, stop, context.cluster.settings
        self._parts: dict[Router | Shard, asyncio.Task[None]] = {}
        self._router: Router | None = None
        self._shards: dict[int, Shard] = {}
        self._progress: Progress | None = None
        self._joined = self._over = False
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def not_ready(self) -> str | None:
        """Why this instance is not doing its share, or None."""
        if self._progress is None or self._over:
            return "connecting to Kafka"
        if time.monotonic() - self._progress.answered_at > _SILENT_SECONDS:
            return "Kafka does not answer"
        if not self._joined:
            return "joining the group"
        if self._shards.keys() - self._context.rosters.keys() or (self._router and not self._router.routed):
            return "restoring state"
        return None

    @property
    def is_connecting(self) -> bool:
        return self._progress is None

    async def run(self) -> None:
        """Until told to stop. Raises Interrupted when Kafka fails."""
        context, cluster = self._context, self._context.cluster
        async with cluster.admin() as admin:
            shards = (await prepare(cluster, admin, context.problem.config)).shards
            topics = Topics(cluster, admin)
            sizes = await Sizes.read(topics, context.problem.config)
            async with Membership.join(context) as membership:
                progress = self._progress = Progress(context, admin, membership, shards)
                try:
                    await tasks.first_done(
                        membership.keep_polling(),
                        self._follow(membership, topics, shards, sizes),
                        self._report(progress),
                        self._until_end(progress),
                    )
                finally:
                    self._over = True
                    await tasks.cancel(list(self._parts.values()))
                    context.metrics.lag({})

    async def _until_end(self, progress: Progress) -> None:
        await tasks.first_done(self._stop.wait(), asyncio.wait([self._failure]))
        failure = self._failure.exception() if self._failure.done() else None
        if not isinstance(failure, Interrupted) and self.not_ready() != "Kafka does not answer":
            await self._finish(progress)
        if self._failure.done():
            self._failure.result()

    async def _finish(self, progress: Progress) -> None:
        """Let the running periods end and commit. What does not make it in time is redone after the next start."""
        self._stop.set()
        for part in self._parts:
            part.stop()
        for number in self._shards.keys() - self._context.rosters.keys():
            self._parts[self._shards[number]].cancel()  # still restoring, with nothing to commit
        if self._parts:
            await asyncio.wait(self._parts.values(), timeout=self._settings.stop_timeout + _LAST_COMMIT_SECONDS)
        with contextlib.suppress(Interrupted), self._context.cluster.explained():
            async with asyncio.timeout(1.0):
                await self._update(progress)

    async def _follow(self, membership: Membership, topics: Topics, shards: int, sizes: Sizes) -> None:
        context = self._context
        check = functools.partial(recheck, topics, context.problem.config, shards)
        while await membership.changed.wait():
            membership.changed.clear()
            partitions = membership.partitions(self._settings.observations)
            numbers = [number for number in membership.partitions(context.names.journal) if number < shards]
            context.metrics.rebalanced()
            log("info", "assigned", partitions=partitions, shards=numbers)
            lost: list[Router | Shard] = [self._shards.pop(n) for n in list(self._shards) if n not in numbers]
            if self._router is not None and self._router.partitions != partitions:
                lost.append(self._router)
                self._router = None
            await tasks.cancel([self._parts[part] for part in lost])
            self._parts = {part: task for part, task in self._parts.items() if part not in lost}
            if self._stop.is_set():
                continue
            if partitions and self._router is None:
                self._router = Router(context, partitions, shards)
                self._start(self._router, self._router.run())
            for number in set(numbers) - self._shards.keys():
                claim = functools.partial(membership.claim, context.names.journal_of(number))
                shard = self._shards[number] = Shard(context, number, sizes, claim, check)
                self._start(shard, shard.run())
            self._joined = True

    def _start(self, part: Router | Shard, running: Coroutine[Any, Any, None]) -> None:
        self._parts[part] = asyncio.create_task(running)
        self._parts[part].add_done_callback(self._ended)

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) is not None and not self._failure.done():
            self._failure.set_exception(error)

    async def _report(self, progress: Progress) -> None:
        while True:
            await self._update(progress)
            await asyncio.sleep(_PROGRESS_SECONDS)

    async def _update(self, progress: Progress) -> None:
        committed = {n: shard.committed for n, shard in self._shards.items() if shard.committed is not None}
        await progress.update(self._router.routed if self._router else {}, committed)
