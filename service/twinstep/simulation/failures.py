"""The report for a replication that went wrong."""

import traceback

import numpy as np

from twinstep.arrays import Floats
from twinstep.errors import SimulatorError
from twinstep.simulation.contract import Fits
from twinstep.simulation.layout import Layout

NOT_FINITE = "is not finite. Return a large finite penalty, or narrow the bounds"


def failure(
    what: str, layout: Layout, x: Floats | None, fits: Fits, cause: BaseException | None = None
) -> SimulatorError:
    """The traceback goes into the message as text, so that it survives the trip from a worker."""
    with np.printoptions(threshold=20, legacy="1.25"):
        theta = {name: fit.params for name, fit in fits.items()}
        point = "" if x is None else f"\n  x = {layout.named(x)}"
        message = f"the simulator {what}{point}\n  theta = {theta}"
    if cause is not None:
        own_frames = cause.__traceback__.tb_next if cause.__traceback__ else None
        message += "\n" + "".join(traceback.format_exception(type(cause), cause, own_frames)).rstrip()
    return SimulatorError(message)
