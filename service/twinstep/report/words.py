"""Numbers, times and lists as a reader would write them."""

from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo
from math import floor, isfinite, log10
from typing import Any

from twinstep.wording import counted

_SHOWN_VALUES = 8


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, and a power of ten only where zeros would be hard to count."""
    if value is None or not isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - floor(log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def percent(share: float) -> str:
    return "under 0.01%" if 0 < share < 1e-4 else f"{number(100 * share, 2)}%"


def listed(parts: Sequence[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def setting(x: Mapping[str, Any], digits: int = 4, most: int = _SHOWN_VALUES) -> str:
    """A decision in one line, such as "order = 40.1 and station = (1.3, 1.4)"."""
    parts, shown = list[str](), 0
    for name, value in x.items():
        if shown >= most:
            return listed([*parts, counted(len(x) - len(parts), "more variable")])
        if not isinstance(value, list):
            parts.append(f"{name} = {number(value, digits)}")
        elif len(value) <= most:
            texts = [number(each, digits) for each in value]
            parts.append(f"{name} = ({('; ' if any(',' in text for text in texts) else ', ').join(texts)})")
        else:
            parts.append(f"{name}, with {len(value):,} values from {number(min(value))} to {number(max(value))}")
        shown += min(len(value), most) if isinstance(value, list) else 1
    return listed(parts)


def moment(time: str | None, zone: tzinfo) -> datetime | None:
    """A decision's time on the zone's wall clock."""
    try:
        parsed = datetime.fromisoformat(time or "")
        return parsed.astimezone(zone).replace(tzinfo=None) if parsed.tzinfo else parsed
    except (ValueError, OverflowError):
        return None
