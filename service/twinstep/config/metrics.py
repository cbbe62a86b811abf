"""The [metrics] section: the daemon's HTTP port, and what it shows there."""

from pydantic import Field, field_validator

from twinstep.config.base import Duration, Section


class MetricsSettings(Section):
    """Where `serve` answers /metrics, /healthz and /readyz."""

    listen: str = "127.0.0.1:9464"
    """The address, as host:port. Use "0.0.0.0:9464" to let other machines in; port 0 takes any free port."""
    twins: int = Field(100, ge=0)
    """How many twins get series of their own. The rest are summed up in the series with an empty `twin`."""
    entries: int = Field(50, ge=0)
    """How many entries of a twin's decision get a series, and how many of each input's parameters."""
    stale_after: Duration | None = None
    """The age at which a decision counts as stale. Default: three of the twin's periods, and at least 5 minutes."""

    @field_validator("listen")
    @classmethod
    def _is_address(cls, listen: str) -> str:
        _, colon, port = listen.rpartition(":")
        if not (colon and port.isascii() and port.isdigit() and int(port) <= 65535):
            raise ValueError('must be host:port. Write it like "127.0.0.1:9464"')
        return listen

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]") or "127.0.0.1", int(port)
