"""The work that finds and measures valleys, in pieces small enough to spread over periods under a tight cap."""

from collections.abc import Callable
from contextlib import suppress
from math import sqrt

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.search.auto import screening, settling
from twinstep.search.auto.bench import Bench, ExhaustedError, race
from twinstep.search.auto.gauging import Audit, Gauge, gauge_more
from twinstep.search.auto.landmarks import Landmark, parameter_spreads
from twinstep.search.auto.memory import Memory
from twinstep.search.auto.valley import LONGEST_ARM, Valley

SETTLE = ["move", "gauge", "refine"]
LOOK_AROUND = ["scan", "screen", "follow", "choose"]
_FIRST_SCREENING = 32
_LARGEST_SCREENING = 512
_MOST_RIVALS = 4
_MOST_SCANS = 4
_SCAN_PRICE = 64


def finest_level(bench: Bench, memory: Memory) -> float:
    """Arms of this level reach about two standard deviations of the optimum's own uncertainty.

    Beside a pole or a kink, arms that long would blur the minimum.
    """
    share = 0.01 if memory.audit and memory.audit.contradicts else 1.0
    return share * 3 * max(1, bench.tolerance) * memory.data / bench.seen / bench.region.dimension


def _start(bench: Bench, memory: Memory) -> list[str]:
    """Screen before the first step, unless the cap is tight and gradients are to be had, which are worth more."""
    start = memory.best.z
    if bench.own_gradient and bench.portion < 4 * _FIRST_SCREENING:
        points = np.vstack([start, bench.region.from_cube(np.full((1, bench.region.variables), 0.5))])
        if bench.left >= 16 and not np.allclose(*points):
            start = points[race(bench, points, bench.left // 8)[0].argmin()]
        memory.best = Valley.at(start, LONGEST_ARM)
        return [*SETTLE, *LOOK_AROUND]
    size = min(_FIRST_SCREENING, bench.portion - 1)
    bench.need(size + 1)
    points, _ = screening.screen(bench, start[None], size, 1, most=3 if len(start) > 3 else 6)
    contenders = points if (points == start).all(axis=1).any() else np.vstack([points, start])
    if len(contenders) > 1 and bench.left >= 16 * len(contenders):
        points = contenders[np.argsort(race(bench, contenders, 8)[0], kind="stable")]
    memory.screened = size
    memory.best, memory.leads = Valley.at(points[0], _first_arm(bench, size)), list(points[1:])
    return [*SETTLE, "scan", "follow", "choose"]


def _first_arm(bench: Bench, screened: int) -> float:
    return min(LONGEST_ARM, 0.6 / max(1, screened) ** (1 / bench.region.dimension))


def _move(bench: Bench, memory: Memory) -> list[str]:
    arrived = settling.move(bench, memory.best, finest_level(bench, memory), hold=memory.starved)
    if not memory.best.quiet:
        memory.audit = None  # noise that shows at this scale smooths what the audit saw at a coarser one
    if not memory.best.tracked:
        memory.updated, memory.pins, memory.bias, memory.settled = Landmark.now(bench), None, None, False
    if not memory.best.level and memory.surveys:
        forget_gauge(bench, memory)
        return [] if "screen" in memory.tasks else ["screen"]
    if arrived and memory.best.noisy and memory.best.level and bench.left < bench.portion // 2:
        memory.best.scatter *= memory.settled
        memory.settled = memory.starved = True  # the cap, not the data, will limit the precision
    return [] if arrived else ["move"]


def _gauge(bench: Bench, memory: Memory) -> list[str]:
    """Measure the data's error, and again at each much finer scale, as a kink hides it from long arms."""
    best = memory.best
    if not best.level or 4 * bench.price > bench.portion:
        return []
    if memory.gauged_level:
        if (best.confirmed and not memory.audit) or best.level > memory.gauged_level / 50:
            return []
        forget_gauge(bench, memory)
    if memory.starved and not len(memory.gauge.shifts):  # narrow draws need more runs
        memory.gauge.spread = max(memory.gauge.spread, 1.0)
    if not gauge_more(bench, best, memory.gauge, best.error if memory.starved else 0.0):
        if 16 * memory.gauge.runs * bench.price > bench.left and memory.gauge.runs > 16:
            memory.settled = memory.starved = True  # it will take periods, and the decision must not wait for it
        return ["gauge"]
    memory.gauged_level, memory.spreads = best.level, parameter_spreads(bench)
    memory.surveyed, memory.surveys = Landmark.now(bench), memory.surveys + 1
    if not best.quiet or Audit.price(bench) > bench.portion:
        memory.audit = None
        return []
    memory.audit = Audit([], [], bench.seen)
    return ["audit"]


def _audit(bench: Bench, memory: Memory) -> list[str]:
    return [] if memory.audit is None or memory.audit.extend(bench, memory.best) else ["audit"]


def forget_gauge(bench: Bench, memory: Memory) -> None:
    runs, spread = max(1, memory.gauge.runs // 2), min(memory.gauge.spread, max(1, sqrt(bench.seen / 100)))
    memory.gauge = Gauge.empty(bench.region.dimension, runs, spread)
    memory.gauged_level, memory.pins, memory.pins_failed = 0.0, None, False


def price_data(bench: Bench, memory: Memory) -> None:
    if len(memory.gauge.shifts):
        reading = memory.gauge.read(bench, memory.best)
        audit = memory.audit
        memory.data = (audit.regret(bench.seen) if audit and audit.contradicts else reading.regret) * bench.seen
        memory.shift_noise = 2 * memory.gauge.runs * reading.noise / (reading.regret or 1.0)


def _refine(bench: Bench, memory: Memory) -> list[str]:
    best = memory.best
    price_data(bench, memory)
    good_enough = memory.starved and (best.confirmed or best.blur > 0.2)
    if not good_enough and settling.refine(bench, best, finest_level(bench, memory)):
        best.scatter = 1.0
        return SETTLE
    # The gradient's response to θ was seen through chords of another length, or at another point.
    stale = not 1 / 6 < best.level / (memory.gauged_level or best.level or 1) < 6
    if best.level and stale and not (bench.own_gradient and best.confirmed):
        forget_gauge(bench, memory)
        return ["gauge", "refine"]
    best.scatter = sqrt(min(1.0, finest_level(bench, memory) / best.level / 3)) if best.level else 1.0
    best.moves, memory.settled, memory.priced_at = 0, bool(best.level), 0
    return []


def _scan(bench: Bench, memory: Memory) -> list[str]:
    """Try the whole range of the variables that the model may have wrong."""
    best = memory.best
    if not best.level:
        return []
    axes = bench.rng.permutation(_doubtful_axes(bench, memory))[: min(_MOST_SCANS, bench.portion // _SCAN_PRICE)]
    runs = max(1, min(8, best.runs // 4, bench.portion // (_MOST_SCANS * _SCAN_PRICE)))
    bench.need(len(axes) * runs * _SCAN_PRICE)
    margin = finest_level(bench, memory) / 3 + best.tracked * 3 * best.error
    for axis in axes:
        if (found := screening.scan(bench, best, axis, runs, margin)) is not None:
            memory.best, memory.settled = found, False
            forget_gauge(bench, memory)
            return [*SETTLE, "scan"]
    return []


def _doubtful_axes(bench: Bench, memory: Memory) -> Ints:
    """All, if noise has kept the arms long. Otherwise those that seem not to matter, as a price far too high does."""
    best = memory.best
    if bench.portion < _SCAN_PRICE:
        return np.arange(0)
    if best.noisy and best.level > 8 * finest_level(bench, memory) and (best.walls or not bench.own_gradient):
        return np.arange(len(best.z))
    effects = best.hessian.diagonal() * LONGEST_ARM**2 / 2 + np.abs(best.gradient) * LONGEST_ARM
    slight = (0.1 + 2 * best.blur if bench.own_gradient else 2.0) * best.level
    return np.flatnonzero(effects < slight) if len(best.z) > 1 else np.arange(0)


def _screen(bench: Bench, memory: Memory) -> list[str]:
    """A cost that has shown one valley gets a brief look; one that keeps showing more, ever closer looks."""
    best, several = memory.best, bool(memory.rivals)
    size = _FIRST_SCREENING if several or len(best.z) <= 3 or not best.level else _FIRST_SCREENING // 4
    if several:
        size = min(_LARGEST_SCREENING, 2 * max(size, memory.screened * memory.discovered))
    runs = max(1, min(16 if several else 4, best.runs // 4, bench.portion // (size + 1)))
    size = max(1, min(size, bench.portion // runs - 1))
    bench.need((size + 1) * runs)
    points, _ = screening.screen(bench, best.z[None], size, runs, most=8 if several else 4 if len(best.z) <= 3 else 2)
    memory.screened, memory.discovered = size, False
    if not (points[0] == best.z).all() and not best.level:
        memory.gauged_level = 0.0
        memory.best = Valley.at(points[0], _first_arm(bench, size))
        return SETTLE
    memory.leads += [point for point in points if not (point == best.z).all()]
    return []


def _follow(bench: Bench, memory: Memory) -> list[str]:
    """Descend from each lead that a ridge parts from the nearest known valley, or that lies below its bottom."""
    if memory.trials:
        _descend_trial(bench, memory)
    elif memory.leads:
        lead = memory.leads[0]
        nearest = _nearest_valley(memory, lead)
        runs = min(32 if memory.rivals else 8, memory.best.runs)
        if screening.leads_elsewhere(bench, nearest.z, lead, runs, nearest.level):
            memory.trials.append(Valley.at(lead, _first_arm(bench, memory.screened) / 2))
        del memory.leads[0]
    else:
        return []
    return ["follow"]


def _descend_trial(bench: Bench, memory: Memory) -> None:
    trial, best = memory.trials[0], memory.best
    if not settling.move(bench, trial, finest_level(bench, memory)):
        return
    known = any(_same_valley(trial, other) for other in (best, *memory.rivals))
    hopeless = trial.confirmed and trial.cost - best.cost > 20 * trial.level * len(trial.z)
    if not known and not hopeless and settling.refine(bench, trial, max(finest_level(bench, memory), best.level)):
        return
    nearest = _nearest_valley(memory, trial.z)
    if not known and np.linalg.norm(nearest.z - trial.z) < _first_arm(bench, memory.screened) / 2:
        with suppress(ExhaustedError):  # in a long, bent valley two descents can stop a little apart
            margin = max(finest_level(bench, memory), trial.level)
            known = not screening.leads_elsewhere(bench, nearest.z, trial.z, min(32, best.runs), margin)
    del memory.trials[0]
    if not known and trial.level:
        memory.discovered |= not trial.familiar
        trial.moves, trial.familiar = 0, True
        memory.rivals.append(trial)


def _nearest_valley(memory: Memory, z: Floats) -> Valley:
    return min((memory.best, *memory.rivals), key=lambda valley: float(((valley.z - z) ** 2).sum()))


def _same_valley(trial: Valley, other: Valley) -> bool:
    """Each bottom lies within the other's arms."""
    gap = trial.z - other.z
    if gap @ trial.hessian @ gap / 2 > trial.level:
        return False
    return bool(gap @ other.hessian @ gap / 2 <= 4 * max(trial.level, other.level))


def _choose(bench: Bench, memory: Memory) -> list[str]:
    valleys = [memory.best, *memory.rivals][: max(1, bench.portion // 2)]
    if len(valleys) == 1:
        memory.losses, memory.contested, memory.compared_at = np.empty(0), False, bench.seen
        return []
    indifference = 0.2 * max(memory.data / bench.seen, memory.best.error)
    choice = screening.choose(bench, np.array([valley.z for valley in valleys]), indifference)
    memory.best, *memory.rivals = (valleys[index] for index in choice.ranking[: _MOST_RIVALS + 1])
    memory.losses, memory.contested, memory.compared_at = choice.losses, choice.contested, bench.seen
    again = memory.discovered and memory.screened < min(_LARGEST_SCREENING, bench.portion // 16)
    if choice.ranking[0] == 0:
        return LOOK_AROUND if again else []
    valleys[0].tracked, valleys[0].familiar = False, True
    forget_gauge(bench, memory)
    memory.updated, memory.pins, memory.bias, memory.settled = Landmark.now(bench), None, None, False
    return [*SETTLE, *(LOOK_AROUND if again else [])]


TASKS: dict[str, Callable[[Bench, Memory], list[str]]] = {
    "start": _start,
    "move": _move,
    "gauge": _gauge,
    "audit": _audit,
    "refine": _refine,
    "scan": _scan,
    "screen": _screen,
    "follow": _follow,
    "choose": _choose,
}
"""Each does one piece of work and returns the tasks that take its place."""
