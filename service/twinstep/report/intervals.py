"""90% intervals for an input's parameters, from the estimates and the number of observations."""

from collections.abc import Mapping

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.inputs import InputSettings

Z = 1.6448536269514722
Interval = tuple[Floats, Floats]

_WITH_FORMULAS = ("exponential", "poisson", "normal", "multivariate-normal", "lognormal", "gamma", "bernoulli")
_SHARES = ("categorical", "grid")
_BY_PARAMETERS = {
    frozenset({"mean", "sd"}): "empirical",  # or normal: the mean's interval suits both
    frozenset({"mu", "sigma"}): "lognormal",
    frozenset({"shape", "scale"}): "gamma",
    frozenset({"p"}): "bernoulli",
    frozenset({"probabilities"}): "grid",
}


def needs_draws(settings: InputSettings) -> bool:
    """Whether some interval of this input has no formula, and so must come from its posterior."""
    return formula_family(settings) not in (*_WITH_FORMULAS, *_SHARES)


def formula_family(settings: InputSettings) -> str | None:
    """The family, unless a setting makes its textbook intervals wrong."""
    if settings.family in _SHARES:
        return settings.family
    special = settings.prior or settings.candidates or settings.fixed or settings.depends or settings.block > 1
    return None if special else settings.family


def likely_family(parameters: set[str]) -> str | None:
    """For decisions without their config. A lone mean may be an exponential's or a Poisson's."""
    return _BY_PARAMETERS.get(frozenset(parameters))


def interval(family: str | None, parameter: str, values: Mapping[str, Floats], count: Floats) -> Interval | None:
    """`values` has one field's estimates by parameter, each in the shape of `count`."""
    from scipy.special import gammaincinv, polygamma

    value, count = values[parameter], np.where(count > 1, count, np.nan)
    match family, parameter:
        case ("normal" | "multivariate-normal" | "empirical", "mean") if "sd" in values:
            return _of_mean(value, values["sd"], count)
        case ("lognormal", "mu") if "sigma" in values:
            return _of_mean(value, values["sigma"], count)
        case ("normal" | "multivariate-normal", "sd") | ("lognormal", "sigma"):
            low, high = (value * np.sqrt(count / 2 / gammaincinv((count - 1) / 2, level)) for level in (0.95, 0.05))
            return low, high
        case "exponential", "mean":
            return value * count / gammaincinv(count, 0.95), value * count / gammaincinv(count, 0.05)
        case "poisson", "mean":
            total = value * count + 0.5
            return np.minimum(value, gammaincinv(total, 0.05) / count), gammaincinv(total, 0.95) / count
        case ("bernoulli", "p") | ("categorical" | "grid", "probabilities"):
            return _wilson(value, count)
        case ("gamma", "shape" | "scale") if "shape" in values:
            shape, trigamma = values["shape"], polygamma(1, values["shape"])
            variance = (1 / shape if parameter == "shape" else trigamma) / (count * (shape * trigamma - 1))
            return value * np.exp(-Z * np.sqrt(variance)), value * np.exp(Z * np.sqrt(variance))
    return None


def _of_mean(mean: Floats, sd: Floats, count: Floats) -> Interval:
    from scipy.special import stdtrit

    half = stdtrit(count - 1, 0.95) * sd / np.sqrt(count - 1)
    return mean - half, mean + half


def _wilson(share: Floats, count: Floats) -> Interval:
    pull = Z**2 / count
    middle, half = share + pull / 2, np.sqrt(pull * (share * (1 - share) + pull / 4))
    return (middle - half) / (1 + pull), (middle + half) / (1 + pull)
