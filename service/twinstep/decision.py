"""The decision record: the same object in Python, on standard output and on Kafka."""

from typing import Any

import msgspec
import numpy as np

FORMAT = 1


class Notice(msgspec.Struct, frozen=True):
    """A warning on a decision. `input` names the input that it is about, if any."""

    code: str
    message: str
    input: str | None = None


class Regret(msgspec.Struct, frozen=True):
    """How much worse than the true optimum the decision is expected to be, in the cost's units.

    `estimate` is `data`, which only more observations reduce, plus `search`, which more simulation reduces.
    `bound` is a 90% upper bound. Where they are null, `reason` says why.
    """

    estimate: float | None = None
    data: float | None = None
    search: float | None = None
    bound: float | None = None
    reason: str | None = None


class Cost(msgspec.Struct, frozen=True):
    """The simulator's mean output at the decision under the fitted inputs, with its standard error."""

    mean: float | None = None
    se: float | None = None


class Effort(msgspec.Struct, frozen=True):
    """This period's work. `replications` counts every run; `diagnostic` of them served only the regret estimate."""

    steps: int = 0
    replications: int = 0
    projections: int = 0
    diagnostic: int = 0


class Decision(msgspec.Struct, frozen=True, kw_only=True):
    """One twin's setting at the end of one period. `moved` is its distance from the previous one."""

    format: int = FORMAT
    twin: str
    period: int
    time: str | None
    observations: int
    x: dict[str, Any]
    moved: float
    theta: dict[str, dict[str, Any] | None]
    cost: Cost
    regret: Regret
    effort: Effort
    warnings: list[Notice]

    def to_json(self) -> bytes:
        """One line of JSON, without the line end."""
        return _ENCODER.encode(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain dicts, lists, numbers and strings."""
        return msgspec.to_builtins(self, enc_hook=plain)


def plain(value: Any) -> Any:
    """Python's own form of a numpy value."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be written as JSON")


_ENCODER = msgspec.json.Encoder(enc_hook=plain)
