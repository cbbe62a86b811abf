"""Timing a simulator from inside its period, to report progress and to offer slow batches to other workers."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any, Protocol

from twinstep.arrays import Floats, Ints
from twinstep.simulation.contract import Fits, Request, Results, Session, Simulator
from twinstep.simulation.steps import Progress, Steps
from twinstep.simulation.streams import Key

PULSE_SECONDS = 0.1
"""How often progress is reported, and so how much of a batch runs in one piece."""
_GROWTH = 64
_SECONDS_BETWEEN_OFFERS = 0.02


@dataclass(frozen=True)
class Timed:
    """A batch's results, and the worker seconds that they took."""

    results: Results
    seconds: float

    @staticmethod
    def join(parts: "list[Timed]") -> "Timed":
        return Timed(Results.join([part.results for part in parts]), sum(part.seconds for part in parts))


@dataclass(frozen=True)
class Offer:
    """A batch that others could help with. It takes `pace` seconds a row, and splits at multiples of `grain` rows."""

    request: Request
    pace: float
    grain: int


class Host(Protocol):
    """Whoever gave this process its task."""

    worth_sharing: float
    """The seconds that a batch must take for other workers to speed it up."""

    def pulse(self) -> None:
        """A replication has ended. Other twins' work may run before this returns."""

    def share(self, offer: Offer) -> Timed | None:
        """Run the batch on several workers, or return None if none is free."""


class Meter:
    """Stands in for a simulator during one task, and gives the same results.

    `pace` is the latest measure of seconds a replication. `elsewhere` is what turns the task's wall time into worker
    time: plus the work of the others, minus the time spent waiting.
    """

    def __init__(self, simulator: Simulator, host: Host, pace: float = 0.0, *, shares: bool = True) -> None:
        self.pace = pace
        self.elsewhere = 0.0
        self.next_pulse = perf_counter() + PULSE_SECONDS
        self._simulator = simulator
        self._host = host
        self._next_offer = 0.0 if shares else float("inf")
        self._piece = self._grain = simulator.grain

    def __getattr__(self, name: str) -> Any:
        return getattr(self._simulator, name)

    def session(self, fits: Fits, key: Key, period: int) -> "MeteredSession":
        return MeteredSession(self, self._simulator.session(fits, key, period), (fits, key, period))

    def pulse(self) -> None:
        paused = perf_counter()
        self._host.pulse()
        resumed = perf_counter()
        self.elsewhere -= resumed - paused
        self.next_pulse = resumed + PULSE_SECONDS

    def share(self, address: tuple[Fits, Key, int], points: Floats, streams: Ints) -> Results | None:
        if len(streams) * self.pace < self._host.worth_sharing or len(streams) <= self._grain:
            return None
        if (offered := perf_counter()) < self._next_offer:
            return None
        shared = self._host.share(Offer(Request(*address, points, streams), self.pace, self._grain))
        self.elsewhere -= perf_counter() - offered
        if shared is None:
            self._next_offer = offered + _SECONDS_BETWEEN_OFFERS
            return None
        self.elsewhere += shared.seconds
        self.pace = shared.seconds / len(streams)
        return shared.results

    def run_piece(self, session: Session, points: Floats, streams: Ints) -> Results:
        """Run the first rows: few until the pace is known, then a pulse's worth."""
        started = perf_counter()
        results = session.many(points[: self._piece], streams[: self._piece])
        self.ran(len(results.costs), started)
        return results

    def steps_in_piece(self, steps: Steps, taken: int) -> int:
        """How many more steps to take at once; 0 if the next one is better run as a batch, in pieces or shared."""
        runs = int(max(steps.runs[taken], steps.runs[-1])) * (1 if steps.shifts is None else 2)
        too_slow = runs * self.pace > min(PULSE_SECONDS, self._host.worth_sharing) if self.pace else runs > 2
        return 0 if runs > 1 and too_slow else max(1, self._piece // runs)

    def ran(self, rows: int, started: float) -> None:
        ended = perf_counter()
        self.pace = max(ended - started, 1e-9) / (rows or 1)
        fitting = min(max(self._piece, rows * _GROWTH), int(PULSE_SECONDS / self.pace))
        self._piece = fitting - fitting % self._grain or self._grain
        if ended > self.next_pulse:
            self.pulse()


class MeteredSession:
    """Stands in for a session."""

    def __init__(self, meter: Meter, session: Session, address: tuple[Fits, Key, int]) -> None:
        self._meter = meter
        self._session = session
        self._address = address

    def __getattr__(self, name: str) -> Any:
        return getattr(self._session, name)

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        if not self._meter.pace:
            started = perf_counter()
            result = self._session.one(x, stream)
            self._meter.ran(1, started)
            return result
        result = self._session.one(x, stream)
        if perf_counter() > self._meter.next_pulse:
            self._meter.pulse()
        return result

    def descend(self, x: Floats, steps: Steps) -> Progress:
        projections = taken = 0
        while taken < len(steps) and (count := self._meter.steps_in_piece(steps, taken)):
            piece, started = steps.part(taken, taken + count), perf_counter()
            progress = self._session.descend(x, piece)
            x, projections, taken = progress.x, projections + progress.projections, taken + progress.taken
            if progress.taken < len(piece):
                break
            self._meter.ran(piece.replications, started)
        return Progress(x, projections, taken)

    def many(self, points: Floats, streams: Ints) -> Results:
        parts: list[Results] = []
        while True:
            part = self._meter.share(self._address, points, streams)
            part = part or self._meter.run_piece(self._session, points, streams)
            done = len(part.costs)
            if done == len(streams):
                return Results.join([*parts, part]) if parts else part
            parts.append(part)
            points, streams = points[done:], streams[done:]
