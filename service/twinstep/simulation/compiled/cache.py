"""Compiling the loops for one simulator, and keeping the machine code in the user's cache folder."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from twinstep.simulation.compiled import loops
from twinstep.simulation.compiled.fingerprint import fingerprint, names_in

_ENTRIES = ("batch", "own_gradient_steps", "perturbation_steps")


def compile_loops(function: FunctionType, constants: dict[str, Any]) -> dict[str, Any]:
    """The entries of `loops` around this simulator. Each compiles, or loads from the cache, when first called."""
    digest = fingerprint(function, constants)
    anchor = _anchor(digest)
    namespace = {**vars(loops), **constants, "SIMULATE": _jit_with_helpers(function, digest)}
    for name, template in vars(loops).items():
        if isinstance(template, FunctionType) and template.__module__ == loops.__name__:
            if name in _ENTRIES:
                entry = _copy(template, namespace, digest, anchor)
                namespace[name] = numba.njit(entry, cache=anchor is not None, nogil=True, no_cfunc_wrapper=True)
            else:
                namespace[name] = _jit(_copy(template, namespace, digest), inline="always")
    return {name: namespace[name] for name in _ENTRIES}


def _jit(function: FunctionType, **options: Any) -> Any:
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def _jit_with_helpers(function: FunctionType, digest: str) -> Any:
    """Compile a function and the plain functions of its own file that it calls, leaving the originals as they are."""
    namespace = dict(function.__globals__)
    waiting = [function]
    while waiting:
        for name in names_in(waiting.pop().__code__):
            helper = namespace.get(name)
            if isinstance(helper, FunctionType) and helper.__globals__ is function.__globals__:
                namespace[name] = _jit(_copy(helper, namespace, digest))
                waiting.append(helper)
    return _jit(_copy(function, namespace, digest))


def _copy(function: FunctionType, namespace: dict[str, Any], digest: str, file: Path | None = None) -> FunctionType:
    """A copy with other globals and no keyword-only arguments, whose symbols no other simulator's can collide with."""
    code = function.__code__
    keyword_defaults = function.__kwdefaults__ or {}
    keywords = code.co_varnames[code.co_argcount : code.co_argcount + code.co_kwonlyargcount]
    defaults = (*(function.__defaults__ or ()), *(keyword_defaults.get(name) for name in keywords))
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    if file is not None:
        code = code.replace(co_filename=str(file))
    copy = FunctionType(code, namespace, function.__name__, defaults or None, function.__closure__)
    copy.__qualname__ = f"{function.__name__}_{digest}"
    return copy


def _anchor(digest: str) -> Path | None:
    """A copy of the template that never changes: numba caches beside a function's file, and checks its date."""
    for folder in _folders():
        anchor = folder / f"loops_{digest}.py"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if hasattr(os, "getuid") and folder.stat().st_uid != os.getuid():
                continue  # the cache holds code to run, so it must be this user's own
            tempfile.TemporaryFile(dir=folder).close()
            if not anchor.exists():
                _write_once(anchor)
        except OSError:
            continue
        return anchor
    return None


def _write_once(anchor: Path) -> None:
    """Workers may race to write it, so it appears whole and with a fixed date."""
    with tempfile.NamedTemporaryFile(dir=anchor.parent, delete=False) as draft:
        draft.write(Path(loops.__file__).read_bytes())
    os.utime(draft.name, (1e9, 1e9))
    Path(draft.name).replace(anchor)


def _folders() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "twinstep")
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home() raises where the user has no home
    if home.is_absolute():
        yield home / ".cache" / "twinstep"
    yield Path(tempfile.gettempdir(), f"twinstep-cache-{os.getuid() if hasattr(os, 'getuid') else 0}")
