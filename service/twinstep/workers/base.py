"""What `replay`, `serve` and `study` see of the workers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, NamedTuple, Self

if TYPE_CHECKING:
    from twinstep.problem import Problem
    from twinstep.search.job import Job, Outcome


class Solved(NamedTuple):
    """A period's outcome, and the worker seconds that went into it."""

    outcome: Outcome
    seconds: float


class Workers(ABC):
    """Solves periods. Where and in what order they run changes no decision."""

    @property
    @abstractmethod
    def failures(self) -> int:
        """How often a worker has crashed, been killed or hung."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def busy(self) -> int: ...

    @abstractmethod
    def submit(self, job: Job) -> Future[Solved]:
        """The future raises SimulatorError if the simulator fails, or loses its worker at every retry."""

    @abstractmethod
    def call(self, function: Callable[[Problem, Any], Any], item: Any) -> Future[Any]:
        """Run `function(problem, item)`, with no timeout."""

    @abstractmethod
    def close(self) -> None:
        """Stop at once, and abandon what is unfinished."""

    def map(self, function: Callable[[Problem, Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield `function(problem, item)` in the items' order, computing a few ahead."""
        ahead: deque[Future[Any]] = deque()
        try:
            for item in items:
                ahead.append(self.call(function, item))
                while ahead and (ahead[0].done() or len(ahead) > 8 * self.size):
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            for future in ahead:
                future.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
