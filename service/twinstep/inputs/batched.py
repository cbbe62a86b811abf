"""Families whose update rounds differently for different batches, and so takes rows in fixed ones."""

from abc import abstractmethod
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.inputs.base import Family


class Batched(Family):
    """Holds rows back until it has `batch` of them, or the period ends."""

    @property
    @abstractmethod
    def batch(self) -> int | None:
        """None if any batches give the same bits."""

    @abstractmethod
    def fold(self, values: Floats, weights: Floats | None, fade: float) -> None:
        """Multiply the weights of the old data by `fade`, and add these rows. No `weights` means ones."""

    def clear(self) -> None:
        self.count = 0.0
        self._held = bytearray()

    def update(self, values: Floats) -> None:
        if (batch := self.batch) is None:
            self._weigh(values)
            return
        self._held += values.tobytes()
        size = batch * self.spec.settings.width * values.itemsize
        while len(self._held) >= size:
            self._release(size)

    def close(self) -> None:
        if self._held:
            self._release(len(self._held))

    def _release(self, size: int) -> None:
        values = np.frombuffer(self._held[:size]).reshape(-1, self.spec.settings.width)
        del self._held[:size]
        self._weigh(values)

    def _weigh(self, values: Floats) -> None:
        decay = self.spec.decay
        weights = None if decay == 1 else decay ** np.arange(len(values) - 1.0, -1, -1)
        fade = decay ** len(values)
        self.fold(values, weights, fade)
        self.count = fade * self.count + (len(values) if weights is None else float(weights.sum()))

    def state(self) -> dict[str, Any]:
        return {"count": self.count, "held": np.frombuffer(bytes(self._held))}

    def load(self, state: dict[str, Any]) -> None:
        self.count = state["count"]
        self._held = bytearray(state["held"].tobytes())
