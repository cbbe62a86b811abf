"""What `replay`, `serve` and `study` see of the workers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, Self

from twinstep.errors import SimulatorError
from twinstep.workers.tasks import Call, Fitted, Fitting
from twinstep.workers.tasks import Solved as Solved

if TYPE_CHECKING:
    from twinstep.inputs.base import Evidence
    from twinstep.problem import Problem
    from twinstep.search.job import Job


class WorkersAway(SimulatorError):
    """The cluster cannot be reached. Nothing is known to be wrong with the work."""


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
    def close(self) -> None:
        """Stop at once, and abandon what is unfinished."""

    def fit(self, twin: str, models: Mapping[str, Evidence]) -> Future[Fitted]:
        """Crashes and hangs are treated as a simulator's. Leave the models alone until the future is done."""
        return self._run(Fitting(twin, models))

    def call(self, function: Callable[[Problem, Any], Any], item: Any) -> Future[Any]:
        """Run `function(problem, item)`, with no timeout."""
        return self._run(Call(function, item))

    def _run(self, task: Call | Fitting) -> Future[Any]:
        raise TypeError(f"{type(self).__name__} solves only periods")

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
