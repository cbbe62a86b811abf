"""The errors that twinstep raises on purpose. Each message names the place, the cause and the remedy."""


class TwinstepError(Exception):
    """A failure that its message explains in full, so the command line shows no traceback."""

    exit_status = 1


class ConfigError(TwinstepError):
    """The config or an argument is wrong."""

    exit_status = 2


class FitError(ConfigError):
    """A user's own family failed on one twin's data, which leaves the other twins unharmed."""


class FileError(TwinstepError):
    """A file cannot be read or written as asked."""

    exit_status = 2


class StateError(TwinstepError):
    """A snapshot is damaged, is of a newer format, or does not match the config."""

    exit_status = 2


class SimulatorError(TwinstepError):
    """The simulator raised, or returned something that is not a finite cost."""


class RecordError(TwinstepError):
    """A record was refused and changed nothing.

    `reason` is one of a few fixed words, fit for a metric's label: unparsable, not_finite, out_of_support,
    bad_time, missing_key, no_data, unknown_decision, limit.
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message
