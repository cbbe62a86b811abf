"""The hour that a clock repeats in autumn: a twin's times that step back within it are in its second pass."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta, timezone

import numpy as np

from twinstep.errors import RecordError
from twinstep.files.blocks import QUICK_FROM_ROWS, Block, as_list
from twinstep.files.times import TimeColumn
from twinstep.times import EPOCH, HOUR, MICROSECOND

_LEAST_STEP = timedelta(minutes=5)  # a smaller step back is a late record


def unfolded(blocks: Iterator[Block], time: TimeColumn, key: str | None) -> Iterator[Block]:
    latest: dict[str, datetime] = {}
    for block in blocks:
        if time.name in block.cells and (rows := _near_a_change(block, time)):
            cells = as_list(block.cells[time.name])
            twins = as_list(block.cells[key]) if key in block.cells else [None] * len(block)
            for row in rows:
                if wall := _repeated(cells[row], time):
                    moment = _in_its_pass(wall, latest.get(twin := str(twins[row])), time)
                    latest[twin] = moment
                    if moment.utcoffset() != time.zone.utcoffset(wall):
                        cells[row] = moment.isoformat()
                        block.cells[time.name] = cells
        yield block


def _near_a_change(block: Block, time: TimeColumn) -> list[int]:
    if len(block) < QUICK_FROM_ROWS:
        return list(range(len(block)))
    from twinstep.files import vectors

    micros, vouched = vectors.times(block.cells[time.name], time)
    hours = np.where(vouched, micros // HOUR, 0)
    changing = [hour for hour in np.unique(hours).tolist() if _changes_soon_after(hour, time)]
    return np.flatnonzero(np.isin(hours, changing) | ~vouched).tolist()


def _changes_soon_after(hour: int, time: TimeColumn) -> bool:
    with suppress(OverflowError):
        start, end = ((EPOCH + each * HOUR * MICROSECOND).astimezone(time.zone) for each in (hour, hour + 3))
        return start.utcoffset() != end.utcoffset()
    return False


def _repeated(cell: object, time: TimeColumn) -> datetime | None:
    """The cell's time, if it names no zone and the clock shows it twice."""
    with suppress(RecordError, ValueError, TypeError):
        wall = datetime.fromisoformat(time.clean(cell))
        if wall.tzinfo is None and _offset(wall, 0, time) > _offset(wall, 1, time):
            return wall
    return None


def _in_its_pass(wall: datetime, before: datetime | None, time: TimeColumn) -> datetime:
    first, second = (wall.replace(tzinfo=timezone(_offset(wall, fold, time))) for fold in (0, 1))
    return second if before is not None and first < before - _LEAST_STEP <= second else first


def _offset(wall: datetime, fold: int, time: TimeColumn) -> timedelta:
    return time.zone.utcoffset(wall.replace(fold=fold)) or timedelta()
