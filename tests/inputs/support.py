from pathlib import Path

import numpy as np

from twinstep import state
from twinstep.config.inputs import DriftSettings, InputSettings
from twinstep.config.limits import LimitSettings
from twinstep.inputs.model import InputModel

HERE = Path(__file__).parent


def model(family, values=None, *, drift=None, limits=None, **settings):
    """A model that has taken in the values, if there are any."""
    built = InputModel(
        "input",
        InputSettings(family=family, **settings),
        DriftSettings(**drift or {}),
        LimitSettings(**limits or {}),
        seed=1,
        base=HERE,
    )
    if values is not None:
        feed(built, values)
    return built


def feed(built, values):
    values = np.asarray(values)
    built.add_many(values.reshape(len(values), -1))


def fitted(family, values, **settings):
    return model(family, values, **settings).summarise().fit


def posterior(family, values, draws=2000, **settings):
    """Each parameter's draws."""
    estimator, rng = model(family, values, **settings).summarise().family, np.random.default_rng(0)
    fits = [estimator.draw(rng).params for _ in range(draws)]
    return {name: np.array([params[name] for params in fits]) for name in fits[0]}


def warning(built, code):
    return next((notice.message for notice in built.summarise().notices if notice.code == code), None)


def saved(built):
    return state.pack(built.state())


class Laplace:
    """A user's own estimator."""

    support = (-1000, 1000)

    def __init__(self, stretch=1.0):
        self.stretch = stretch

    def fit(self, values, weights):
        centre = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
        return {"centre": centre, "spread": self.stretch * np.average(abs(values - centre), weights=weights)}

    def sample(self, params, rng, n):
        return rng.laplace(params["centre"], params["spread"], n)


class Broken(Laplace):
    def fit(self, values, weights):
        return {"centre": float("nan")}
