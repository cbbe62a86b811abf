"""A problem and the user's files behind it, packed for a machine that has none of them."""

from __future__ import annotations

import os
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from twinstep import __version__
from twinstep.config.validation import validate
from twinstep.config.workers import WorkerSettings
from twinstep.errors import ConfigError
from twinstep.problem import Problem
from twinstep.simulation.loading import COPIES

_LOCAL_SECTIONS = {"kafka", "metrics", "file"}
"""They mean nothing to a simulator, and may name secrets."""


@dataclass(frozen=True)
class Bundle:
    """Files keep their absolute paths under a new root, so that paths between them still hold."""

    version: str
    settings: WorkerSettings
    origin: str
    base: Path
    folder: Path
    search_path: list[Path]
    files: dict[Path, tuple[bytes, int]]
    tables: bytes
    model: bytes

    @staticmethod
    def of(problem: Problem) -> Bundle:
        config, model = problem.__reduce__()[1]
        tables = config.model_dump(exclude_unset=True, by_alias=True, exclude=_LOCAL_SECTIONS)
        paths = needed_files(problem)
        searched = [Path(entry).resolve() for entry in sys.path]
        return Bundle(
            version=__version__,
            settings=config.workers,
            origin=config.origin,
            base=config.base,
            folder=Path.cwd(),
            search_path=[entry for entry in searched if any(path.is_relative_to(entry) for path in paths)],
            files={path: (path.read_bytes(), path.stat().st_mode & 0o700) for path in paths},
            tables=cloudpickle.dumps(tables),
            model=cloudpickle.dumps(model),
        )

    def unpack(self, root: Path) -> None:
        for folder in (self.base, self.folder):
            _under(root, folder).mkdir(parents=True, exist_ok=True)
        for path, (content, mode) in self.files.items():
            copy = _under(root, path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            copy.chmod(mode | 0o600)

    def load(self, root: Path) -> Problem:
        """Run in a worker process, after `unpack`."""
        if self.version != __version__:
            raise ConfigError(f"a Dask worker has twinstep {__version__}, not {self.version}. Install the same one.")
        os.chdir(_under(root, self.folder))
        COPIES.update({path: _under(root, path) for path in self.files})
        sys.path += [str(_under(root, entry)) for entry in self.search_path]

        def moved(text: str) -> str:
            path, rest = _split_reference(text)
            return f"{_under(root, path.resolve())}{rest}" if path.is_absolute() and _among(path, self.files) else text

        tables = _with_strings(pickle.loads(self.tables), moved)
        return Problem(validate(tables, self.origin, _under(root, self.base)), pickle.loads(self.model))


def needed_files(problem: Problem) -> set[Path]:
    """What the config names, the Python code beside that, and `workers.files`. Other files may be secrets."""
    config = problem.config
    named: set[Path] = set()

    def note(text: str) -> str:
        if "\0" not in text and os.path.isfile(path := config.base / _split_reference(text)[0]):  # noqa: PTH113
            named.add(path.resolve())
        return text

    families = {name: [each.family, each.options] for name, each in config.inputs.items()}
    _with_strings([config.simulator, config.settings, families], note)
    named = {path for path in named if not _installed(path)}
    folders = {path.parent for path in named if path.suffix == ".py"}
    files = named | {path for folder in folders for path in _code_in(folder)}
    files |= set(own_modules(folders | {config.base}).values())
    for pattern in config.workers.files:
        matches = [] if Path(pattern).is_absolute() else [p for p in config.base.glob(pattern) if p.is_file()]
        if not matches:
            raise ConfigError(f'workers.files has "{pattern}", which matches no file. Paths start at the config file.')
        files.update(path.resolve() for path in matches)
    return files


def own_modules(folders: set[Path]) -> dict[ModuleType, Path]:
    """The imported modules that lie in these folders and belong to no installed package."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if isinstance(file, str) and name.partition(".")[0] not in ("twinstep", "twinstep_simulators", "__main__"):
            path = Path(file)
            if any(map(path.is_relative_to, folders)) and path.is_file() and not _installed(path):
                found[module] = path.resolve()
    return found


def _code_in(folder: Path) -> Iterator[Path]:
    yield from (path for path in folder.glob("*.py") if path.is_file())
    for marker in folder.glob("*/__init__.py"):
        yield from (path for path in marker.parent.rglob("*.py") if path.is_file())


def _installed(path: Path) -> bool:
    homes = [sysconfig.get_path("stdlib"), sysconfig.get_path("scripts"), os.path.realpath(sys.executable)]
    return "site-packages" in path.parts or any(map(path.is_relative_to, homes))


def _among(path: Path, files: dict[Path, Any]) -> bool:
    return "\0" not in str(path) and path.resolve() in files


def _split_reference(text: str) -> tuple[Path, str]:
    """The path in "file.py:object" and what follows it; any other text is a path as a whole."""
    stem, marker, name = text.rpartition(".py:")
    return (Path(f"{stem}.py"), f":{name}") if marker else (Path(text), "")


def _with_strings(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _with_strings(each, change) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_strings(each, change) for each in value]
    return change(value) if isinstance(value, str) else value


def _under(root: Path, path: Path) -> Path:
    return root.joinpath(*path.parts[1:])
