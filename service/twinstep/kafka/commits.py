"""Turning a shard's changes into one transaction."""

import asyncio
import time
from collections.abc import Iterator

from twinstep.errors import TwinstepError
from twinstep.kafka.context import Context
from twinstep.kafka.formats import Note, pack, seal
from twinstep.kafka.lane import Decided, Event, Lane
from twinstep.kafka.rejects import Refused
from twinstep.kafka.roster import Changes
from twinstep.kafka.store import CHECKPOINT_KEY, twin_key
from twinstep.kafka.transactions import Message, ShardWriter

_LANES_BETWEEN_YIELDS = 100


class Committer:
    def __init__(self, context: Context, writer: ShardWriter, shard: int, reject_bytes: int) -> None:
        self._context, self._writer, self._shard, self._reject_bytes = context, writer, shard, reject_bytes
        self._settings, self._state = context.cluster.settings, context.names.state_of(shard)

    async def commit(self, changes: Changes) -> None:
        """Publish the changes, then count them."""
        messages: list[Message] = []
        events: list[Event] = list(changes.strays)
        accepted = 0
        for start in range(0, len(changes.lanes), _LANES_BETWEEN_YIELDS):
            if start:
                await asyncio.sleep(0)
            for lane in changes.lanes[start : start + _LANES_BETWEEN_YIELDS]:
                # With no await in between, so that the snapshot and the output are of the same moment.
                messages.append(self._snapshot(lane))
                events += lane.events
                accepted += lane.accepted
                lane.events, lane.accepted = [], 0
        if changes.checkpoint is not None:
            messages.append(Message(self._state.topic, CHECKPOINT_KEY, seal(changes.checkpoint), self._state.partition))
        started = time.monotonic()
        try:
            await self._writer.commit(self._with_output(messages, events))
        except Exception:
            self._context.metrics.aborted()
            raise
        self._context.metrics.committed(accepted, time.monotonic() - started)
        self._report(events)

    def _snapshot(self, lane: Lane) -> Message:
        name, saved = lane.tracker.name, lane.saved()
        if (size := len(saved.snapshot or b"")) > (most := self._context.problem.config.limits.snapshot_bytes):
            raise TwinstepError(
                f"The snapshot of twin {name!r} has {size} bytes; limits.snapshot_bytes is {most}. Nothing is lost: "
                f"raise that limit and the max.message.bytes of {self._state.topic}, and start again."
            )
        return Message(self._state.topic, twin_key(name), seal(saved), self._state.partition)

    def _with_output(self, state: list[Message], events: list[Event]) -> Iterator[Message]:
        settings = self._settings
        for event in events:
            if isinstance(event, Note):
                yield Message(self._context.names.journal, None, pack(event), self._shard)
            elif isinstance(event, Decided):
                yield Message(settings.decisions, event.decision.twin.encode(), event.latest.decision)
            else:
                key = None if event.entry.twin is None else event.entry.twin.encode()
                yield Message(settings.rejects, key, event.to_json(settings.observations, self._reject_bytes))
        yield from state

    def _report(self, events: list[Event]) -> None:
        metrics, log, now = self._context.metrics, self._context.log, time.time()
        for event in events:
            if isinstance(event, Decided):
                decision = event.decision
                metrics.decided(decision, event.seconds, max(0.0, now - event.closed_at), event.latest)
                log("info", "decided", twin=decision.twin, period=decision.period, observations=decision.observations)
            elif isinstance(event, Refused):
                metrics.rejected(event.reason)
                place = {"partition": event.entry.partition, "offset": event.entry.offset}
                log("warning", "rejected", reason=event.reason, message=event.message, **place)
