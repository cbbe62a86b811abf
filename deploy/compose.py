"""docker-compose.yml, read as commands for this machine: its hosts become loopback, and its volumes local folders."""

import os
import re
import shutil
import sys
from dataclasses import dataclass, field
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parent.parent


@dataclass
class Service:
    name: str
    command: list[str]
    health_check: list[str]
    environment: dict[str, str] = field(default_factory=dict)


class Compose:
    def __init__(self, data: Path, ports: dict[int, int]) -> None:
        """`ports` maps each port in the file to the one to use here."""
        self._data, self._ports = data, ports
        self._services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]

    def kafka(self) -> Service:
        """The image turns KAFKA_A_B into the setting a.b. So does this, for local-kafka."""
        found = self._service("kafka", [sys.executable, str(ROOT / "deploy" / "local-kafka")])
        found.command += ["--port", str(self._ports[9092]), "--data", str(self._data / "kafka")]
        for name, value in found.environment.items():
            found.command.append(f"--set={name.removeprefix('KAFKA_').lower().replace('_', '.')}={value}")
        return found

    def twinstep(self, name: str) -> Service:
        """One of the services that run twinstep's own image."""
        return self._service(name, self._services[name]["entrypoint"])

    def prometheus(self) -> Service:
        """Its config names hosts too, so it runs on a copy."""
        copy = self._data / "prometheus-config"
        shutil.copytree(self._mounts("prometheus")["/etc/prometheus"], copy, dirs_exist_ok=True)
        (copy / "prometheus.yml").write_text(self._on_loopback((copy / "prometheus.yml").read_text()))
        return self._service("prometheus", ["prometheus"], {"/etc/prometheus": copy})

    def _service(self, name: str, program: list[str], moved: dict[str, Path] | None = None) -> Service:
        described, mounts = self._services[name], self._mounts(name) | (moved or {})
        mounted = re.compile(rf"(?<![^\s=])({'|'.join(map(re.escape, mounts))})(?![^\s/])")

        def local(text: str) -> str:
            text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda match: os.environ.get(match[1]) or match[2], text)
            return mounted.sub(lambda match: _short(mounts[match[1]]), self._on_loopback(text))

        return Service(
            name,
            [*program, *map(local, described.get("command", []))],
            [local(word) for word in described["healthcheck"]["test"][1:]],
            {key: local(value) for key, value in described.get("environment", {}).items()},
        )

    def _mounts(self, name: str) -> dict[str, Path]:
        pairs = (volume.split(":")[:2] for volume in self._services[name]["volumes"])
        return {target: (ROOT if source.startswith(".") else self._data) / source for source, target in pairs}

    def _on_loopback(self, text: str) -> str:
        address = rf"[\w.]*([:/])({'|'.join(map(str, self._ports))})\b"
        return re.sub(address, lambda match: f"127.0.0.1{match[1]}{self._ports[int(match[2])]}", text)


def _short(path: Path) -> str:
    """Commands run in the project's root, whose own path might not survive a shell."""
    return str(path.relative_to(ROOT) if path.is_relative_to(ROOT) else path)
