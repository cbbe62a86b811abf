"""What runs inside a Dask worker.

The user's code runs in worker processes of our own even there. That keeps the timeout, spares the Dask worker a
segfault, and lets one cluster serve two configs whose files have the same names.
"""

import pickle
import shutil
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any, cast

import cloudpickle
from distributed import WorkerPlugin, get_worker, worker_client

from twinstep.workers.bundle import Bundle
from twinstep.workers.messages import Answer
from twinstep.workers.meter import Offer, Timed
from twinstep.workers.process import WorkerLost, WorkerProcess
from twinstep.workers.tasks import Task, split

_WORTH_SHARING = 0.1
"""A round trip through the scheduler costs tens of milliseconds."""
_PART_SECONDS = 2.0
_IDLE_SECONDS = 600.0


class Site(WorkerPlugin):
    """One run's files and processes on one Dask worker. The scheduler also gives it to workers that join later."""

    def __init__(self, name: str, bundle: Bundle) -> None:
        self.name = name
        self._bundle = bundle

    def setup(self, worker: Any) -> None:
        self._root = Path(tempfile.mkdtemp(prefix="twinstep-", dir=worker.local_directory))
        self._bundle.unpack(self._root)
        self._lock = threading.Lock()
        self._idle: list[tuple[float, WorkerProcess]] = []
        self._busy: set[WorkerProcess] = set()
        self._closed = threading.Event()
        self._starter = ThreadPoolExecutor(1)  # a process dies with the thread that made it, and Dask's come and go
        threading.Thread(target=self._retire_idle, daemon=True).start()

    def teardown(self, worker: Any) -> None:
        self._closed.set()
        with self._lock:
            for process in self._busy:
                process.kill()
        self._starter.shutdown(wait=False)
        shutil.rmtree(self._root, ignore_errors=True)

    def perform(self, task: Task, helpers: "Helpers") -> Answer:
        for attempt in range(1, self._bundle.settings.retries + 2):
            try:
                return Answer(self._attempt(task, helpers))
            except WorkerLost as loss:
                helpers.losses += 1
                error = loss.final(task, attempt)
            except Exception as failure:
                return Answer.failed(failure)
        return Answer(error=error)

    def _attempt(self, task: Task, helpers: "Helpers") -> Any:
        with self._lock:
            process = self._idle.pop()[1] if self._idle else None
        if process is not None and not process.alive:
            process.close()
        if process is None or not process.alive:
            process = self._started()
        with self._lock:
            self._busy.add(process)
        try:
            return process.perform(task, helpers)
        finally:
            with self._lock:
                self._busy.discard(process)
                self._idle.append((monotonic(), process))

    def _started(self) -> WorkerProcess:
        process = self._starter.submit(WorkerProcess, self._bundle.settings.timeout).result()
        try:
            process.load(partial(self._bundle.load, self._root), _WORTH_SHARING)
        except BaseException:
            process.close()
            raise
        return process

    def _retire_idle(self) -> None:
        """A client that was killed never asks for `teardown`."""
        closed = False
        while not closed:
            closed = self._closed.wait(_IDLE_SECONDS / 10)
            with self._lock:
                while self._idle and (closed or monotonic() - self._idle[0][0] > _IDLE_SECONDS):
                    self._idle.pop(0)[1].close()


class Helpers:
    """The cluster, as the `Parent` of a worker process that may use `width` of its threads."""

    def __init__(self, site: str, width: int) -> None:
        self.losses = 0
        self._site = site
        self._width = width

    def pause(self) -> None:
        """Dask decides whose turn it is."""

    def share(self, offer: Offer) -> Timed | None:
        if self._width < 2:
            return None
        parts = map(cloudpickle.dumps, split(offer, self._width, _PART_SECONDS))
        with worker_client() as client:
            futures = [client.submit(perform, self._site, part, 1, pure=False, priority=-1) for part in parts]
            replies = client.gather(futures)
        self.losses += sum(losses for _, losses in replies)
        return Timed.join([pickle.loads(answer).unwrap() for answer, _ in replies])


def perform(site: str, task: bytes, width: int) -> tuple[bytes, int]:
    """The pickled `Answer`, and how many processes were lost on the way."""
    helpers = Helpers(site, width)
    answer = cast(Site, get_worker().plugins[site]).perform(pickle.loads(task), helpers)
    return cloudpickle.dumps(answer), helpers.losses
