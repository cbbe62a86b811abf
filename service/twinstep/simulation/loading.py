"""Finding the object that a config names."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from functools import partial
from hashlib import blake2b
from pathlib import Path
from types import ModuleType
from typing import Any

from twinstep.errors import ConfigError
from twinstep.simulation.contract import Adapter, Simulator
from twinstep.simulation.declare import flat_objective
from twinstep.simulation.function import FunctionSimulator
from twinstep.simulation.layout import Layout

BUNDLED_PACKAGE = "twinstep_simulators"
COPIES: dict[Path, Path] = {}
"""Where a remote worker keeps its copy of each of the client's files."""
_ADAPTERS = ("program", "simopt")


def bind(model: Any, layout: Layout, inputs: Sequence[str], settings: Mapping[str, Any]) -> Simulator:
    if isinstance(model, Adapter):
        simulator = model.bind(layout, inputs, settings)
    elif callable(model):
        simulator = FunctionSimulator(model, layout, settings)
    else:
        raise ConfigError(f"simulator must name a function; got {model!r:.80}. Point it at cost(x, inputs, rng).")
    if callable(exact := getattr(model, "exact", None)):
        simulator.exact = partial(flat_objective, exact, layout, settings)
    return simulator


def load_object(reference: str, base: Path, key: str = "simulator") -> Any:
    """Load "file.py:object" (relative to `base`), "package.module:object", or a bundled module's `simulator`."""
    if key == "simulator" and reference in _ADAPTERS:
        return importlib.import_module(f"twinstep.simulation.adapters.{reference}").adapter(base)
    source, colon, name = reference.rpartition(":")
    if not colon:
        source, name = f"{BUNDLED_PACKAGE}.{reference.replace('-', '_')}", "simulator"
        if not reference.replace("-", "_").isidentifier() or importlib.util.find_spec(source) is None:
            forms = 'a bundled name, "program", "simopt", "file.py:object" or "package.module:object"'
            raise ConfigError(f'{key} must be {forms}; got "{reference}".')
    path = (base / source).resolve() if source.endswith(".py") else None
    path = path and COPIES.get(path, path)
    if path and not path.is_file():
        raise ConfigError(f'{key} names "{source}", but {base / source} is not a file. Paths start at the config file.')
    try:
        with redirect_stdout(sys.stderr):  # standard output is for decisions
            module = _import_file(path) if path else importlib.import_module(source)
    except Exception as error:
        cause = "".join(traceback.format_exception_only(error)).strip()
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        place = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
        raise ConfigError(f'{key} "{reference}" cannot be imported{place}: {cause}') from error
    if not hasattr(module, name):
        defined = [n for n, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise ConfigError(f'{key} names "{name}", but {source} defines only: {", ".join(defined) or "nothing"}.')
    return getattr(module, name)


def _import_file(path: Path) -> ModuleType:
    """Import under a name made from the path, so that two files called model.py do not collide."""
    name = f"twinstep_user_{path.stem}_{blake2b(bytes(path), digest_size=6).hexdigest()}"
    if name in sys.modules:
        return sys.modules[name]
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the file's neighbours; last, so that they hide no installed package
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
