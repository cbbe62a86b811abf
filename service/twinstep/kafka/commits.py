"""Turning a shard's changes into one transaction."""

import asyncio
import time
from collections.abc import Iterator

from twinstep.kafka.context import Context
from twinstep.kafka.formats import Note, SavedTwin, pack, seal
from twinstep.kafka.lane import Decided, Event, Lane
from twinstep.kafka.rejects import Refused
from twinstep.kafka.roster import Changes, Roster
from twinstep.kafka.sizes import Sizes
from twinstep.kafka.store import CHECKPOINT_KEY, twin_key
from twinstep.kafka.transactions import Message, ShardWriter

_LANES_BETWEEN_YIELDS = 100


class Committer:
    def __init__(self, context: Context, writer: ShardWriter, roster: Roster, shard: int, sizes: Sizes) -> None:
        self._context, self._writer, self._roster, self._shard, self._sizes = context, writer, roster, shard, sizes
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
                saved = lane.saved()
                own = [self._decision(event) for event in lane.events if isinstance(event, Decided)]
                own.append(self._state_of(lane, saved))
                if excess := self._sizes.excess(saved.snapshot or b"", own):
                    messages += self._halt(lane, changes, excess)
                    continue
                messages += own
                accepted += lane.accepted
                events += lane.hand_over()
        if changes.checkpoint is not None:
            messages.append(Message(self._state.topic, CHECKPOINT_KEY, seal(changes.checkpoint), self._state.partition))
        started = time.monotonic()
        try:
            await self._writer.commit(self._with_output(messages, events))
        except BaseException:  # also when an outage or a rebalance cancels the shard first
            self._context.metrics.aborted()
            raise
        self._context.metrics.committed(accepted, time.monotonic() - started)
        self._report(events)

    def _state_of(self, lane: Lane, saved: SavedTwin) -> Message:
        return Message(self._state.topic, twin_key(lane.tracker.name), seal(saved), self._state.partition)

    def _decision(self, event: Decided) -> Message:
        return Message(self._settings.decisions, event.decision.twin.encode(), event.latest.decision)

    def _halt(self, lane: Lane, changes: Changes, excess: str) -> list[Message]:
        name, place = lane.tracker.name, self._roster.halt(lane, changes)
        self._context.metrics.twin_too_large(name)
        message = f"The twin stands still, and its records wait in the journal. {excess}"
        self._context.log("error", "twin_too_large", twin=name, error=message)
        return [] if place is None else [self._state_of(lane, place)]

    def _with_output(self, rest: list[Message], events: list[Event]) -> Iterator[Message]:
        settings, reject_bytes = self._settings, self._sizes.topics[self._settings.rejects]
        for event in events:
            if isinstance(event, Note):
                yield Message(self._context.names.journal, None, pack(event), self._shard)
            elif isinstance(event, Refused):
                key = None if event.entry.twin is None else event.entry.twin.encode()
                yield Message(settings.rejects, key, event.to_json(settings.observations, reject_bytes))
        yield from rest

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
