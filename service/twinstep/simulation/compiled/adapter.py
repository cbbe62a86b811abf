"""The `compiled` decorator."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import update_wrapper
from types import FunctionType
from typing import Any, overload

from twinstep.errors import ConfigError
from twinstep.simulation.contract import Adapter, Fits, Session, Simulator
from twinstep.simulation.function import check_settings
from twinstep.simulation.layout import Layout
from twinstep.simulation.streams import Key

Prepare = Callable[..., Mapping[str, Any]]


class Compiled(Adapter):
    """A function for numba to compile. Calling it runs the plain Python, as a debugger or a unit test needs."""

    def __init__(self, function: Callable[..., Any], prepare: Prepare | None) -> None:
        self.function: FunctionType = getattr(function, "py_func", function)  # type: ignore[arg-type]
        self.prepare = prepare
        update_wrapper(self, self.function)
        parameters = list(inspect.signature(self.function).parameters.values())
        self.has_gradient = len(parameters) > 3 and parameters[3].name == "gradient"
        self.parameters = parameters
        self.options = parameters[3 + self.has_gradient :]

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        return self.function(*arguments, **settings)

    def bind(self, layout: Layout, inputs: Sequence[str], settings: Mapping[str, Any]) -> Simulator:
        if len(self.parameters) < 3 or any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in self.parameters):
            raise ConfigError(
                "a compiled simulator must take (x, inputs, rng), then named arguments only; "
                f"{self.function.__name__}{inspect.signature(self.function)} does not. Name each of its settings."
            )
        if self.prepare is None:
            check_settings(self.function, ("x", "inputs", "rng", "gradient")[: 3 + self.has_gradient], settings)
        else:
            check_settings(self.prepare, ("inputs",), settings)
        return CompiledSimulator(self, layout, settings)


class CompiledSimulator(Simulator):
    def __init__(self, model: Compiled, layout: Layout, settings: Mapping[str, Any]) -> None:
        self.model = model
        self.layout = layout
        self.settings = settings
        self.has_gradient = model.has_gradient
        self._build: Any = None

    def session(self, fits: Fits, key: Key, period: int) -> Session:
        if self._build is None:
            from twinstep.simulation.compiled.session import Build

            self._build = Build(self.model, self.layout, self.settings)
        return self._build.session(fits, key, period)


@overload
def compiled(function: Callable[..., Any], *, prepare: Prepare | None = None) -> Compiled: ...
@overload
def compiled(*, prepare: Prepare | None = None) -> Callable[[Callable[..., Any]], Compiled]: ...
def compiled(function: Callable[..., Any] | None = None, *, prepare: Prepare | None = None) -> Any:
    """Have numba compile a simulator, the functions of its file that it calls, and the search loop around it.

    The function takes `(x, inputs, rng)` and its settings, as a plain one does, and returns the cost. To supply a
    gradient it takes a fourth argument named `gradient`, and assigns the slopes to it by variable name.

    `prepare(inputs, **settings)` is plain Python. It runs outside the replications, whenever θ changes, and returns
    the function's keyword arguments in place of the settings.
    """
    if function is None:
        return lambda later: Compiled(later, prepare)
    return Compiled(function, prepare)
