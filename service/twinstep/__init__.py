"""twinstep keeps a simulated system's setting near its optimum while the calibration data stream in.

The names in `__all__` are the public interface. Every other module may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twinstep.errors import ConfigError, FileError, RecordError, SimulatorError, StateError, TwinstepError

if TYPE_CHECKING:
    from twinstep.decision import Decision
    from twinstep.files.api import Decisions, replay
    from twinstep.inputs.base import Fit
    from twinstep.simulation.batched import batched
    from twinstep.simulation.compiled.adapter import compiled
    from twinstep.simulation.declare import declare
    from twinstep.twin import Twin

__version__ = "0.1.0"

__all__ = [
    "ConfigError",
    "Decision",
    "Decisions",
    "FileError",
    "Fit",
    "RecordError",
    "SimulatorError",
    "StateError",
    "Twin",
    "TwinstepError",
    "batched",
    "compiled",
    "declare",
    "replay",
]

# Imported on first use, so that `twinstep --help` does not wait for numpy and pydantic.
_HOMES = {
    "Decision": "twinstep.decision",
    "Decisions": "twinstep.files.api",
    "replay": "twinstep.files.api",
    "Fit": "twinstep.inputs.base",
    "Twin": "twinstep.twin",
    "batched": "twinstep.simulation.batched",
    "compiled": "twinstep.simulation.compiled.adapter",
    "declare": "twinstep.simulation.declare",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'twinstep' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
