"""Addressed random streams: a draw depends on where it is used, never on what was drawn before.

An address is (key, period, stream, lane). The key stands for the seed and the twin. The search numbers a period's
replications as streams, and gives compared points the same one. Lane 0 is the simulator's `rng`; lane i + 1 is input i.
"""

from hashlib import blake2b
from typing import Any

import numpy as np

Key = tuple[int, int]

SEARCH_LANE = 1 << 32
"""The search's own draws (perturbations, posterior draws), apart from every lane of the simulator."""


def stream_key(seed: int, *names: str) -> Key:
    digest = blake2b(repr((seed, *names)).encode(errors="backslashreplace"), digest_size=16).digest()
    return int.from_bytes(digest[:8], "little"), int.from_bytes(digest[8:], "little")


class Lane:
    """One generator that is re-seated for each stream, which costs far less than building a new one."""

    def __init__(self, key: Key, period: int, lane: int) -> None:
        self._bits = np.random.Philox(0)
        self.generator = np.random.Generator(self._bits)
        self._counter = [0, lane, 0, period]
        self._state: Any = {
            "bit_generator": "Philox",
            "state": {"counter": self._counter, "key": list(key)},
            "buffer": [0, 0, 0, 0],
            "buffer_pos": 4,
            "has_uint32": 0,
            "uinteger": 0,
        }

    def seat(self, stream: int) -> np.random.Generator:
        self._counter[2] = stream
        self._bits.state = self._state
        return self.generator
