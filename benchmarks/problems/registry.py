"""How a problem is registered, and the formulas that several share."""

from typing import Any

import numpy as np
from scipy.special import ndtr

import twinstep
from twinstep.problem import Problem
from twinstep.twin import problem_from

PROBLEMS: dict[str, tuple[str, Any, dict[str, Any]]] = {}
"""By name: what makes it hard, the simulator, and its config."""


def problem(strain: str, exact: Any, truth: dict[str, Any], model: dict[str, Any], **config: Any) -> Any:
    """Register a batched simulator with one variable x and one input d. `exact` takes x and d's fit."""

    def register(function: Any) -> Any:
        def expected_cost(inputs: Any) -> Any:
            return lambda x: float(exact(np.asarray(x["x"]), inputs["d"]))

        simulator = twinstep.declare(exact=expected_cost)(twinstep.batched(function, rows=4096))
        tables = {"inputs": {"d": model}, "truth": {"inputs": {"d": truth}}, "period": {"count": 10}}
        PROBLEMS[function.__name__] = (strain, simulator, tables | {"decision": {"x": config.pop("x")}} | config)
        return simulator

    return register


def build(name: str, **changes: Any) -> Problem:
    _, simulator, config = PROBLEMS[name]
    return problem_from(simulator, config | changes)


def normal(size: int) -> dict[str, Any]:
    return {"family": "normal", "size": size}


def moments(fit: Any) -> tuple[Any, Any]:
    return fit.params["mean"], fit.params["sd"]


def normal_shortfall(x: Any, mean: Any, sd: Any) -> Any:
    z = (x - mean) / sd
    return sd * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
