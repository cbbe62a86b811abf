"""Workers on a Dask cluster."""

from __future__ import annotations

import logging
import pickle
import threading
import uuid
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from time import monotonic
from typing import TYPE_CHECKING, Any

import cloudpickle

from twinstep.errors import ConfigError, SimulatorError, TwinstepError
from twinstep.workers.base import Workers, WorkersAway
from twinstep.workers.bundle import Bundle
from twinstep.workers.tasks import Call, Fitting, Period, Solved, Task

try:
    from distributed import Client, KilledWorker

    from twinstep.workers.remote import Site, perform
except ImportError as error:
    raise ConfigError(f"workers.scheduler cannot import {error.name}. Install twinstep with its dask extra.") from error

if TYPE_CHECKING:
    from twinstep.problem import Problem
    from twinstep.search.job import Job

log = logging.getLogger("twinstep.workers")

_MOST_IN_FLIGHT = 512
_RECOUNT_SECONDS = 5.0


class Cluster(Workers):
    """Each period is one Dask task, which a thread here waits for. Dask reruns the tasks of a worker that dies."""

    def __init__(self, problem: Problem, address: str) -> None:
        self._address = address
        self._retries = problem.config.workers.retries
        self._lock = threading.Lock()
        self._connecting = threading.Lock()
        self._client: Any = None
        self._closed = False
        self._threads = self._outstanding = self._losses = 0
        self._recount_at = 0.0
        self._paces: dict[str, float] = {}
        self._site = Site(f"twinstep-{uuid.uuid4().hex}", Bundle.of(problem))
        self._connect()
        self._waiters = ThreadPoolExecutor(_MOST_IN_FLIGHT, "twinstep-dask")

    @property
    def size(self) -> int:
        return max(self._threads, 1)

    @property
    def busy(self) -> int:
        return min(self._outstanding, self._threads)

    @property
    def failures(self) -> int:
        return self._losses

    def submit(self, job: Job) -> Future[Solved]:
        return self._waiters.submit(self._solve, job)

    def _run(self, task: Call | Fitting) -> Future[Any]:
        return self._waiters.submit(self._perform, task)

    def close(self) -> None:
        self._closed = True
        self._waiters.shutdown(wait=False, cancel_futures=True)
        with self._connecting:
            self._disconnect()

    def _solve(self, job: Job) -> Solved:
        solved, self._paces[job.twin] = self._perform(Period(job, self._paces.get(job.twin, 0.0)))
        return solved

    def _perform(self, task: Task) -> Any:
        with self._lock:
            self._outstanding += 1
        try:
            answer, losses = self._persist(task)
        finally:
            with self._lock:
                self._outstanding -= 1
        with self._lock:
            self._losses += losses
        return pickle.loads(answer).unwrap()

    def _persist(self, task: Task) -> tuple[bytes, int]:
        """Try again where the scheduler was lost."""
        payload = cloudpickle.dumps(task)
        for _ in range(self._retries + 1):
            client = self._connect()
            width = self._threads - self._outstanding + 1
            try:
                return client.submit(perform, self._site.name, payload, width, pure=False).result()
            except KilledWorker:
                raise SimulatorError(
                    f"several Dask workers died while they ran {task}. Check their logs and their memory limit."
                ) from None
            except Exception as error:
                if self._closed:
                    raise CancelledError from None
                cause = repr(error)
                log.warning("Dask lost %s: %s", task, cause)
        raise WorkersAway(f"Dask lost {task}: {cause}. Check the scheduler at {self._address}.")

    def _connect(self) -> Any:
        with self._connecting:
            if self._closed:
                raise CancelledError
            try:
                if self._client is None or self._client.status != "running":
                    self._open_client()
                if monotonic() > self._recount_at:
                    self._count_threads()
            except (OSError, ValueError, ImportError) as error:
                self._disconnect()
                kind = WorkersAway if self._recount_at else TwinstepError
                raise kind(
                    f"workers.scheduler: cannot use the Dask cluster at {self._address}: {error}. Check the address, "
                    "and that the scheduler and its workers have twinstep installed."
                ) from None
            return self._client

    def _open_client(self) -> None:
        self._disconnect()
        self._client = Client(self._address, set_as_default=False, name="twinstep")
        self._client.register_plugin(self._site)

    def _count_threads(self) -> None:
        self._threads = sum(self._client.nthreads().values())
        self._recount_at = monotonic() + _RECOUNT_SECONDS
        if not self._threads:
            log.warning("the Dask cluster at %s has no worker; waiting for one", self._address)

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is None:
            return
        with suppress(Exception):  # the scheduler may be gone
            if client.status == "running":
                client.unregister_worker_plugin(self._site.name)
        with suppress(Exception):
            client.close(timeout=5)
