"""The fitted parameters as a simulator sees them. A change would reach only the later runs of one worker."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np


class _Parameters(dict[str, Any]):
    """Still a dict, so that it prints, copies and goes into JSON as one."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("params is shared by all runs and cannot be changed. Change a copy: dict(params).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def read_only(params: Mapping[str, Any]) -> Mapping[str, Any]:
    return _Parameters({name: _locked(value) for name, value in params.items()})


def _locked(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value
