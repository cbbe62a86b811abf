"""Streams drawn from a config's true parameters. Replayed, a stream of K periods gives each twin K decisions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from heapq import merge
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from twinstep.arrays import Array, Ints
from twinstep.errors import ConfigError
from twinstep.inputs.base import Fit
from twinstep.inputs.dependence import fits_at
from twinstep.inputs.model import given
from twinstep.problem import Problem
from twinstep.records import DEFAULT_TWIN, Columns
from twinstep.search.solve import solve
from twinstep.simulation.contract import Fits
from twinstep.simulation.streams import Lane, stream_key
from twinstep.times import DAY, LATEST, SECOND, format_time, parse_time, window_end
from twinstep.tracker import Tracker

_MOST_RECORDS = 10_000_000
_GAPS_AT_ONCE = 1024


def true_fits(problem: Problem) -> dict[str, Fit]:
    """Each input's true distribution, in the config's order."""
    config = problem.config
    for table, names in (("inputs", config.truth.inputs), ("share", config.truth.share)):
        for name in names.keys() - config.inputs.keys():
            known = ", ".join(config.inputs)
            raise ConfigError(f"{config.origin}: truth.{table}.{name} must name an input. The inputs are: {known}.")
    fits: dict[str, Fit] = {}
    for name, settings in config.inputs.items():
        params = dict(config.truth.inputs.get(name, {}))
        family = params.pop("family", None)
        try:
            if settings.depends:
                fits[name] = problem.dependences[name].given(params, problem.start)
            else:
                fits[name] = given(settings, params, config.base, family)
        except ValueError as error:
            remedy = f"Give the true parameters under [truth.inputs.{name}], to draw a stream from."
            raise ConfigError(f"{config.origin}: truth.inputs.{name}: {str(error).rstrip('.')}. {remedy}") from None
    return fits


@dataclass(frozen=True)
class Batch:
    """One twin's records for one period. `values` holds (n, k) for each input, and `observed` a mask of shape (n,)."""

    twin: str
    period: int
    size: int
    times: Ints | None
    values: Mapping[str, Array]
    observed: Mapping[str, Array]

    def columns(self, problem: Problem) -> Columns:
        """For `Tracker.offer_columns`, where no input is made of labels."""
        config = problem.config
        values = [
            np.where(self.observed[name][:, None], self.values[name], np.nan) if name in self.values else None
            for name in config.inputs
        ]
        labels = np.full(self.size, str(self.period)) if config.period and config.period.field else None
        return Columns(self.twin, self.size, self.times, labels, values)

    def records(self, problem: Problem) -> Iterator[dict[str, Any]]:
        config = problem.config
        common: dict[str, Any] = {}
        if config.period and config.period.field:
            common[config.period.field] = self.period
        if config.stream.key:
            common[config.stream.key] = self.twin
        inputs = [(config.inputs[name].columns(name), rows, self.observed[name]) for name, rows in self.values.items()]
        for row in range(self.size):
            record = dict(common)
            if config.stream.time and self.times is not None:
                record[config.stream.time] = format_time(int(self.times[row]))
            for fields, rows, observed in inputs:
                if observed[row]:
                    record.update(zip(fields, rows[row].tolist(), strict=True))
            yield record


