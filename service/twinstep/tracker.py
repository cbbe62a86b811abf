"""One twin's whole state, as a pure object that is fed records and hands out jobs.

| State | `offer` | Leaves by |
|---|---|---|
| open | takes the record, unless it belongs to the next period | the period's end |
| due | takes nothing | `settle(solve(job()))`, or `skip()` after a failure |
"""

from math import ceil, sqrt
from typing import Any, TypeVar

import numpy as np
from msgspec.structs import asdict

from twinstep import state
from twinstep.decision import Cost, Decision, Regret, plain
from twinstep.errors import RecordError, StateError
from twinstep.gaps import Gaps
from twinstep.history import History
from twinstep.inputs.base import Evidence
from twinstep.inputs.dependent import DependentInput
from twinstep.inputs.model import InputModel
from twinstep.periods import ByTime, open_periods
from twinstep.problem import Problem
from twinstep.records import CLOSE, MERGE, Columns, Observation, observed
from twinstep.search.job import Job, Outcome
from twinstep.simulation.streams import stream_key
from twinstep.times import SECOND, format_time

_Figures = TypeVar("_Figures", Cost, Regret)


class Tracker:
    def __init__(self, problem: Problem, name: str) -> None:
        config = problem.config
        self.problem = problem
        self.name = name
        self.due = False
        self.period = 0
        """How many decisions it has made."""
        self.observations = 0
        self.x = problem.start
        self.periods = open_periods(config)
        self.inputs = {each: _input_model(problem, name, each) for each in config.inputs}
        self._gaps = Gaps()
        self._gap_inputs = [each for each, settings in config.inputs.items() if settings.gaps]
        self._label_inputs = [(i, each) for i, each in enumerate(config.inputs) if problem.supports[each].labels]
        self._dependent = tuple(model for model in self.inputs.values() if isinstance(model, DependentInput))
        self._history = History(config.stream, self.x) if self._dependent else None
        self._dropped = 0
        """Records from before the last change point."""
        self._seen_before = 0
        self._decided_at = 0
        self._memory: dict[str, Any] = {}

    @property
    def undecided(self) -> int:
        """Records taken since the last decision."""
        return self.observations - self._decided_at

    @property
    def late(self) -> int:
        """Records since it was made or loaded that came too late for their own period or gap."""
        return max(self.periods.late, self._gaps.late)

    @property
    def period_end(self) -> float | None:
        """When the open period's window ends, in seconds since 1970; None if it is empty or not defined by time."""
        end = self.periods.end if isinstance(self.periods, ByTime) and self.periods.size else None
        return None if end is None else end / SECOND

    def offer(self, observation: Observation) -> bool:
        """Take a record, or return False because a period must be decided first. A RecordError changes nothing."""
        if self.due:
            return False
        if observation.control == CLOSE:
            self.due = self.undecided > 0
            return True
        for index, name in self._label_inputs:
            if (labels := observation.values[index]) is not None:
                self.inputs[name].check(labels)
        may_close = observation.control != MERGE
        if may_close and self.periods.size and self.periods.ends_before(observation):
            self.due = True
            return False
        if self._history is not None:
            self._tie(observation, self._history)
        self.periods.take(observation)
        self.observations += 1
        for model, value in zip(self.inputs.values(), observation.values, strict=True):
            if value is not None:
                model.add(value)
        if self._gap_inputs and observation.time is not None:
            for gap in self._gaps.take(observation.time):
                for name in self._gap_inputs:
                    if self.problem.supports[name].refusal((gap,)) is None:
                        self.inputs[name].add((gap,))
        self.due = may_close and self.periods.full
        return True

    def _tie(self, observation: Observation, history: History) -> None:
        """Tell the inputs that depend on the decision which one this record was made under."""
        x = history.in_force(observation)
        for model in self._dependent:
            model.admit(x)
        for model in self._dependent:
            model.x = x

    def has_room(self, columns: Columns) -> bool:
        """Whether its inputs can take every category in these rows."""
        try:
            for index, name in self._label_inputs:
                if (column := columns.values[index]) is not None:
                    self.inputs[name].check(*set(zip(*observed(column).T.tolist(), strict=True)))
        except RecordError:
            return False
        return True

    def offer_columns(self, columns: Columns, start: int) -> int:
        """Take rows from `start` until a period is due, exactly as `offer` would. Returns the first row not taken.

        With categories among them, ask `has_room` first.
        """
        while start < columns.size and not self.due:
            if self._history is None and (room := self.periods.room(columns, start)):
                self._take_rows(columns, start, start + room)
                start += room
            else:
                start += self.offer(columns.row(start))
        return start

    def _take_rows(self, columns: Columns, start: int, stop: int) -> None:
        self.periods.take_rows(columns, start, stop)
        self.observations += stop - start
        for model, column in zip(self.inputs.values(), columns.values, strict=True):
            if column is not None:
                model.add_many(observed(column[start:stop]))
        if self._gap_inputs and columns.times is not None:
            gaps = self._gaps.take_many(columns.times[start:stop])[:, None]
            for name in self._gap_inputs:
                self.inputs[name].add_many(gaps[self.problem.supports[name].accepts(gaps)])
        self.due = self.periods.full

    def job(self) -> Job:
        """End the open period, and describe the simulation that its decision needs."""
        self.due = True
        summaries = {name: model.summarise() for name, model in self.inputs.items()}
        relearnt = [summary.family.count for summary in summaries.values() if summary.restarted]
        if relearnt:
            self._dropped, self._seen_before = max(0, self.observations - ceil(min(relearnt))), 0
        seen = self.observations - self._dropped
        before, drift = min(seen, self._seen_before), self.problem.config.drift
        if drift.mode == "forget":  # earlier work fades with the data that it rested on
            seen = min(seen, ceil(max(summary.family.count for summary in summaries.values())))
            before = int(min(seen, before) * 0.5 ** (self.undecided / drift.half_life))
        key = stream_key(self.problem.config.seed, self.name)
        return Job(self.name, key, self.period + 1, seen, before, summaries, self.x, self._memory)

    def settle(self, outcome: Outcome) -> Decision:
        """Adopt the outcome of `job()`, and open the next period."""
        step = outcome.x - self.x
        time = self.periods.latest
        self.period += 1
        self.x, self._memory, self._seen_before = outcome.x, outcome.memory, outcome.seen
        self._decided_at = self.observations
        if self._history is not None:
            window_end = self.periods.end if isinstance(self.periods, ByTime) else None
            self._history.add(self.x, window_end or (None if time is None else time + 1))
        for model in self.inputs.values():
            model.acknowledge()
        self.skip()
        return Decision(
            twin=self.name,
            period=self.period,
            time=None if time is None else format_time(time),
            observations=self.observations,
            x=_plain_values(self.problem.layout.named(self.x)),
            moved=sqrt(float((step * step).sum())),
            theta={name: params and _plain_values(params) for name, params in outcome.theta.items()},
            cost=_plain_figures(outcome.cost),
            regret=_plain_figures(outcome.regret),
            effort=outcome.effort,
            warnings=list(outcome.notices),
        )

    def skip(self) -> None:
        """Open the next period with no decision for this one. Its data stay."""
        self.periods.close()
        self.due = False

    def snapshot(self) -> bytes:
        return state.pack(self.state())

    def restore(self, snapshot: bytes) -> None:
        self.load(state.unpack(snapshot))

    def state(self) -> dict[str, Any]:
        return {
            "twin": self.name,
            "key_field": self.problem.config.stream.key,
            "due": self.due,
            "period": self.period,
            "observations": self.observations,
            "dropped": self._dropped,
            "seen_before": self._seen_before,
            "decided_at": self._decided_at,
            "open": self.periods.state(),
            "gaps": self._gaps.state(),
            "inputs": {name: {"model": m.signature(), "data": m.state()} for name, m in self.inputs.items()},
            "x": self.problem.layout.named(self.x),
            "search": {"fingerprint": self.problem.fingerprint, "memory": self._memory},
        } | ({} if self._history is None else {"history": self._history.state()})

    def load(self, saved: dict[str, Any]) -> None:
        """Become the saved twin. A StateError changes nothing."""
        if "twin" not in saved:
            raise StateError("the snapshot holds many twins, not one. Use it with replay --state.")
        twin = Tracker(self.problem, saved["twin"])
        if differences := twin._differences(saved):
            raise StateError(
                f'the saved data of twin "{twin.name}" do not fit the config: {"; ".join(differences)}. '
                "Undo the change, or reset the state and replay the history under the new config."
            )
        twin.due, twin.period, twin.observations = saved["due"], saved["period"], saved["observations"]
        twin._dropped, twin._decided_at = saved["dropped"], saved["decided_at"]
        twin.periods.load(saved["open"])
        twin._gaps = Gaps(**saved["gaps"])
        for name, each in saved["inputs"].items():
            twin.inputs[name].load(each["data"])
        twin._load_search(saved)
        if twin._history is not None:
            twin._history = History(self.problem.config.stream, twin.x, twin.period)
            if "history" in saved:
                twin._history.load(saved["history"])
        vars(self).update(vars(twin))

    def _load_search(self, saved: dict[str, Any]) -> None:
        """After a change to the cost or the bounds, the search starts over from the last decision."""
        layout = self.problem.layout
        values = layout.named(self.x)
        values |= {n: v for n, v in saved["x"].items() if n in values and np.shape(v) == np.shape(values[n])}
        self.x = layout.flat(values)
        if saved["search"]["fingerprint"] == self.problem.fingerprint:
            self._memory, self._seen_before = saved["search"]["memory"], saved["seen_before"]
        else:
            self.x = self.problem.feasible.project(self.x)

    def _differences(self, saved: dict[str, Any]) -> list[str]:
        found = []
        if saved["key_field"] != (key := self.problem.config.stream.key):
            found.append(f"stream.key was {saved['key_field']!r} and is now {key!r}")
        shapes = [[(n, np.shape(v)) for n, v in x.items()] for x in (saved["x"], self.problem.layout.named(self.x))]
        if "history" in saved and shapes[0] != shapes[1]:
            found.append(f"they depend on the decision, whose variables were {', '.join(saved['x'])} and have changed")
        for name, each in saved["inputs"].items():
            if name not in self.inputs:
                found.append(f"inputs.{name} is gone")
                continue
            was, now = each["model"], state.round_trip(self.inputs[name].signature())
            changed = [key for key in was | now if was.get(key) != now.get(key)]
            found += [f"inputs.{name}.{key} was {was.get(key)!r} and is now {now.get(key)!r}" for key in changed]
        return found


def _input_model(problem: Problem, twin: str, name: str) -> Evidence:
    config = problem.config
    if config.inputs[name].depends:
        return DependentInput(problem.dependences[name], config.inputs[name], config.drift, problem.start)
    seed = stream_key(config.seed, twin, name)[0]
    return InputModel(name, config.inputs[name], config.drift, config.limits, seed, config.base, len(config.inputs))


def _plain_figures(figures: _Figures) -> _Figures:
    return type(figures)(**_plain_values(asdict(figures)))


def _plain_values(values: dict[str, Any]) -> dict[str, Any]:
    return {k: plain(v) if isinstance(v, np.ndarray | np.generic) else v for k, v in values.items()}
