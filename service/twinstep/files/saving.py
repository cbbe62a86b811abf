"""Writing a file so that it is either whole or as it was, and reading saved twins back."""

import os
import shutil
from pathlib import Path
from uuid import uuid4

from twinstep.errors import ConfigError, FileError, StateError
from twinstep.fleet import Fleet

_SOURCE_SUFFIXES = (".py", ".toml", ".csv", ".tsv", ".xlsx", ".parquet", ".gz", ".zip")


def _check_writable(path: Path) -> None:
    folder = path.resolve().parent
    if path.is_dir():
        raise FileError(f"{path}: is a folder. Give a file's name.")
    if not folder.is_dir():
        raise FileError(f"{path}: cannot be written, as the folder {folder} does not exist. Create it first.")
    if not os.access(path if path.exists() and not path.is_file() else folder, os.W_OK):
        raise FileError(f"{path}: cannot be written, as {folder} is read-only. Choose another place.")


def check_outputs(inputs: dict[str, Path], outputs: dict[str, Path | None]) -> None:
    """Fail before the work if an output cannot be written, or would destroy something."""
    sources = {role: Path("/dev/stdin") if str(path) == "-" else path for role, path in inputs.items()}
    taken = {path.resolve(): role for role, path in sources.items() if path.is_file()}
    for role, path in outputs.items():
        if path is None:
            continue
        if str(path) == "-":
            raise ConfigError(f"{role} must name a file; got -. Standard output is kept for the data.")
        _check_writable(path)
        if (other := taken.setdefault(path.resolve(), role)) != role:
            raise ConfigError(f"{path}: is given both as {other} and as {role}. Give {role} a file of its own.")
        if role != "--state" and _is_the_users_work(path):
            raise ConfigError(f"{path}: holds your own data or code, which {role} would overwrite. Give another name.")


def _is_the_users_work(path: Path) -> bool:
    if path.suffix.lower() not in _SOURCE_SUFFIXES or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(16)
    return bool(start) and not start.startswith((b'{"format":', b"<"))


def write_atomically(path: Path, content: bytes) -> None:
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{uuid4().hex[:8]}.tmp")
    if target.exists() and not target.is_file():
        raise FileError(f"{path}: is not a regular file. Give a file's name.")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror}. It is left as it was.") from None
    finally:
        draft.unlink(missing_ok=True)


def restore_from(path: Path, fleet: Fleet) -> None:
    try:
        fleet.restore(path.read_bytes())
    except OSError as error:
        raise FileError(f"{path}: cannot be read: {error.strerror}. Check its path and permissions.") from None
    except StateError as error:
        raise StateError(f"{path}: {error}") from None
