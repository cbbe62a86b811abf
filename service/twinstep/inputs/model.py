"""One twin's knowledge of one input."""

from array import array
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.inputs import DriftSettings, InputSettings
from twinstep.config.limits import LimitSettings
from twinstep.decision import Notice
from twinstep.errors import RecordError
from twinstep.inputs.base import Family, Fit, Spec, Summary, Support
from twinstep.inputs.families.categorical import Categorical, as_label
from twinstep.inputs.registry import family_class

_BUFFERED_VALUES = 256
_VALUES_IN_CACHE = 16_384


def build_family(spec: Spec) -> Family:
    return family_class(spec.settings.family)(spec)


def support(name: str, settings: InputSettings, base: Path = Path()) -> Support:
    return build_family(Spec(name, settings, base)).support()


def given(settings: InputSettings, params: Mapping[str, Any], base: Path = Path(), family: str | None = None) -> Fit:
    """The distribution with exactly these parameters, of the input's own family or another. Raises ValueError."""
    if family not in (None, settings.family):
        settings = settings.model_copy(
            update={"family": family, "fixed": {}, "prior": {}, "candidates": {}, "bounds": {}}
        )
        family_class(settings.family).check(settings)
    try:
        return build_family(Spec("truth", settings, base)).given(params)
    except TypeError as error:
        raise ValueError(f"must have numbers as its parameters: {error}") from None


class InputModel:
    """Implements `Evidence`. Rows are buffered only for speed: when they are taken in changes nothing."""

    def __init__(
        self,
        name: str,
        settings: InputSettings,
        drift: DriftSettings,
        limits: LimitSettings,
        seed: int,
        base: Path = Path(),
    ) -> None:
        decay = 0.5 ** (1 / drift.half_life) if drift.mode == "forget" else 1.0
        self._spec = Spec(name, settings, base, seed, decay)
        self._family = build_family(self._spec)
        self._labels = self._family if isinstance(self._family, Categorical) else None
        self._most_categories = limits.categories
        self._width = settings.width
        self._buffer = array("d")
        self._buffer_size = max(_BUFFERED_VALUES, 16 * self._width)
        self._summary: Summary | None = None

    def check(self, value: Sequence[Any]) -> None:
        labels = self._labels
        if labels is not None and len(labels.codes) >= self._most_categories and as_label(value) not in labels.codes:
            raise RecordError(
                "limit",
                f'input "{self._spec.name}" already has {len(labels.codes):,} categories, and this would be another. '
                "Raise limits.categories, or group the values.",
            )

    def add(self, value: Sequence[Any]) -> None:
        self._buffer.extend(value if self._labels is None else [self._labels.encode(value)] * self._width)
        if len(self._buffer) >= self._buffer_size:
            self._flush()

    def add_many(self, values: Floats) -> None:
        if self._labels is not None:
            for value in values.tolist():
                self.add(value)
            return
        values = np.ascontiguousarray(values, dtype=float)
        if len(self._buffer) + values.size < self._buffer_size:
            self._buffer.frombytes(values.tobytes())
            return
        self._flush()
        step = max(64, _VALUES_IN_CACHE // self._width)
        for start in range(0, len(values), step):
            self._take(values[start : start + step])

    def _flush(self) -> None:
        if self._buffer:
            values, self._buffer = np.frombuffer(self._buffer), array("d")
            self._take(values.reshape(-1, self._width))

    def _take(self, values: Floats) -> None:
        self._summary = None
        self._family.update(values)

    def summarise(self) -> Summary:
        self._flush()
        if self._summary is None:
            self._family.close()
            self._summary = self._summarise()
        return self._summary

    def _summarise(self) -> Summary:
        name, family = self._spec.name, self._family
        if lack := family.lacks():
            message = f'input "{name}" needs {lack} before it can be fitted; it has {family.count:.0f} in all.'
            return Summary(family, None, (Notice("waiting", message, name),))
        return Summary(family, family.fit())

    def acknowledge(self) -> None:
        pass

    def signature(self) -> dict[str, Any]:
        settings = self._spec.settings
        shaping = {"block", "categories", "low", "high", "cells"}.intersection(self._family.keys)
        fields = "gaps" if settings.gaps else settings.columns(self._spec.name)
        return {"family": settings.family, "field": fields} | {key: getattr(settings, key) for key in sorted(shaping)}

    def state(self) -> dict[str, Any]:
        self._flush()
        return {"family": self._family.state()}

    def load(self, state: dict[str, Any]) -> None:
        self._buffer, self._summary = array("d"), None
        self._family.load(state["family"])
