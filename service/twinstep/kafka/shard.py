"""One shard while this instance owns it: fence, restore, then read, simulate and commit side by side."""

import asyncio
import functools
import time
from collections.abc import Awaitable, Callable

from twinstep.errors import StateError
from twinstep.kafka import tasks
from twinstep.kafka.cluster import Interrupted
from twinstep.kafka.commits import Committer
from twinstep.kafka.context import Context
from twinstep.kafka.deciding import Decider
from twinstep.kafka.intake import Intake
from twinstep.kafka.lane import Decided, Lane
from twinstep.kafka.logs import log
from twinstep.kafka.roster import Roster
from twinstep.kafka.sizes import Sizes
from twinstep.kafka.store import SavedShard, twin_error
from twinstep.kafka.transactions import ShardWriter

_TICK_SECONDS = 0.1
_CALM_SECONDS = 0.5
_WAIT_PER_TWIN = 0.001
"""Under load, checkpoints of very many twins come less often, so that they take about a tenth of the time."""
Step = Callable[[], Awaitable[None]]


class Shard:
    def __init__(self, context: Context, number: int, sizes: Sizes, claim: Step, recheck: Step) -> None:
        self.committed: int | None = None
        """Everything before this journal offset is counted and committed."""
        self._context, self._number, self._sizes, self._claim = context, number, sizes, claim
        self._settings, self._recheck = context.cluster.settings, recheck
        self._stopping, self._wake = asyncio.Event(), asyncio.Event()

    def stop(self) -> None:
        """Make `run` finish its running periods, commit and return."""
        self._stopping.set()
        self._wake.set()

    async def run(self) -> None:
        """After any failure, such as being fenced, all that is in memory is dropped and restored."""
        backoff, has_failed = tasks.Backoff(), False
        while not self._stopping.is_set():
            started = time.monotonic()
            try:
                with self._context.cluster.explained():
                    if has_failed:
                        await self._recheck()
                    # A frozen instance that wakes must not fence the owner that has replaced it.
                    await self._claim()
                    await self._own()
            except Interrupted as error:
                if time.monotonic() - started > self._settings.request_timeout:
                    backoff.reset()
                pause, has_failed = backoff.next(), True
                log("warning", "shard_restarting", shard=self._number, error=str(error), seconds=pause)
                await tasks.wait_for(self._stopping, pause)

    async def _own(self) -> None:
        context, started = self._context, time.monotonic()
        decider = Decider(context)
        async with ShardWriter.open(context.cluster, self._number, self._sizes.topics.values()) as writer:
            roster = context.rosters[self._number] = await self._restore(await writer.read_state(), decider)
            try:
                seconds = time.monotonic() - started
                lanes = roster.lanes.values()
                failing = [lane.tracker.name for lane in lanes if lane.failing]
                context.metrics.restored([(lane.tracker, lane.latest) for lane in lanes], seconds, failing)
                log("info", "shard_restored", shard=self._number, twins=len(roster.lanes), seconds=round(seconds, 3))
                intake = Intake(context, roster, self._number)
                await tasks.first_done(
                    self._commit(roster, decider, Committer(context, writer, roster, self._number, self._sizes)),
                    intake.run(),
                    self._watch_clock(roster, intake),
                    decider.run(functools.partial(self._resume, roster)),
                )
            finally:
                del context.rosters[self._number]
                context.metrics.released(roster.lanes)

    async def _restore(self, saved: SavedShard, decider: Decider) -> Roster:
        roster = Roster(self._context.problem, saved.checkpoint(), decider.add, self._context.twins_held)
        for count, name in enumerate(saved.twins()):
            twin = saved.twin(name)
            try:
                roster.restore(name, twin, time.time())
            except StateError as error:
                raise twin_error(name, self._context.names.state, error) from None
            if count % 100 == 0:
                await asyncio.sleep(0)  # other shards, heartbeats and /healthz go on meanwhile
        self.committed = roster.frontier
        return roster

    def _resume(self, roster: Roster, lane: Lane, decided: Decided | None) -> None:
        roster.resume(lane, decided, time.time())
        self._wake.set()

    async def _watch_clock(self, roster: Roster, intake: Intake) -> None:
        period = self._context.problem.config.period
        if not (self._settings.merge_backlog or (period and period.every)):
            roster.close_by_clock(time.time(), time.time())  # ends a merge that an earlier config began
            await asyncio.Event().wait()
        while True:
            await asyncio.sleep(max(_TICK_SECONDS, 5e-5 * len(roster.lanes)))
            now, disturbed_at = time.time(), self._context.disturbed_at
            roster.close_by_clock(now, disturbed_at if intake.at_end and now - disturbed_at > _CALM_SECONDS else None)

    async def _commit(self, roster: Roster, decider: Decider, committer: Committer) -> None:
        """Decisions go out at once; everything else waits for the next checkpoint."""
        changed_at, give_up_at = None, None
        while True:
            await tasks.wait_for(self._wake, _TICK_SECONDS)
            self._wake.clear()
            now = time.monotonic()
            if self._stopping.is_set():
                decider.close()
                give_up_at = give_up_at or now + self._settings.stop_timeout
            is_last = give_up_at is not None and (not decider.running or now >= give_up_at)
            if changed_at is None and roster.has_changes:
                changed_at = now
            everything = changed_at is not None and (is_last or self._checkpoint_is_due(roster, now - changed_at))
            if everything or roster.decided:
                changes = roster.changes(everything)
                await committer.commit(changes)
                if changes.checkpoint is not None:
                    self.committed, changed_at = changes.checkpoint.resume, None
            if is_last:
                return

    def _checkpoint_is_due(self, roster: Roster, waited: float) -> bool:
        if roster.refused >= self._settings.buffer_bytes // 2:
            return True
        if waited < self._settings.commit_interval:
            return False
        is_idle = time.time() - roster.heard_at > _CALM_SECONDS
        return is_idle or waited >= _WAIT_PER_TWIN * roster.changed_twins * len(self._context.rosters)
