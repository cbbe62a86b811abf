"""What a simulator may say about itself, beyond running a replication."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from twinstep.arrays import Floats
from twinstep.errors import TwinstepError
from twinstep.simulation.contract import Fits, Objective
from twinstep.simulation.failures import failure
from twinstep.simulation.layout import Layout

Model = TypeVar("Model")


def declare(
    *,
    exact: Callable[..., Any] | None = None,
    configure: Callable[[Mapping[str, Any]], Mapping[str, Any]] | None = None,
) -> Callable[[Model], Model]:
    """Attach facts to a plain, batched or compiled simulator. Write it above the other decorator.

    `exact(inputs, **settings)` returns the expected cost under these inputs as a function of `x`, which returns a
    number or `(number, {variable: slope})`. It returns None where it knows no formula for these inputs.

    `configure(settings)` returns config tables as a nested dict, such as sizes or true parameters that follow from the
    settings. The config file wins over them.
    """

    def attach(model: Model) -> Model:
        for name, fact in (("exact", exact), ("configure", configure)):
            if fact is not None:
                setattr(model, name, fact)
        return model

    return attach


def flat_objective(
    exact: Callable[..., Any], layout: Layout, settings: Mapping[str, Any], fits: Fits
) -> Objective | None:
    """A declared exact objective, as a function of the search's flat vector."""

    def guarded(x: Floats | None, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except TwinstepError:
            raise
        except Exception as error:
            raise failure(f"raised {type(error).__name__} in its exact objective", layout, x, fits, error) from error

    expected_cost = guarded(None, exact, fits, **settings)
    if expected_cost is None:
        return None

    def objective(x: Floats) -> tuple[float, Floats | None]:
        returned = guarded(x, expected_cost, layout.named(x))
        return (
            (float(returned[0]), layout.flat(returned[1])) if isinstance(returned, tuple) else (float(returned), None)
        )

    return objective
