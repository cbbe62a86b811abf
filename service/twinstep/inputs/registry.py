"""Which class serves each value of `family`."""

from difflib import get_close_matches
from functools import cache
from importlib import import_module

from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import Family

FAMILIES = {
    "bernoulli": "bernoulli:Bernoulli",
    "categorical": "categorical:Categorical",
    "empirical": "empirical:Empirical",
    "exponential": "exponential:Exponential",
    "gamma": "gamma:Gamma",
    "grid": "grid:Grid",
    "lognormal": "lognormal:Lognormal",
    "multivariate-normal": "multivariate_normal:MultivariateNormal",
    "normal": "normal:Normal",
    "poisson": "poisson:Poisson",
}
_SHARED_KEYS = ("family", "field", "size", "gaps", "bounds", "misfit", "depends")


@cache
def family_class(family: str) -> type[Family]:
    if family in FAMILIES:
        place = FAMILIES[family]
    elif ":" in family:
        place = "scipy_stats:ScipyFamily" if family.startswith("scipy:") else "custom:CustomFamily"
    else:
        nearest = get_close_matches(family.lower(), FAMILIES, n=1)
        remedy = f'Did you mean "{nearest[0]}"?' if nearest else 'If in doubt, use "empirical"'
        raise ValueError(f'must be one of {", ".join(FAMILIES)}, "scipy:NAME" or "file.py:Class". {remedy}')
    module, name = place.split(":")
    return getattr(import_module(f"twinstep.inputs.families.{module}"), name)


def check_settings(settings: InputSettings) -> None:
    """Refuse keys and parameter names that the family would ignore."""
    family = family_class(settings.family)
    for key in sorted(settings.model_fields_set.difference(_SHARED_KEYS, family.keys)):
        if getattr(settings, key) != InputSettings.model_fields[key].get_default(call_default_factory=True):
            users = [name for name in FAMILIES if key in family_class(name).keys] or ["file.py:Class"]
            raise ValueError(
                f'must not have {key} with family "{settings.family}". Remove it, or use {" or ".join(users)}'
            )
    names = family.names(settings)
    priors = ("weights",) if settings.candidates else family.priors
    for key, known in (("bounds", names), ("fixed", names), ("candidates", names), ("prior", priors)):
        for name in getattr(settings, key):
            if known is not None and name not in known:
                raise ValueError(
                    f'must not have {key}.{name} with family "{settings.family}". Use one of: {", ".join(known)}'
                )
    family.check(settings)
