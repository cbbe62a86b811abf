"""Running coroutines beside a client library whose own tasks may outlive a cancellation."""

import asyncio
import contextlib
import random
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def run(main: Coroutine[Any, Any, T]) -> T:
    """Like asyncio.run, but it does not wait for ever on aiokafka tasks that are stuck in an outage."""
    loop = asyncio.new_event_loop()
    # Abandoned clients leave failed futures behind. Every failure that matters is awaited somewhere.
    loop.set_exception_handler(lambda _loop, _context: None)
    try:
        return loop.run_until_complete(main)
    finally:
        for _ in range(10):
            if leftovers := [task for task in asyncio.all_tasks(loop) if task.cancel()]:
                loop.run_until_complete(asyncio.wait(leftovers, timeout=0.02))
        loop.close()


def stop_on_signals() -> asyncio.Event:
    """An event that SIGTERM or Ctrl-C sets."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        try:
            loop.add_signal_handler(number, stop.set)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


async def first_done(*coroutines: Coroutine[Any, Any, Any]) -> None:
    """Run them all until one ends, then cancel the rest. Raises what that one raised."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(tasks)
    for task in done:
        task.result()


async def cancel(tasks: list[asyncio.Task[Any]]) -> None:
    while pending := [task for task in tasks if task.cancel()]:
        await asyncio.wait(pending, timeout=2.0)  # and again, if a library swallowed the cancellation


async def wait_for(event: asyncio.Event, seconds: float) -> bool:
    """Whether the event was set within the time."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


class Backoff:
    """Pauses that double up to five seconds, with jitter so that instances do not retry in step."""

    def __init__(self) -> None:
        self._failures = 0

    def next(self) -> float:
        self._failures += 1
        return round(min(5.0, 0.1 * 2 ** min(self._failures, 6)) * random.uniform(0.7, 1.0), 2)

    def reset(self) -> None:
        self._failures = 0
