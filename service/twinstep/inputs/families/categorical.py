"""Labels with a probability each. Several fields make one joint label."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats, Ints
from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import Spec
from twinstep.inputs.counts import Counts, given_shares
from twinstep.inputs.fits import TableFit

Label = tuple[str, ...]


@dataclass(frozen=True)
class Labels:
    allowed: tuple[str, ...] | None
    flags: bool = False
    labels: bool = True

    def refusal(self, value: Sequence[Any]) -> str | None:
        if self.allowed is None or all(part in self.allowed for part in as_label(value)):
            return None
        return f"must be one of the categories {', '.join(self.allowed):.200}"

    def accepts(self, values: Floats) -> Array:
        return np.array([self.refusal(row) is None for row in values.tolist()], dtype=bool)


def as_label(value: Sequence[Any]) -> Label:
    """A file's "3", JSON's 3 and a data frame's 3.0 are one category."""
    texts = (str(part) for part in value)
    return tuple(text[:-2] if text.endswith(".0") and text[:-2].lstrip("-").isdigit() else text for text in texts)


class Categorical(Counts):
    """`update` takes rows of the codes that `encode` gives."""

    keys = ("categories", "prior")

    def __init__(self, spec: Spec) -> None:
        listed = spec.settings.categories if spec.settings.width == 1 else None
        self.codes: dict[Label, int] = {as_label([label]): code for code, label in enumerate(listed or ())}
        super().__init__(spec)

    @classmethod
    def check(cls, settings: InputSettings) -> None:
        super().check(settings)
        if settings.gaps:
            raise ValueError('must not have gaps with family "categorical". Use "empirical"')
        if settings.categories and len(set(as_label(settings.categories))) < len(settings.categories):
            raise ValueError("must list each of its categories once. Remove the repeat")

    def support(self) -> Labels:
        listed = self.spec.settings.categories
        return Labels(None if listed is None else as_label(listed))

    def clear(self) -> None:
        super().clear()
        self.counts = np.zeros(len(self.codes))

    def encode(self, value: Sequence[Any]) -> int:
        code = self.codes.setdefault(as_label(value), len(self.codes))
        if code == len(self.counts):
            self.counts = np.append(self.counts, 0.0)
        return code

    def encode_many(self, values: Array) -> Floats:
        """The rows that `update` takes."""
        rows = list(zip(*values.T.tolist(), strict=True))
        codes = {row: self.encode(row) for row in dict.fromkeys(rows)}
        return np.fromiter(map(codes.__getitem__, rows), float, len(rows))[:, None].repeat(values.shape[1], axis=1)

    def outcomes(self, values: Floats) -> Ints:
        return values[:, 0].astype(np.int64)

    def distribution(self, probabilities: Floats) -> TableFit:
        return self._table(list(self.codes), probabilities)

    def given(self, params: Mapping[str, Any]) -> TableFit:
        categories = params.get("categories", self.spec.settings.categories)
        if not categories or params.keys() - {"categories"} != {"probabilities"}:
            raise ValueError(f"must have the parameters categories and probabilities; got {', '.join(params)}")
        labels = [as_label(label if isinstance(label, list | tuple) else [label]) for label in categories]
        if any(len(label) != self.spec.settings.width for label in labels):
            raise ValueError(f"must have categories with one part for each of its {self.spec.settings.width} fields")
        return self._table(labels, given_shares(params["probabilities"], (len(labels),)))

    def _table(self, labels: list[Label], probabilities: Floats) -> TableFit:
        """Listed categories keep their order. Learnt ones are sorted, so that the order of arrival does not matter."""
        table = _typed(labels)
        if self.spec.settings.categories is None:
            order = np.lexsort(table.T[::-1])
            table, probabilities = table[order], probabilities[order]
        table = table if self.spec.settings.vector else table[:, 0]
        probabilities.setflags(write=False)
        return TableFit({"categories": table.tolist(), "probabilities": probabilities}, table, probabilities)

    def state(self) -> dict[str, Any]:
        return super().state() | {"labels": [list(label) for label in self.codes]}

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self.codes = {tuple(label): code for code, label in enumerate(state["labels"])}


def _typed(labels: list[Label]) -> Array:
    """Numbers if every label is a plainly written one, so "7" is 7 but "007" stays text."""
    parts = [part for label in labels for part in label]
    for kind in (int, float):
        try:
            numbers = np.array([kind(part) for part in parts], dtype=kind)
        except (ValueError, OverflowError):
            continue
        if np.isfinite(numbers).all() and list(as_label(numbers.tolist())) == parts:
            return numbers.reshape(len(labels), -1)
    return np.array(labels)
