"""Writing a file so that it is either whole or as it was, and reading saved twins back."""

import os
import shutil
from pathlib import Path
from uuid import uuid4

from twinstep.errors import FileError, StateError
from twinstep.fleet import Fleet


def check_writable(path: Path) -> None:
    """Fail before the work, not after it."""
    folder = path.resolve().parent
    if path.is_dir():
        raise FileError(f"{path}: is a folder. Give a file's name.")
    if not folder.is_dir():
        raise FileError(f"{path}: cannot be written, as the folder {folder} does not exist. Create it first.")
    if not os.access(path if path.exists() and not path.is_file() else folder, os.W_OK):
        raise FileError(f"{path}: cannot be written, as {folder} is read-only. Choose another place.")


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
