"""The risk objectives, against closed forms and a direct search over the exact posterior."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

import twinstep
from twinstep import ConfigError, Twin
from twinstep.config.objective import ObjectiveSettings
from twinstep.search.risk.measures import risk, smooth_basis

RISKS = ["mean", "mean-variance", "var", "cvar"]
SD, RECORDS, WEIGHT = 4.0, 16, 0.5
SPREAD = SD / RECORDS**0.5
"""Of the posterior of a mean, under a flat prior."""
PREMIUM = {"mean": 0, "var": stats.norm.ppf(0.95), "cvar": stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05}


def twin_of(cost, risk, *, size=None, low=0, high=50, centre=10.0, **config):
    """The data have the mean `centre`, so θ is N(centre, SPREAD²) in each entry."""
    twin = Twin(
        cost,
        decision={"x": {"low": low, "high": high, "size": size}},
        inputs={"gain": {"family": "normal", "fixed": {"sd": SD}, "size": size, "misfit": False}},
        objective={"risk": risk, "weight": WEIGHT},
        **{"regret": {"enabled": False}, "drift": {"mode": "off"}, **config},
    )
    feed(twin, RECORDS, size, centre)
    return twin


def feed(twin, records, size=None, centre=10.0):
    fields = [f"gain_{index + 1}" for index in range(size)] if size else ["gain"]
    for row in range(records):
        values = np.broadcast_to(np.add(centre, (-1) ** row * SD), len(fields))
        twin.observe(dict(zip(fields, values.tolist(), strict=True)))


def best_x(risk):
    """For x²/2 - θx, whose spread over θ is SPREAD x."""
    return 10 / (1 + 2 * WEIGHT * SPREAD**2) if risk == "mean-variance" else 10 - PREMIUM[risk] * SPREAD


def noisy(x, inputs, rng):
    """A run's own noise is several times the spread over θ, and would swamp it if it were taken for risk."""
    return x["x"] ** 2 / 2 - x["x"] * (inputs["gain"].draw() + 2 * rng.standard_normal())


def with_slope(x, inputs, rng):
    gain = inputs["gain"].sample(1)[0]
    return np.sum(x["x"] ** 2 / 2 - x["x"] * gain), {"x": x["x"] - gain}


def codes(decision):
    return [warning.code for warning in decision.warnings]


@pytest.mark.parametrize("risk", RISKS)
def test_auto_finds_the_optimum_of_a_noisy_simulator_with_no_gradient(risk):
    decision = twin_of(noisy, risk, regret={"enabled": True}).decide()
    x = decision.x["x"]
    assert x == pytest.approx(best_x(risk), abs=0.45 * SPREAD)  # 3 standard errors of 800 runs
    assert codes(decision) == []
    assert decision.regret.estimate is None
    assert "plugin" in decision.regret.reason
    assert decision.cost.mean == pytest.approx(x**2 / 2 - 10 * x, abs=4 * decision.cost.se)


@pytest.mark.parametrize("name", ["mean-variance", "var", "cvar"])
@pytest.mark.parametrize("smooth", [True, False])
def test_noise_that_no_pairing_cancels_does_not_count_as_risk(name, smooth):
    rng = np.random.default_rng(0)
    theta = rng.standard_normal(20_000)
    runs = theta[None, :, None] + 2 * rng.standard_normal((1, len(theta), 8))
    basis = smooth_basis(theta[:, None] if smooth else np.empty((len(theta), 0)))
    found = risk(ObjectiveSettings(risk=name), runs, basis)
    assert found == pytest.approx(PREMIUM.get(name, 1), rel=0.04)  # taken as it is, it would be 22% or 50% too high


def test_a_maximum_hedges_against_low_outputs():
    twin = twin_of(lambda x, inputs, rng: -noisy(x, inputs, rng), "cvar", goal="maximize")
    assert twin.decide().x["x"] == pytest.approx(best_x("cvar"), abs=0.45 * SPREAD)


def test_many_variables_follow_the_simulators_gradient():
    decision = twin_of(with_slope, "cvar", size=6).decide()
    assert np.mean(decision.x["x"]) == pytest.approx(10 - PREMIUM["cvar"] * SPREAD / 6**0.5, abs=0.2)
    assert np.std(decision.x["x"]) < 0.3


@pytest.mark.parametrize(
    ("constraint", "slack"),
    [
        ({"kind": "simplex"}, lambda x: -abs(x.sum() - 1)),
        ({"kind": "ball", "radius": 0.8}, lambda x: 0.8 - np.linalg.norm(x)),
        ({"coefficients": {"x": [1, 2, 1]}, "at_most": 1}, lambda x: 1 - x @ [1, 2, 1]),
    ],
)
def test_it_stays_in_any_feasible_set_and_spreads_a_bet(constraint, slack):
    gains, visited = np.array([10, 9.5, 9]), set()

    def loss(x, inputs, rng):
        visited.add(tuple(x["x"].tolist()))
        return -x["x"] @ inputs["gain"].params["mean"]

    def exact(x):
        return -x @ gains + PREMIUM["cvar"] * SPREAD * np.linalg.norm(x)

    x = np.array(twin_of(loss, "cvar", size=3, high=1, centre=gains, constraints={"c": constraint}).decide().x["x"])
    rule = {"type": "eq", "fun": lambda x: x.sum() - 1} if "simplex" in constraint.values() else None
    best = minimize(exact, np.full(3, 0.2), bounds=[(0, 1)] * 3, constraints=rule or {"type": "ineq", "fun": slack})
    assert exact(x) - best.fun < 0.03
    assert np.abs(x - best.x).max() < 0.12
    assert min(slack(np.array(point)) for point in visited) > -1e-8
    assert np.min(list(visited)) >= 0


