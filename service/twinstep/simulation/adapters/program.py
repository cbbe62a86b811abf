"""An outside program as the simulator: one JSON line in and one out for each replication."""

import json
import os
import shlex
import shutil
from collections.abc import Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, Field, PositiveInt, field_validator

from twinstep.arrays import Floats
from twinstep.config.base import Duration, Section
from twinstep.decision import plain
from twinstep.errors import ConfigError
from twinstep.simulation.adapters.conversation import Conversation, ProgramFailed
from twinstep.simulation.adapters.settings import read_settings
from twinstep.simulation.contract import Adapter, Fits, Session, Simulator
from twinstep.simulation.failures import NOT_FINITE, failure
from twinstep.simulation.layout import Layout
from twinstep.simulation.streams import Key, Lane

PROTOCOL = 1
_SEEDS = (1, 2**31 - 1)
"""A range that the usual generator of every language accepts."""


class ProgramSettings(Section):
    """The other keys of `[settings]` are sent to the program."""

    model_config = ConfigDict(extra="allow")

    command: list[str] = Field(min_length=1)
    timeout: Duration = 60.0
    samples: dict[str, PositiveInt] = Field(default_factory=dict)

    @field_validator("command", mode="before")
    @classmethod
    def _split(cls, command: Any) -> Any:
        return shlex.split(command, posix=os.name == "posix") if isinstance(command, str) else command


class ProgramAdapter(Adapter):
    def __init__(self, base: Path) -> None:
        self._base = base

    def bind(self, layout: Layout, inputs: Sequence[str], settings: Mapping[str, Any]) -> Simulator:
        own = read_settings(ProgramSettings, settings, 'command = ["Rscript", "model.R"] and samples = { demand = 20 }')
        if unknown := [name for name in own.samples if name not in inputs]:
            raise ConfigError(f'settings.samples must name inputs; got "{unknown[0]}". Use: {", ".join(inputs)}.')
        command = [self._executable(own.command[0]), *own.command[1:]]
        return Program(Conversation(command, self._base, own.timeout), layout, own)

    def _executable(self, name: str) -> str:
        on_path = shutil.which(name) if Path(name).name == name else None
        found = on_path or shutil.which(self._base / name)
        if found is None:
            raise ConfigError(
                f'settings.command must start with a program; "{name}" is neither on the PATH nor an executable file '
                f"in {self._base}. No shell is used, so start a script through its interpreter, or make it executable."
            )
        return str(Path(found).absolute())


class Program(Simulator):
    def __init__(self, conversation: Conversation, layout: Layout, settings: ProgramSettings) -> None:
        self.conversation = conversation
        self.layout = layout
        self.settings = settings

    def session(self, fits: Fits, key: Key, period: int) -> Session:
        return ProgramSession(self, fits, key, period)


class ProgramSession(Session):
    def __init__(self, program: Program, fits: Fits, key: Key, period: int) -> None:
        self._program = program
        self._fits = fits
        self._seeds = Lane(key, period, 0)
        self._lanes = {name: Lane(key, period, lane) for lane, name in enumerate(fits, 1)}

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        try:
            cost, gradient = self._read(self._program.conversation.ask(self._request(x, stream)))
        except ProgramFailed as fault:
            error = failure(f"program {fault}", self._program.layout, x, self._fits)
            raise type(error)(f"{error}\n{self._program.conversation.end()}") from None
        return cost, gradient

    def _request(self, x: Floats, stream: int) -> bytes:
        counts = self._program.settings.samples
        request = {
            "protocol": PROTOCOL,
            "x": self._program.layout.named(x),
            "theta": {name: fit.params for name, fit in self._fits.items()},
            "samples": {name: self._fits[name].sample(self._lanes[name].seat(stream), n) for name, n in counts.items()},
            "seed": self._seeds.seat(stream).integers(*_SEEDS),
            "settings": self._program.settings.model_extra,
        }
        return json.dumps(request, default=_encodable).encode()

    def _read(self, line: str) -> tuple[float, Floats | None]:
        try:
            answer = json.loads(line)
            if answer.get("error") is not None:
                raise ProgramFailed(f"reported an error: {answer['error']}")
            cost, slopes = float(answer["cost"]), answer.get("gradient")
            gradient = None if slopes is None else self._program.layout.flat(slopes)
        except (ValueError, TypeError, KeyError, IndexError, AttributeError):
            shape = '{"cost": 1.5}, with an optional "gradient" that names every variable'
            raise ProgramFailed(f"must answer with a line like {shape}; got {line:.200}") from None
        if not isfinite(cost) or (gradient is not None and not np.isfinite(gradient).all()):
            raise ProgramFailed(f"answered {line:.200}, which {NOT_FINITE}")
        return cost, gradient


def _encodable(value: Any) -> Any:
    return value.isoformat() if hasattr(value, "isoformat") else plain(value)  # TOML has dates, and JSON has none


adapter = ProgramAdapter
