"""A real Dask scheduler and two worker processes, on loopback."""

import subprocess
import sys

from distributed import Client

from tests.kafka.broker import free_port


class Dask:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.workers = []
        self.start()

    def start(self):
        self.scheduler = self._start("scheduler", "--port", str(self.port), "--dashboard-address", "127.0.0.1:0")

    def _start(self, kind, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", "--host", "127.0.0.1", "--no-dashboard"]
        with (self.folder / f"{kind}.log").open("a") as log:
            return subprocess.Popen([*command, *arguments], cwd=self.folder, stdout=log, stderr=log)

    def fill(self):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < 2:
            options = ["--no-nanny", "--nthreads", "1", "--dashboard-address", "127.0.0.1:0"]
            self.workers.append(self._start("worker", self.address, *options, "--local-directory", str(self.folder)))
        with Client(self.address, set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)

    def stop(self):
        for process in [*self.workers, self.scheduler]:
            process.kill()
            process.wait()
