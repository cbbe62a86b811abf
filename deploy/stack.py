"""Run docker-compose.yml without Docker: Kafka, the daemon, the feeder, and Prometheus if it is installed.

Ctrl-C stops them all. Started again on the same folder, they go on from where they were.
"""

import argparse
import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

from deploy.compose import ROOT, Compose, Service

_STOP_SECONDS = 30
_PORTS = {"kafka": 9092, "metrics": 9464, "prometheus": 9090}
_KAFKA_INTERNAL_PORTS = (19092, 9093)


class Stack:
    def __init__(self, logs: Path) -> None:
        self._stopping = False
        self._logs = logs
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def start(self, service: Service) -> None:
        """Returns once it is healthy. Each has a session of its own, so that Ctrl-C stops them in order."""
        if self._stopping:
            return
        print(f"Starting {service.name}", file=sys.stderr)
        options = {"cwd": ROOT, "env": self._environment | service.environment, "start_new_session": True}
        with self._log(service.name).open("wb") as log:
            self._running[service.name] = subprocess.Popen(
                service.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options
            )
        while self.goes_on() and not _passes(service.health_check, options):
            pass

    def goes_on(self) -> bool:
        """Wait a moment. False once told to stop; exits if a service has ended by itself."""
        time.sleep(0.5)
        if self._stopping:
            return False
        for name, process in self._running.items():
            if process.poll() is not None:
                last = "".join(self._log(name).read_text(errors="replace").splitlines(True)[-15:])
                sys.exit(f"{name} ended with status {process.returncode}. The end of {self._log(name)}:\n{last}")
        return True

    def ask_to_stop(self, *_: object) -> None:
        self._stopping = True

    def stop(self) -> None:
        """The last first, so that the daemon still has its broker for a final commit."""
        for process in reversed(self._running.values()):
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)  # whatever it has left, as when a container ends
            process.wait()

    def _log(self, name: str) -> Path:
        return self._logs / f"{name}.log"


def _passes(check: list[str], options: dict) -> bool:
    try:
        return subprocess.run(check, capture_output=True, timeout=10, **options).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m deploy.stack", description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT / "build" / "stack", metavar="DIR", help="for data and logs")
    parser.add_argument("--brokers", metavar="HOST:PORT", help="use this Kafka, and start none")
    for name, port in _PORTS.items():
        parser.add_argument(f"--{name}-port", type=int, default=port, metavar="N", help=f"default: {port}; 0 for any")
    return parser.parse_args()


def free_ports(wanted: dict[int, tuple[int, str]]) -> dict[int, int]:
    """For each port in the compose file, the one asked for by a flag, or any free one for 0."""
    with contextlib.ExitStack() as held:
        found = {}
        for original, (port, flag) in wanted.items():
            probe = held.enter_context(socket.socket())
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", port))
                probe.listen()
            except (OSError, OverflowError) as error:
                sys.exit(f'Cannot listen on port {port} ({error}). Choose another: make stack OPTIONS="{flag} N".')
            found[original] = probe.getsockname()[1]
        return found


def plan(options: argparse.Namespace, data: Path) -> tuple[list[Service], dict[str, str]]:
    """The services in the order to start them, and where to find what."""
    has_prometheus = shutil.which("prometheus") and shutil.which("promtool")
    used = {"kafka": not options.brokers, "metrics": True, "prometheus": has_prometheus}
    wanted = {port: (getattr(options, f"{name}_port"), f"--{name}-port") for name, port in _PORTS.items() if used[name]}
    ports = free_ports(wanted | dict.fromkeys(_KAFKA_INTERNAL_PORTS, (0, "")))
    compose = Compose(data, ports)
    services = [compose.twinstep("twinstep"), compose.twinstep("feeder")]
    if options.brokers:
        for service in services:
            service.environment["TWINSTEP_KAFKA__BROKERS"] = options.brokers
    else:
        services.insert(0, compose.kafka())
    if has_prometheus:
        services.insert(0, compose.prometheus())
    return services, {
        "Kafka": options.brokers or f"127.0.0.1:{ports[9092]}",
        "Metrics": f"http://127.0.0.1:{ports[9464]}/metrics",
        "Prometheus": f"http://127.0.0.1:{ports[9090]}" if has_prometheus else "not installed, so left out",
        "Logs": str(data),
    }


def main() -> None:
    options = arguments()
    data = options.data.resolve()
    data.mkdir(parents=True, exist_ok=True)
    services, places = plan(options, data)
    stack = Stack(data)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, stack.ask_to_stop)
    try:
        for service in services:
            stack.start(service)
        if stack.goes_on():
            print(*(f"{name}: {place}" for name, place in places.items()), "Ctrl-C stops it all.", sep="\n", flush=True)
        while stack.goes_on():
            pass
    finally:
        stack.stop()


if __name__ == "__main__":
    main()
