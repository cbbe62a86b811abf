"""A digest of everything that numba bakes into a simulator's machine code.

numba's own cache watches only the file that a function stands in. This also follows the functions it calls and the
constants it reads, so an edited helper or a changed table is never served stale.
"""

import inspect
import pickle
import sys
from collections.abc import Iterator
from enum import Enum
from hashlib import blake2b
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_LIBRARIES = {"numpy", "numba", "scipy", *sys.stdlib_module_names}
_OWN_FILES = ("draws.py", "handles.py", "lanes.py", "loops.py", "cache.py")


def fingerprint(function: FunctionType, *specialisation: object) -> str:
    digest = blake2b(digest_size=12)
    versions = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
    digest.update(repr((versions, function.__module__, specialisation)).encode())
    for name in _OWN_FILES:
        digest.update(Path(__file__).with_name(name).read_bytes())
    for part in _parts(function, (), set()):
        digest.update(b"%d:" % len(part) + part)
    return digest.hexdigest()


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that a function and the functions nested in it name."""
    nested = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in names_in(constant)]
    return sorted({*code.co_names, *nested})


def _parts(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[bytes]:
    if hasattr(value, "py_func"):
        yield repr(sorted(getattr(value, "targetoptions", {}).items())).encode()
        value = value.py_func
    if isinstance(value, ModuleType):
        yield value.__name__.encode()
        if value.__name__.partition(".")[0] not in _LIBRARIES and (value, names) not in seen:
            seen.add((value, names))
            yield from _named(vars(value), names, seen)
    elif callable(value) and str(getattr(value, "__module__", "")).partition(".")[0] in _LIBRARIES - {"numba"}:
        yield f"{value.__module__}.{getattr(value, '__qualname__', value)}".encode()
    elif isinstance(value, FunctionType):
        yield from _function_parts(value, seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable)).encode()
        yield from _parts(value.co_consts, names, seen)
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", None))).encode()
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield pickle.dumps(value)
    elif isinstance(value, type):
        yield from _class_parts(value, seen)
    else:
        # An object that shows its address here is compiled afresh on each run, which is slow but safe.
        yield repr(sorted(value, key=repr) if isinstance(value, frozenset) else value).encode()


def _function_parts(function: FunctionType, seen: set[object]) -> Iterator[bytes]:
    yield function.__qualname__.encode()
    if function in seen or str(function.__module__).partition(".")[0] == "numba":
        return
    seen.add(function)
    names = tuple(names_in(function.__code__))
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _parts((function.__code__, function.__defaults__, cells), names, seen)
    yield from _named(function.__globals__, names, seen)


def _class_parts(kind: type, seen: set[object]) -> Iterator[bytes]:
    """Named tuples, enums and numba's jitclass."""
    members = list(kind) if issubclass(kind, Enum) else getattr(kind, "_fields", None)
    yield repr((kind.__qualname__, members)).encode()
    jitted = getattr(kind, "class_type", None)
    if jitted is not None:
        yield repr(jitted.struct).encode()
        accessors = [accessor for pair in jitted.jit_props.values() for accessor in pair.values()]
        methods = (*jitted.jit_methods.values(), *jitted.jit_static_methods.values(), *accessors)
        yield from _parts(tuple(inspect.unwrap(method) for method in methods), (), seen)


def _named(namespace: dict[str, Any], names: tuple[str, ...], seen: set[object]) -> Iterator[bytes]:
    for name in names:
        if name in namespace:
            yield name.encode()
            yield from _parts(namespace[name], names, seen)
