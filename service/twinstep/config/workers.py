"""The `[workers]` section."""

from pydantic import Field, NonNegativeInt, PositiveInt

from twinstep.config.base import Duration, Section


class WorkerSettings(Section):
    """Where simulation runs. None of these keys changes a decision."""

    count: PositiveInt | None = None
    """Worker processes; `--workers` overrides it. The default is the cores that the container may use."""
    timeout: Duration = 3600.0
    """A worker that finishes no replication for this long counts as hung, and is replaced. A period may take longer."""
    retries: NonNegativeInt = 2
    """How often work is tried again after its worker crashed, was killed or hung."""
    scheduler: str | None = None
    """A Dask scheduler's address, such as "tcp://10.0.0.5:8786". Replications then run on its workers."""
    files: list[str] = Field(default_factory=list)
    """Dask: data files to send along with the simulator's code, as patterns from the config file, like "maps/*.csv"."""