class World:
    """The source of one twin's records. Different seeds give independent streams."""

    def __init__(self, problem: Problem, seed: int, twin: str = DEFAULT_TWIN) -> None:
        self.fits = true_fits(problem)
        self._config = problem.config
        if self._config.stream.delay:
            rule = "stream.delay must be unset for a synthetic stream, whose decisions hold at once"
            raise ConfigError(f"{self._config.origin}: {rule}. Remove it.")
        self.twin = twin
        self._period = 0
        self._zone = ZoneInfo(self._config.stream.timezone)
        self._clock = parse_time(self._config.truth.start, self._zone)
        self._gaps = next((name for name, settings in self._config.inputs.items() if settings.gaps), None)
        self._ahead = np.empty(0, dtype=np.int64)
        key = stream_key(seed, twin, "truth")
        self._schedule, self._sharing, *generators = (Lane(key, 0, lane).seat(0) for lane in range(len(self.fits) + 2))
        self._generators = dict(zip(self.fits, generators, strict=True))

    def next_period(self, fits: Fits | None = None) -> Batch:
        """`fits` stands in for the truth during this period, as when the data depend on the decision."""
        fits = fits or self.fits
        self._period += 1
        size, times = self._timetable(fits)
        values = {name: self._draw(name, fit, size) for name, fit in fits.items() if not self._config.inputs[name].gaps}
        return Batch(self.twin, self._period, size, times, values, self._observed(list(values), size))

    def _draw(self, name: str, fit: Fit, size: int) -> Array:
        rows = fit.sample(self._generators[name], size).reshape(size, -1)
        fields = self._config.inputs[name].columns(name)
        if rows.shape[1] != len(fields):
            raise self._error(
                f"truth.inputs.{name} must have one entry for each of {len(fields)} fields", rows.shape[1]
            )
        return rows

    def _observed(self, names: list[str], size: int) -> dict[str, Array]:
        shares = self._config.truth.share
        observed = {name: self._sharing.random(size) < shares.get(name, 1.0) for name in names}
        if names and self._config.stream.time is None:  # a record with nothing in it would be refused
            observed[max(names, key=lambda name: shares.get(name, 1.0))] |= ~np.any(list(observed.values()), axis=0)
        return observed

    def _timetable(self, fits: Fits) -> tuple[int, Ints | None]:
        """The period's size and its event times."""
        rule, stream = self._config.period, self._config.stream
        window = max(1, round(rule.every * SECOND)) if rule and rule.every else None
        if self._gaps is not None and window is not None:
            times = self._arrivals_in_window(self._gaps, fits, window)
            return len(times), times
        size = rule.count if rule and rule.count else self._size()
        if stream.time is None:
            return size, None
        if rule and rule.field == stream.time:
            self._clock += DAY
            return size, np.full(size, self._clock - DAY)
        if self._gaps is not None:
            return size, self._arrivals(self._gaps, fits, size)
        start = self._clock
        self._clock = start + 60 * SECOND * size if window is None else window_end(start, window, self._zone)
        spacing = (self._clock - start) // size
        return size, start + np.arange(size) * (spacing - spacing % SECOND or spacing)

    def _size(self) -> int:
        truth = self._config.truth
        if self._period == 1 and truth.first is not None:
            return truth.first
        if isinstance(truth.records, list):
            size = int(self._schedule.integers(truth.records[0], truth.records[1], endpoint=True))
        else:
            size = int(self._schedule.geometric(1 / truth.records)) if truth.schedule == "geometric" else truth.records
        return size * self._period if truth.schedule == "growing" else size

    def _arrivals(self, name: str, fits: Fits, count: int) -> Ints:
        gaps = np.maximum(fits[name].sample(self._generators[name], count).ravel(), 0.0) * SECOND
        if not self._clock + gaps.sum() < LATEST:
            raise self._error(f"truth.inputs.{name} must keep the stream before the year 9999", fits[name].params)
        times = self._clock + np.cumsum(np.round(gaps).astype(np.int64))
        self._clock = int(times[-1])
        return times

    def _arrivals_in_window(self, name: str, fits: Fits, window: int) -> Ints:
        """Those in the next window that has any, since an empty window is no period."""
        parts = [self._ahead if len(self._ahead) else self._arrivals(name, fits, _GAPS_AT_ONCE)]
        end = window_end(int(parts[0][0]), window, self._zone)
        while parts[-1][-1] < end:
            if len(parts) * _GAPS_AT_ONCE > _MOST_RECORDS:
                raise self._error(
                    f"truth.inputs.{name} must give under {_MOST_RECORDS} records a period", fits[name].params
                )
            parts.append(self._arrivals(name, fits, _GAPS_AT_ONCE))
        times = np.concatenate(parts)
        times, self._ahead = np.split(times, [times.searchsorted(end)])
        if self._config.inputs[name].depends:  # the later ones must follow the next decision
            self._ahead, self._clock = self._ahead[:1], int(self._ahead[0])
        return times

    def _error(self, rule: str, value: object) -> ConfigError:
        return ConfigError(f"{self._config.origin}: {rule}; got {value}. Change its parameters.")


def stream(problem: Problem, periods: int, seed: int) -> Iterator[dict[str, Any]]:
    """Every twin's records, period by period, and within a period in the order of their times."""
    names = problem.config.truth.twins if problem.config.stream.key else [DEFAULT_TWIN]
    source = _closed_loop if any(each.depends for each in problem.config.inputs.values()) else _open_loop
    twins = [source(problem, World(problem, seed, name)) for name in dict.fromkeys(names)]
    for _ in range(periods):
        timed = [
            zip(range(batch.size) if batch.times is None else batch.times.tolist(), records, strict=True)
            for batch, records in map(next, twins)
        ]
        yield from (record for _, record in merge(*timed, key=lambda pair: pair[0]))


def _open_loop(problem: Problem, world: World) -> Iterator[tuple[Batch, Iterable[dict[str, Any]]]]:
    while True:
        batch = world.next_period()
        yield batch, batch.records(problem)


def _closed_loop(problem: Problem, world: World) -> Iterator[tuple[Batch, Iterable[dict[str, Any]]]]:
    """Data that depend on the decision: run the config's policy, and draw each period under its last decision."""
    tracker, field = Tracker(problem, world.twin), problem.config.stream.decision
    while True:
        in_force: dict[str, Any] = dict(zip(problem.parser.applied_fields, tracker.x.tolist(), strict=False))
        in_force |= {} if field is None else {field: tracker.period}
        batch = world.next_period(fits_at(problem.dependences, world.fits, tracker.x))
        records = [record | in_force for record in batch.records(problem)]
        yield batch, records
        for record in records:
            tracker.offer(problem.parser.parse(record))
        tracker.settle(solve(problem, tracker.job()))
