"""How fast `drift` is raised, how often falsely, and when `misfit` is. Run: python -m benchmarks.input_warnings"""

import sys
from collections.abc import Callable

import numpy as np

from twinstep.config.inputs import DriftSettings, InputSettings
from twinstep.config.limits import LimitSettings
from twinstep.inputs.drift import Detector
from twinstep.inputs.model import InputModel

Source = Callable[[np.random.Generator, int], np.ndarray]


def autoregressive(correlation: float) -> Source:
    from scipy.signal import lfilter

    gain = np.sqrt(1 - correlation**2)
    return lambda rng, n: lfilter([gain], [1, -correlation], rng.normal(size=n + 100))[100:]


def draws(method: str, *args: float, plus: float = 0.0) -> Source:
    return lambda rng, n: getattr(rng, method)(*args, size=n) + plus


def intermittent(share: float) -> Source:
    return lambda rng, n: (rng.random(n) < share) * (1 + rng.poisson(5, n))


def rounded(source: Source) -> Source:
    return lambda rng, n: source(rng, n).round()


def weekly(level: float) -> Source:
    """The day of the week explains half of the variance."""
    days = np.array([0.8, 0.8, 0.9, 1.0, 1.3, 1.6, 0.6])
    return lambda rng, n: level + np.resize((days - days.mean()) / days.std(), n) + rng.normal(size=n)


def vector(width: int, first_mean: float = 0.0) -> Source:
    return lambda rng, n: rng.normal(size=(n, width)) + first_mean * (np.arange(width) == 0)


# The steady data, and the same after their mean has moved by one standard deviation.
SHIFTS: dict[str, tuple[Source, Source]] = {
    "normal": (draws("normal"), draws("normal", 1)),
    "exponential, mean doubles": (draws("exponential"), draws("exponential", 2)),
    "gamma(4), falls": (draws("gamma", 4), draws("gamma", 4, 0.5)),
    "lognormal(0, 1)": (draws("lognormal"), draws("lognormal", plus=2.16)),
    "Student's t, 3 degrees": (draws("standard_t", 3), draws("standard_t", 3, plus=3**0.5)),
    "uniform": (draws("uniform"), draws("uniform", plus=12**-0.5)),
    "Poisson(3)": (draws("poisson", 3), draws("poisson", 3 + 3**0.5)),
    "Bernoulli(0.1)": (draws("binomial", 1, 0.1), draws("binomial", 1, 0.4)),
    "counts, 70% zeros": (intermittent(0.3), intermittent(0.8)),
    "normal, rounded to its sd": (rounded(draws("normal")), rounded(draws("normal", 1))),
    "a weekly pattern": (weekly(0.0), weekly(2**0.5)),
    "one of 10 normal fields": (vector(10), vector(10, 1)),
    "one of 100 normal fields": (vector(100), vector(100, 1)),
    "autoregressive, 0.5": (autoregressive(0.5), lambda rng, n: autoregressive(0.5)(rng, n) + 1),
    "autoregressive, 0.8": (autoregressive(0.8), lambda rng, n: autoregressive(0.8)(rng, n) + 1),
}

FITS: list[tuple[str, str, Source]] = [
    ("normal", "normal", draws("normal")),
    ("normal", "Poisson(20)", draws("poisson", 20)),
    ("normal", "Student's t, 8 degrees", draws("standard_t", 8)),
    ("exponential", "exponential", draws("exponential")),
    ("exponential", "gamma(1.1)", draws("gamma", 1.1)),
    ("poisson", "Poisson(3)", draws("poisson", 3)),
    ("normal", "normal, rounded to its sd", rounded(draws("normal"))),
    ("normal", "a weekly pattern", weekly(0.0)),
    ("normal", "autoregressive, 0.2", autoregressive(0.2)),
    ("normal", "exponential", draws("exponential")),
    ("normal", "lognormal(0, 1)", draws("lognormal")),
    ("exponential", "gamma(3)", draws("gamma", 3)),
    ("exponential", "lognormal(0, 1.5)", draws("lognormal", 0, 1.5)),
    ("poisson", "negative binomial, variance 4 × mean", draws("negative_binomial", 3, 0.25)),
    ("normal", "autoregressive, 0.6", autoregressive(0.6)),
]


def alarms(values: np.ndarray) -> list[int]:
    """The number of rows taken at each alarm."""
    rows = values.reshape(len(values), -1).astype(float)
    detector = Detector(rows.shape[1], DriftSettings().false_alarm_every)
    found, taken = [], 0
    while taken < len(rows):
        count, change = detector.scan(rows[taken:])
        taken += count
        found += [taken] * (change is not None)
    return found


def delays(steady: Source, shifted: Source, before: int, runs: int, rng: np.random.Generator) -> np.ndarray:
    """Rows from the change to the next alarm, infinite if there is none in 400."""
    streams = (np.concatenate([steady(rng, before), shifted(rng, 400)]) for _ in range(runs))
    return np.array([min((at - before for at in alarms(each) if at > before), default=np.inf) for each in streams])


def misfit(family: str, values: np.ndarray) -> str | None:
    model = InputModel("input", InputSettings(family=family), DriftSettings(mode="off"), LimitSettings(), seed=0)
    model.add_many(values[:, None])
    return next((notice.message for notice in model.summarise().notices if notice.code == "misfit"), None)


def main(runs: int) -> None:
    rng = np.random.default_rng(0)
    print("| Data | False alarms in 10,000 | Median delay | Within 60, after 500 steady | After 100 steady |")
    print("|---|---|---|---|---|")
    for name, (steady, shifted) in SHIFTS.items():
        false = np.mean([len(alarms(steady(rng, 10_000))) for _ in range(runs)])
        late, early = (delays(steady, shifted, before, runs, rng) for before in (500, 100))
        print(
            f"| {name} | {false:.2f} | {np.median(late):.0f} | {np.mean(late <= 60):.0%} | {np.mean(early <= 60):.0%} |"
        )
    steady, shifted = SHIFTS["normal"]
    found = [np.array(alarms(np.concatenate([steady(rng, 10**6), shifted(rng, 400)]))) - 10**6 for _ in range(runs)]
    false, delay = np.mean([(at <= 0).sum() for at in found]), np.median([at[at > 0].min(initial=400) for at in found])
    print(f"\nA million normal values: {false:.2f} false alarms, and then a median delay of {delay:.0f}.")
    print("\n| Family | Data | `misfit` at 100 | At 1,000 | At 100,000 | Most often named |\n|---|---|---|---|---|---|")
    for family, name, source in FITS:
        found = [[misfit(family, source(rng, n)) for _ in range(runs // 2)] for n in (100, 1000, 100_000)]
        shares = " | ".join(f"{np.mean([message is not None for message in each]):.0%}" for each in found)
        named = [message.split("family = ")[1].split(" or ")[0].strip(".,") for message in found[1] if message]
        print(f"| `{family}` | {name} | {shares} | {max(sorted(named), key=named.count, default='')} |")


if __name__ == "__main__":
    main(4 if "--quick" in sys.argv else 200)
