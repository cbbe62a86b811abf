"""One period of the self-tuning search: survey when the model is missing or in doubt, and otherwise track."""

from contextlib import suppress
from dataclasses import dataclass
from math import ceil

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.auto import survey, tracking
from twinstep.search.auto.bench import Bench, ExhaustedError
from twinstep.search.auto.gauging import Gauge
from twinstep.search.auto.landmarks import Landmark
from twinstep.search.auto.memory import Memory
from twinstep.search.auto.tracking import Bias, Pins, Verdict
from twinstep.search.auto.valley import Valley

_MOST_RESETTLES = 2
_MOST_BATCHES = 60


def first_memory(z: Floats, screen_first: bool) -> Memory:
    tasks = ["start"] if screen_first else [*survey.SETTLE, *survey.LOOK_AROUND]
    return Memory(Valley.at(z, 0.1), Gauge.empty(len(z)), tasks)


@dataclass
class Pilot:
    bench: Bench
    memory: Memory
    new_records: int
    enough: float = 0.0
    """A search error that is small enough whatever the data's."""
    income: int | None = None
    """Where what is not spent can be saved: what each period adds. Tracking leaves half of it to a waiting survey."""
    steps: int = 0
    projections: int = 0

    def __post_init__(self) -> None:
        self._now = Landmark.now(self.bench)
        self.costs: Floats = np.empty(0)
        """Those of the last batch."""

    @property
    def data(self) -> float:
        return self.memory.data / self.bench.seen

    @property
    def error(self) -> float:
        """The search's expected regret now."""
        memory = self.memory
        return memory.best.error + self.data * self._lag() + (memory.bias.regret if memory.bias else 0.0)

    @property
    def goal(self) -> float:
        # Where the data barely matter, the effort for each record still needs an end.
        price = self.memory.price / self.bench.seen
        data = max(self.data, price / (1000 if self.data > 1e-9 * price else 10))
        return max(self.bench.tolerance * data, self.enough, 1e-6 * self.memory.best.level)

    @property
    def treacherous(self) -> bool:
        """A kink or a pole is near, so even a small move of θ calls for a look."""
        return self.memory.audit is not None and self.memory.audit.contradicts

    @property
    def _outran_model(self) -> bool:
        return self.memory.best.travelled > 1.5

    def run(self, restarted: bool) -> bool:
        """False if the allowance ran out well short of the goal."""
        self._plan(restarted)
        for resettles in range(_MOST_RESETTLES + 1):
            self._survey()
            if not self.memory.settled:
                return not self.memory.tasks
            before, z = self.bench.lab.used, self.memory.best.z
            holds = self._track(insist=resettles == _MOST_RESETTLES)
            holds &= self.memory.best.confirmed or tracking.holds_up(self.bench, self.memory.best, z)
            self.memory.spent_tracking += self.bench.lab.used - before
            if holds:
                break
            self._resettle()
        self.memory.starved = self.error > 2 * self.goal and self.bench.left < 2 * self.bench.price
        return not self.memory.starved

    def follow(self, z: Floats) -> None:
        """Look into a point that has turned out better than the best so far."""
        if not self.memory.tasks:
            self.memory.trials, self.memory.tasks = [Valley.at(z, 0.05)], ["follow", "choose"]

    def _plan(self, restarted: bool) -> None:
        """Survey again when the data have tripled, θ has moved far, or two valleys are close."""
        memory, seen = self.memory, self.bench.seen
        if memory.surveyed is not None and memory.gauged_level:
            moves = memory.surveyed.distances(self._now, memory.spreads) * memory.surveyed.seen / seen
            far = len(moves) and (moves.mean() > 6 or moves.max() > 100)
            if restarted or (far and not memory.starved) or (seen >= 3 * memory.surveyed.seen and not memory.tasks):
                self._survey_all()
                if restarted or (far and not memory.starved):
                    self._resettle()
                return
        if not memory.tasks and not memory.settled:
            self._survey_all()
        elif memory.starved and (self._outran_model or (memory.best.blur > 0.3 and not memory.tasks)):
            memory.tasks = memory.tasks if memory.tasks[:1] == ["move"] else ["move", *memory.tasks]
        elif not memory.tasks and memory.contested and seen >= 1.25 * memory.compared_at:
            memory.trials, memory.rivals, memory.tasks = memory.rivals, [], ["follow", *survey.LOOK_AROUND]

    def _survey_all(self) -> None:
        memory = self.memory
        survey.forget_gauge(self.bench, memory)
        memory.bias = None
        memory.trials, memory.rivals = memory.trials + memory.rivals, []
        memory.tasks = [*survey.SETTLE, "follow", *survey.LOOK_AROUND]

    def _resettle(self) -> None:
        memory = self.memory
        memory.best.tracked = memory.settled = False
        memory.surprises, memory.pins = 0, None
        if memory.tasks[:1] != ["move"]:
            memory.tasks = [*survey.SETTLE, *memory.tasks]

    def _survey(self) -> None:
        memory, bench = self.memory, self.bench
        while memory.tasks:
            if self._tracking_comes_first():
                break
            before, z = bench.lab.used, memory.best.z
            try:
                memory.tasks[:1] = survey.TASKS[memory.tasks[0]](bench, memory)
            except ExhaustedError:
                if self.income is not None:
                    bench.stop_at = min(bench.stop_at, bench.lab.used + max(self.income // 2, bench.price))
                return
            finally:
                memory.spent_surveying += bench.lab.used - before
            self._count_step(z)

    def _tracking_comes_first(self) -> bool:
        """Under a tight cap the survey gets a small share, apart from the first gauge, which the estimate waits for."""
        memory = self.memory
        if not (memory.settled and memory.starved):
            return False
        if self._outran_model and memory.tasks[0] == "move":
            return memory.spent_surveying > 1.5 * memory.spent_tracking
        if not memory.surveys:
            return self.income is None and memory.spent_tracking < 6 * self.bench.portion
        return memory.spent_surveying > memory.spent_tracking / 6

    def _count_step(self, before: Floats) -> None:
        z = self.memory.best.z
        if not np.array_equal(z, before):
            self.steps += 1
            self.projections += bool(len(self.bench.region.normals(z)))

    def _lag(self) -> float:
        """How far θ has moved since the last update, in units of the data's error."""
        updated = self.memory.updated
        if updated is None:
            return 0.0
        # Until the first gauge is complete there is nothing to measure the moves by.
        moves = updated.distances(self._now, self.memory.spreads) if self.memory.surveys else np.empty(0)
        return max(self.bench.seen / updated.seen - 1, min(float(moves.mean()), 100.0) if len(moves) else 0.0)

    def _track(self, insist: bool) -> bool:
        """False if the model has stopped fitting what the simulator returns."""
        memory, bench, best = self.memory, self.bench, self.memory.best
        if not memory.priced_at / 1.2 < bench.seen < memory.priced_at * 1.2:
            survey.price_data(bench, memory)
            memory.price = best.noise_price(bench.region, max(self.bench.tolerance * self.data, best.error))
            memory.priced_at = bench.seen
        stale = self._lag() > max(0.25, 2 * self.bench.tolerance) or not best.tracked or self.treacherous
        if not stale and self.error <= self.goal and (memory.pins is None or best.error <= 0.75 * self.goal):
            return True
        with suppress(ExhaustedError):
            bench.need(bench.price)
            carried, z = self._catch_up(), best.z
            if carried and not tracking.advance(bench, best):
                return False
            self._count_step(z)
            return self._sample(at_least_once=not carried, insist=insist)
        return True

    def _catch_up(self) -> bool:
        """Account for θ's move since the last update. True if the pins have carried the gradient over."""
        memory, bench, best = self.memory, self.bench, self.memory.best
        lag, pins = self.data * self._lag(), memory.pins
        memory.updated, memory.pins = self._now, None
        if pins is None or memory.starved or pins.runs * bench.price > bench.left // 2:
            best.error += lag
            return False
        noise = pins.shift(bench, best)
        best.error += noise
        # Where the streams do not stay in step under another θ, pins only add noise.
        memory.pins_failed = noise > 2 * lag + self.goal
        memory.pins = None if memory.pins_failed else pins
        return True

    def _sample(self, at_least_once: bool, insist: bool) -> bool:
        memory, bench, best = self.memory, self.bench, self.memory.best
        for batch in range(_MOST_BATCHES):
            goal = self.goal * (0.75 if memory.pins else 1.0)
            if best.error <= goal and not (at_least_once and batch == 0):
                break
            if not bench.own_gradient and memory.bias is None:
                long_chords = best.level > survey.finest_level(bench, memory)
                memory.bias = Bias.unknown(len(best.z), share=0.2 if long_chords else 0.05)
            affordable = bench.left // bench.price
            runs = tracking.runs_for(best, memory.price, goal)
            runs = max(runs, best.runs // 16, 1 if len(best.residuals) >= 8 or not best.residuals.any() else 4)
            runs = max(runs, 2**batch // 32)  # should the price be too low, the batches still grow
            bench.need(bench.price)
            z = best.z
            runs = min(runs, ceil(affordable * (0.8 if memory.bias else 1)))
            verdict, self.costs = tracking.update(bench, best, runs, memory.price, memory.bias)
            self._count_step(z)
            memory.surprises = memory.surprises + 2 if verdict is Verdict.SURPRISE else max(0, memory.surprises - 1)
            if verdict is Verdict.LOST or (memory.surprises >= 4 and not insist):
                return False
            if memory.bias and memory.bias.correct(bench, best, 0.5 * max(goal, best.error)):
                gross, memory.bias, memory.pins = memory.bias.regret > 0.1 * self.data, None, None
                if gross and not insist and not memory.starved:  # those chords misled the Hessian and the gauge too
                    survey.forget_gauge(bench, memory)
                    return False
                tracking.advance(bench, best)
            if runs > 1:
                memory.price = best.noise_price(bench.region, max(goal, best.error))
        self._pin()
        return True

    def _pin(self) -> None:
        """Set pins where carrying the gradient over costs less than sampling it afresh in every period."""
        memory, bench = self.memory, self.bench
        if memory.pins is not None or memory.starved or not self.data or memory.pins_failed or self.treacherous:
            return
        top_up = memory.price / self.goal * min(self.new_records / bench.seen, 0.1)
        runs = 1 if memory.shift_noise < 0.02 else ceil(max(4, 4 * memory.shift_noise, min(256, top_up / 2)))
        pays = runs + 2 * top_up < top_up / bench.tolerance
        if pays and runs * bench.price <= min(bench.left, bench.portion // 4):
            memory.pins = Pins.set(bench, memory.best, runs)
