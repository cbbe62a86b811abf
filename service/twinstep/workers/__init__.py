"""Where simulation runs: in this process, in worker processes, or on a Dask cluster."""

from twinstep.workers.base import Workers, WorkersAway
from twinstep.workers.opening import open_workers
from twinstep.workers.tasks import Solved

__all__ = ["Solved", "Workers", "WorkersAway", "open_workers"]
