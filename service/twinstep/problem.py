"""What all the twins of one config share."""

from collections.abc import Mapping
from functools import cached_property
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np

from twinstep.arrays import Floats
from twinstep.config.schema import Config
from twinstep.config.validation import validate
from twinstep.errors import ConfigError
from twinstep.inputs.dependence import dependences
from twinstep.inputs.model import support
from twinstep.records import RecordParser
from twinstep.search.feasible import feasible_set
from twinstep.search.policies import build_policy
from twinstep.simulation.dependent import with_dependences
from twinstep.simulation.layout import Layout
from twinstep.simulation.loading import bind, load_object


class Problem:
    """A config with its simulator loaded and every rule checked. `model` stands in for the one the config names."""

    def __init__(self, config: Config, model: Any = None) -> None:
        self._arguments = (config, model)
        try:
            self.model = load_object(config.simulator, config.base) if model is None else model
            self.config = _completed(config, self.model)
            self.layout = Layout({name: variable.size for name, variable in self.config.decision.items()})
            self.feasible = feasible_set(self.config, self.layout)
            self.dependences = dependences(self.config, self.layout)
            self.supports = {name: support(name, each, config.base) for name, each in self.config.inputs.items()}
            self.parser = RecordParser(self.config, self.supports)
            simulator = bind(self.model, self.layout, list(self.config.inputs), self.config.settings)
            self.simulator = with_dependences(simulator, self.dependences, self.config)
            self.policy = build_policy(self.config, self.simulator.has_gradient)
        except ConfigError as error:
            raise self.located(error, config) from error.__cause__

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, self._arguments

    @staticmethod
    def located(error: ConfigError, config: Config) -> ConfigError:
        """The error, with the config's name in front."""
        return error if str(error).startswith(f"{config.origin}: ") else ConfigError(f"{config.origin}: {error}")

    @cached_property
    def start(self) -> Floats:
        starts = [
            (each.vector(each.low) + each.vector(each.high)) / 2 if each.start is None else each.vector(each.start)
            for each in self.config.decision.values()
        ]
        return self.feasible.project(np.concatenate(starts))

    @cached_property
    def fingerprint(self) -> str:
        """Changes when what the search has learnt about the cost no longer holds."""
        tables = self.config.model_dump(exclude_defaults=True)
        parts = {key: tables.get(key) for key in _SHAPING_THE_SEARCH}
        parts["policy"], parts["inputs"] = self.config.policy.name, list(self.config.inputs)
        return blake2b(msgspec.json.encode(parts, enc_hook=_described), digest_size=8).hexdigest()


_SHAPING_THE_SEARCH = ("simulator", "goal", "settings", "decision", "constraints", "gradient", "objective")


def _described(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else type(value).__name__


def _completed(config: Config, model: Any) -> Config:
    """Lay the config over the defaults that the simulator derives from its settings."""
    if hasattr(model, "configure"):
        tables = _overlaid(model.configure(config.settings), config.model_dump(exclude_unset=True, by_alias=True))
        config = validate(tables, config.origin, config.base)
    if not config.decision:
        raise ConfigError("[decision] is required but missing. Add a variable, such as order = { low = 0, high = 9 }.")
    if not config.inputs:
        raise ConfigError('[inputs] is required but missing. Add one, such as [inputs.demand] with family = "normal".')
    return config


def _overlaid(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(over)
    for key, value in under.items():
        if key not in merged:
            merged[key] = value
        elif isinstance(value, Mapping) and isinstance(merged[key], Mapping):
            merged[key] = _overlaid(value, merged[key])
    return merged
