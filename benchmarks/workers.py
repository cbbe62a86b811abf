"""Two workers beside one."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, report
from twinstep.files.reader import open_stream
from twinstep.files.replay import Replay
from twinstep.fleet import Fleet
from twinstep.twin import Twin, problem_from
from twinstep.workers import open_workers

FAST = {"seconds": 0}


def cost(x, inputs, rng, *, seconds):
    """A newsvendor that also burns this much of a core."""
    until = time.thread_time() + seconds
    while seconds and time.thread_time() < until:
        pass
    unmet = inputs["demand"].sample(20) - x["order"]
    return np.maximum(4 * unmet, -unmet).mean()


def _load_libraries(problem, _) -> None:
    """A first period imports what `auto` needs, once in a worker's life."""
    twin = Twin(cost, **problem.config.model_dump(include={"decision", "inputs"}, exclude_unset=True), settings=FAST)
    for demand in (20, 30, 40):
        twin.observe({"demand": demand})
    twin.decide()


def _speed_up(seconds: float, twins: int, periods: int, counts: tuple[int | None, int], repeats: int) -> list[float]:
    """The time of a replay under `auto` with the first count of workers over that with the second, once started."""
    config = {
        "settings": {"seconds": seconds},
        "decision": {"order": {"low": 0, "high": 100}},
        "inputs": {"demand": {"family": "normal"}},
        "stream": {"key": "store"},
        "period": {"count": 20},
        "policy": {"max_replications": 300} if seconds else {},
    }
    problem = problem_from(cost, config)
    demands = np.random.default_rng(0).normal(30, 8, 20 * twins * periods).tolist()
    records = [{"store": str(index % twins), "demand": demand} for index, demand in enumerate(demands)]
    _load_libraries(problem, None)
    step = 20 * twins * (periods if seconds else 1)
    return [_in_turns(problem, counts, records, step) for _ in range(repeats)]


def _in_turns(problem, counts: tuple[int | None, int], records: list[dict], step: int) -> float:
    """Both sides replay the records `step` at a time.

    A shared machine's speed changes by half from one second to the next. Whole runs in turns would measure that.
    """
    seconds, outputs, fleets = [0.0, 0.0], ([], []), (Fleet(problem), Fleet(problem))
    with open_workers(problem, counts[0]) as first, open_workers(problem, counts[1]) as second:
        pools = first, second
        for workers, count in zip(pools, counts, strict=True):
            while count and len(workers.idle) < count:
                time.sleep(0.01)
            list(workers.map(_load_libraries, range(count or 0)))
        for turn, start in enumerate(range(0, len(records), step)):
            for side in (turn % 2, 1 - turn % 2):
                with open_stream(records[start : start + step], problem) as stream:
                    started = time.perf_counter()
                    outputs[side].extend(
                        each.to_json() for each in Replay(fleets[side], stream, pools[side], close=False)
                    )
                    seconds[side] += time.perf_counter() - started
    assert outputs[0] == outputs[1] != [], "the number of workers changed a decision"
    return seconds[0] / seconds[1]


def measure(quick: bool) -> Iterator[Row]:
    repeats, size = (1, 1) if quick else (3, 4)
    slow, fast = "Speed of two workers, simulator of 5 ms", "Time of two workers, simulator of 10 µs"
    yield Row(f"{slow}, many twins", "one worker", _speed_up(0.005, 2 * size, 1, (1, 2), repeats), at_least=1.8)
    yield Row(f"{slow}, one twin", "one worker", _speed_up(0.005, 1, size, (1, 2), repeats), at_least=1.8)
    repeats = 1 if quick else 5
    for work, twins, periods in (("many twins", 3 * size, 5), ("one twin", 1, 15 * size)):
        slowdowns = [1 / ratio for ratio in _speed_up(0.0, twins, periods, (1, 2), repeats)]
        yield Row(f"{fast}, {work}", "one worker", slowdowns, at_most=1.1)
    slowdowns = [1 / ratio for ratio in _speed_up(0.0, 1, 15 * size, (None, 2), repeats)]
    yield Row(f"{fast}, one twin", "no worker process, the default", slowdowns, note="the price of surviving a crash")


if __name__ == "__main__":
    report(measure)
