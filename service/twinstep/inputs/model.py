"""One twin's knowledge of one input."""

from array import array
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.config.inputs import DriftSettings, InputSettings
from twinstep.config.limits import LimitSettings
from twinstep.decision import Notice
from twinstep.errors import RecordError
from twinstep.inputs.base import Family, Fit, Spec, Summary, Support
from twinstep.inputs.drift import KINDS, Change, Detector
from twinstep.inputs.families.categorical import Categorical, as_label
from twinstep.inputs.misfit import MisfitWatch
from twinstep.inputs.registry import family_class
from twinstep.inputs.staleness import Staleness

_BUFFERED_VALUES = 256
_VALUES_IN_CACHE = 16_384
_RECENT_ROWS = 64
_LABEL_GROUPS = 8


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
        inputs: int = 1,
    ) -> None:
        """The twin's `inputs` share its allowance of false alarms."""
        decay = 0.5 ** (1 / drift.half_life) if drift.mode == "forget" else 1.0
        self._spec = Spec(name, settings, base, seed, decay)
        self._family = build_family(self._spec)
        self._labels = self._family if isinstance(self._family, Categorical) else None
        self._most_categories = limits.categories
        self._width = settings.width
        self._buffer = array("d")
        self._buffer_size = max(_BUFFERED_VALUES // self._width, 16) * self._width
        self._summary: Summary | None = None
        self._seen = 0
        self._window = max(128, round(4 * drift.half_life)) if drift.mode == "forget" else None
        self._misfit = self._new_misfit()
        watched = self._width if self._labels is None else _LABEL_GROUPS
        watching = drift.mode in ("warn", "detect")
        self._detector = Detector(watched, drift.false_alarm_every * inputs) if watching else None
        self._recent = np.empty((0, self._width)) if drift.mode == "detect" else None
        """The latest rows, to relearn from after a change."""
        self._staleness = Staleness(watched) if drift.mode == "warn" else None
        self._drift = ""
        self._restarted = False

    def _new_misfit(self) -> MisfitWatch | None:
        return MisfitWatch(self._width, self._window) if self._spec.settings.misfit and self._labels is None else None

    def check(self, *values: Sequence[Any]) -> None:
        labels = self._labels
        if labels is None or len(values) <= (room := max(0, self._most_categories - len(labels.codes))):
            return
        if len({label for label in map(as_label, values) if label not in labels.codes}) > room:
            raise RecordError(
                "limit",
                f'input "{self._spec.name}" already has {len(labels.codes):,} categories, and this would be another. '
                "Raise limits.categories, or group the values.",
            )

    def add(self, value: Sequence[Any]) -> None:
        self._buffer.extend(value if self._labels is None else [self._labels.encode(value)] * self._width)
        if len(self._buffer) >= self._buffer_size:
            self._flush()

    def add_many(self, values: Array) -> None:
        if self._labels is not None:
            values = self._labels.encode_many(values)
        values = np.ascontiguousarray(values, dtype=float)
        if len(self._buffer) + values.size >= self._buffer_size:
            # The same rows stay buffered as after `add`, so that a snapshot does not show how they came.
            stop = len(values) - (len(self._buffer) + values.size) % self._buffer_size // self._width
            self._flush()
            step = max(64, _VALUES_IN_CACHE // self._width)
            for start in range(0, stop, step):
                self._take(values[start : min(start + step, stop)])
            values = values[stop:]
        self._buffer.frombytes(values.tobytes())

    def _flush(self) -> None:
        if self._buffer:
            values, self._buffer = np.frombuffer(self._buffer), array("d")
            self._take(values.reshape(-1, self._width))

    def _take(self, values: Floats) -> None:
        self._summary = None
        while len(values):
            taken, change = self._detector.scan(self._watched(values)) if self._detector else (len(values), None)
            self._learn(values[:taken])
            self._seen += taken
            if self._staleness is not None:
                self._staleness.update(self._watched(values[:taken]))
            if self._recent is not None:
                self._recent = np.concatenate([self._recent, values[:taken][-_RECENT_ROWS:]])[-_RECENT_ROWS:].copy()
            if change is not None:
                self._respond(change)
            values = values[taken:]

    def _learn(self, values: Floats) -> None:
        self._family.update(values)
        if self._misfit is not None:
            self._misfit.update(values)

    def _watched(self, values: Floats) -> Floats:
        """Labels have no order, so the detector watches whether each one falls in each of a few groups."""
        return values if self._labels is None else np.eye(_LABEL_GROUPS)[values[:, 0].astype(int) % _LABEL_GROUPS]

    def _respond(self, change: Change) -> None:
        if self._labels is None:
            what = f"{self._spec.subject(change.field)} has {KINDS[change.kind]}"
        else:
            what = f'the shares of the categories of input "{self._spec.name}" have changed'
        if self._staleness is not None:
            self._staleness.mark_alarm()
        if self._recent is None:
            outcome = 'The older data are kept; drift.mode = "detect" or "forget" would follow the change.'
        else:
            kept = self._recent[-change.length(self._watched(self._recent)) :]
            self._family.clear()
            self._misfit, self._restarted, self._recent = self._new_misfit(), True, self._recent[:0]
            self._learn(kept)
            outcome = f"The data before observation {self._seen - len(kept) + 1:,} are dropped."
        self._drift = f"{what}, as of its observation {self._seen:,}. {outcome}"

    def summarise(self) -> Summary:
        self._flush()
        if self._summary is None:
            self._family.close()
            self._summary = self._summarise()
        return self._summary

    def _summarise(self) -> Summary:
        name, family = self._spec.name, self._family
        messages = {"drift": self._drift}
        if lack := family.lacks():
            fit = None
            messages["waiting"] = f'input "{name}" needs {lack} before it can be fitted; it has {family.count:.0f}.'
        else:
            fit = family.fit()
            messages["misfit"] = self._misfit.verdict(family, fit) if self._misfit else ""
        notices = tuple(Notice(code, message, name) for code, message in messages.items() if message)
        return Summary(family, fit, notices, self._restarted, self._doubt())

    def _doubt(self) -> str | None:
        if self._staleness is not None and self._staleness.holds():
            return f'input "{self._spec.name}" has drifted, and its fit still includes the older data'
        if self._misfit is not None and self._misfit.certain:
            return f'the model of input "{self._spec.name}" does not fit its data'
        return None

    def acknowledge(self) -> None:
        """Also lets go of the fit, whose tables an idle twin has no use for."""
        self._drift, self._restarted, self._summary = "", False, None

    def signature(self) -> dict[str, Any]:
        settings = self._spec.settings
        shaping = {"block", "categories", "low", "high", "cells"}.intersection(self._family.keys)
        fields = "gaps" if settings.gaps else settings.columns(self._spec.name)
        return {"family": settings.family, "field": fields} | {key: getattr(settings, key) for key in sorted(shaping)}

    def state(self) -> dict[str, Any]:
        """The buffer is saved as it is: taking in a few rows costs several times as much as the snapshot."""
        return {
            "buffer": np.array(self._buffer),
            "family": self._family.state(),
            "seen": self._seen,
            "detector": self._detector and self._detector.state(),
            "recent": self._recent,
            "drift": self._drift,
            "restarted": self._restarted,
            "staleness": self._staleness and self._staleness.state(),
            "misfit": self._misfit and self._misfit.state(),
        }

    def load(self, state: dict[str, Any]) -> None:
        """Call it on a new model. A watch that was off when the state was saved starts from here."""
        self._family.load(state["family"])
        self._buffer = array("d", state.get("buffer", ()))
        self._seen, self._drift, self._restarted = state["seen"], state["drift"], state["restarted"]
        for key, watch in (("detector", self._detector), ("staleness", self._staleness), ("misfit", self._misfit)):
            if watch is not None and state[key] is not None:
                watch.load(state[key])
        if self._recent is not None and state["recent"] is not None:
            self._recent = np.array(state["recent"])
