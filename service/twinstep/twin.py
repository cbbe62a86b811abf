"""The Python interface to one twin."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import msgspec

from twinstep import state
from twinstep.config.loading import load_config
from twinstep.config.validation import validate
from twinstep.decision import Decision
from twinstep.errors import ConfigError, RecordError, StateError
from twinstep.problem import Problem
from twinstep.records import DEFAULT_TWIN
from twinstep.search.solve import solve
from twinstep.tracker import Tracker


class Twin:
    """Keeps one decision near its optimum as observations arrive.

    The keyword arguments are the config's keys and sections, as dicts:

    >>> def cost(x, inputs, rng):
    ...     return ((inputs["demand"].sample(20) - x["order"]) ** 2).mean()
    >>> twin = Twin(cost, decision={"order": {"low": 0, "high": 100}}, inputs={"demand": {"family": "normal"}})
    >>> for demand in (29, 31, 30):
    ...     twin.observe({"demand": demand})
    >>> round(twin.decide().x["order"])
    30

    With `stream.key` set and no `name`, the first record names the twin.
    """

    def __init__(self, simulator: Any, *, name: str | None = None, **config: Any) -> None:
        self._open(problem_from(simulator, config), name)

    @classmethod
    def from_config(cls, path: str | os.PathLike[str], overrides: Iterable[str] = (), name: str | None = None) -> Self:
        """A twin for a config file or a bundled example. Overrides read like `--set`: "policy.name=resa"."""
        twin = cls.__new__(cls)
        twin._open(Problem(load_config(path, overrides)), name)
        return twin

    def _open(self, problem: Problem, name: str | None) -> None:
        if not isinstance(name, str | None):
            raise ConfigError(f"Twin: name must be text; got {name!r:.60}. Write it in quotes.")
        self._named = name is not None
        self._tracker = Tracker(problem, DEFAULT_TWIN if name is None else name)
        self._last: bytes | None = None
        """The last decision as JSON, which the caller cannot change as it can the dicts of a Decision."""

    def __repr__(self) -> str:
        tracker = self._tracker
        return f"<Twin {tracker.name!r}: {tracker.observations} records, {tracker.period} decisions>"

    def observe(self, record: Mapping[str, Any]) -> Decision | None:
        """Take one record. If a `period` is set and this record ends one, decide it and return the decision.

        A bad record raises RecordError and changes nothing. After a SimulatorError the record is kept, and the failed
        period merges into the next.
        """
        if not hasattr(record, "get"):  # a pandas row is no Mapping, but will do
            raise RecordError("unparsable", f"observe takes one record, as a dict of its fields; got {record!r:.60}")
        problem = self._tracker.problem
        observation = problem.parser.parse(record)
        if problem.config.stream.key is not None and observation.twin != self._tracker.name:
            if self._named or self._tracker.observations:
                mine = f'"{observation.twin}", and this twin is "{self._tracker.name}"'
                raise RecordError("missing_key", f"the record is for {mine}. Keep a Twin for each, or use replay().")
            self._tracker = Tracker(problem, observation.twin)
        if self._tracker.offer(observation):
            return self._decide() if self._tracker.due else None
        try:
            return self._decide()
        finally:
            self._tracker.offer(observation)

    def decide(self) -> Decision:
        """End the open period and decide. With no new record, return the last decision and simulate nothing."""
        if self._last is None or self._tracker.undecided:
            return self._decide()
        return msgspec.json.decode(self._last, type=Decision)

    def _decide(self) -> Decision:
        try:
            outcome = solve(self._tracker.problem, self._tracker.job())
        except BaseException:
            self._tracker.skip()
            raise
        decision = self._tracker.settle(outcome)
        self._last = decision.to_json()
        return decision

    def snapshot(self) -> bytes:
        """Everything that `restore` needs, the open period included."""
        return state.pack(self._tracker.state() | {"last": self._last})

    def restore(self, snapshot: bytes) -> None:
        """Continue exactly where the snapshot was taken. A StateError changes nothing."""
        if not isinstance(snapshot, bytes | bytearray | memoryview):
            raise StateError(
                f"restore takes the bytes that snapshot() gave; got {snapshot!r:.60}. Read the file first."
            )
        saved = state.unpack(bytes(snapshot))
        if len(saved.get("twins", ())) == 1:
            (saved,) = saved["twins"]
        self._tracker.load(saved)
        self._last = saved.get("last")


def problem_from(simulator: Any, config: Mapping[str, Any]) -> Problem:
    """The problem for a simulator (an object, or a name as in a config) and the config's other keys."""
    if isinstance(simulator, str | os.PathLike) and os.fspath(simulator).endswith(".toml"):
        raise ConfigError(f"Twin: {simulator} is a config file, not a simulator. Use Twin.from_config.")
    named = isinstance(simulator, str)
    reference = simulator if named else getattr(simulator, "__name__", type(simulator).__name__)
    return Problem(validate({**config, "simulator": reference}, "Twin", Path.cwd()), None if named else simulator)
