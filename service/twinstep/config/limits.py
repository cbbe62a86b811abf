"""The `[limits]` section: caps that keep a bad stream from exhausting memory."""

from pydantic import PositiveInt

from twinstep.config.base import Section


class LimitSettings(Section):
    """Each default lies well above real use. A record that breaks one is rejected."""

    record_bytes: PositiveInt = 262_144
    """The largest record, in bytes."""
    nesting: PositiveInt = 32
    """The deepest nesting of a JSON record."""
    name_length: PositiveInt = 256
    """The longest twin name, category or period label, in characters."""
    twins: PositiveInt = 100_000
    """The most twins in one process."""
    categories: PositiveInt = 1_000
    """The most distinct values of a categorical input."""
    snapshot_bytes: PositiveInt = 16_000_000
    """The largest snapshot of one twin, in bytes. In the daemon, a twin beyond it stands still and loses nothing."""