def queue(x, inputs, rng):
    """Noisy, with no gradient, and a flat penalty where the load is 1 or more."""
    idle = 1 - x["service"] / inputs["gap"].params["mean"]
    return 500.0 if idle <= 0 else min(500.0, rng.exponential(x["service"] / idle) + 1 / x["service"])


@pytest.mark.parametrize(("policy", "high"), [("auto", 100), ("wasa", 1), ("bayes-sgd", 1)])
def test_it_leaves_a_flat_penalty_that_covers_nearly_the_whole_box(policy, high):
    twin = Twin(
        queue,
        decision={"service": {"low": 0.001, "high": high}},
        inputs={"gap": {"family": "exponential", "misfit": False}},
        objective={"risk": "var"},
        policy={"name": policy, "max_replications": 50_000},
    )
    for _ in range(200):
        twin.observe({"gap": 0.1})
    decision = twin.decide()
    assert decision.x["service"] == pytest.approx(1 / (1 + stats.gamma.ppf(0.95, 200, scale=1 / 20)), rel=0.04)
    assert ("fallback" in codes(decision)) == (policy != "auto")


@pytest.mark.parametrize(("policy", "risk"), [("resa", "mean"), ("resa", "mean-variance"), ("wasa", "cvar")])
def test_the_papers_policies_step_on_the_risk(policy, risk):
    """With 160 steps of gradient noise 4, x has a standard error of 0.32; the larger samples of the others, less."""
    gamma = 0.5 if risk == "mean-variance" else 1
    decision = twin_of(with_slope, risk, policy={"name": policy, "gamma": gamma, "scale": 0.1}).decide()
    assert decision.effort.steps == 160
    assert codes(decision) == []
    assert decision.x["x"] == pytest.approx(best_x(risk), abs=1.0 if risk == "mean" else 0.3)


def test_an_empirical_input_is_hedged_by_the_bayesian_bootstrap():
    values = np.random.default_rng(1).exponential(10, 25)
    twin = Twin(
        lambda x, inputs, rng: x["x"] ** 2 / 2 - x["x"] * inputs["gain"].sample(50).mean(),
        decision={"x": {"low": 0, "high": 50}},
        inputs={"gain": {"family": "empirical"}},
        objective={"risk": "var"},
    )
    for value in values:
        twin.observe({"gain": value})
    means = np.random.default_rng(2).dirichlet(np.ones(25), 20_000) @ values
    assert twin.decide().x["x"] == pytest.approx(np.quantile(means, 0.05), abs=0.4 * means.std())


@pytest.mark.parametrize("policy", ["auto", "wasa"])
@pytest.mark.parametrize("cap", [1, 7, 60, 500])
def test_every_run_is_counted_and_the_cap_holds(policy, cap):
    calls = []

    def counted(x, inputs, rng):
        calls.append(x)
        return noisy(x, inputs, rng)

    decision = twin_of(counted, "cvar", policy={"name": policy, "max_replications": cap}).decide()
    assert decision.effort.replications == len(calls) <= cap
    assert "budget" in codes(decision)


def test_a_search_cut_short_goes_on_in_later_periods_and_across_a_snapshot():
    def capped():
        return twin_of(noisy, "cvar", policy={"max_replications": 3000, "tolerance": 0.5})

    twin, found = capped(), []
    for _ in range(8):
        twin.observe({"gain": 10.0})
        saved, copy = twin.snapshot(), capped()
        found.append(twin.decide())
    copy.restore(saved)
    assert copy.decide() == found[-1]
    assert "budget" in codes(found[0])
    assert any("budget" not in codes(decision) for decision in found)
    spread = SD / (RECORDS + 8) ** 0.5
    assert found[-1].x["x"] == pytest.approx(10 - PREMIUM["cvar"] * spread, abs=0.9)


def test_it_simulates_again_only_when_the_posterior_has_moved():
    twin = twin_of(lambda x, inputs, rng: x["x"] ** 2 / 2 - x["x"] * inputs["gain"].params["mean"], "var")
    feed(twin, 384)
    first = twin.decide()
    feed(twin, 2)
    still = twin.decide()
    twin.observe({"gain": 413.0})
    assert (still.x, still.effort.replications) == (first.x, 0)
    assert twin.decide().x["x"] == pytest.approx(11 - PREMIUM["var"] * 0.2, abs=0.05)


def test_a_batched_simulator_works_too():
    @twinstep.batched
    def cost(x, inputs, rng):
        return x["x"] ** 2 / 2 - x["x"] * inputs["gain"].draw()

    assert twin_of(cost, "var").decide().x["x"] == pytest.approx(best_x("var"), abs=0.45 * SPREAD)


@pytest.mark.parametrize("objective", [{"risk": "worst"}, {"level": 1}, {"weight": -1}, {"draws": 1}])
def test_a_wrong_objective_names_its_key(objective):
    with pytest.raises(ConfigError, match=f"objective.{next(iter(objective))}"):
        Twin.from_config("mm1-risk", [f"objective.{key}={value}" for key, value in objective.items()])


def test_two_lognormal_observations_overflow_no_draw():
    twin = Twin(
        lambda x, inputs, rng: np.abs(inputs["size"].sample(20) - x["x"]).mean(),
        decision={"x": {"low": 0, "high": 50}},
        inputs={"size": {"family": "lognormal"}},
        objective={"risk": "var"},
        policy={"max_replications": 20_000},
    )
    for size in (1.0, 30.0):
        twin.observe({"size": size})
    assert 0 <= twin.decide().x["x"] <= 50
