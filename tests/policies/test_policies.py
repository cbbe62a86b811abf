from itertools import accumulate
from math import ceil

import numpy as np
import pytest

from benchmarks.papers.budget import DISTANCE, LIPSCHITZ, MU, SIZE, STEP, root
from tests.core.shop import demands, feed
from tests.policies import models
from tests.policies.models import POLICIES, TARGET, bowl, bowl_with_slope, decisions, twin, watched
from twinstep import ConfigError
from twinstep.search.policies.budgeted import Scheme


def noiseless(x, inputs, rng):
    return 0.0, {"w": 2 * (x["w"] - TARGET)}


def steps(made):
    return [each.effort.steps for each in made]


def codes(decision):
    return [warning.code for warning in decision.warnings]


def test_r_resa_follows_its_recursion():
    x = np.zeros(3)
    for made, seen in zip(decisions(noiseless, {"name": "r-resa"}, 20), (10, 20), strict=True):
        for j in range(1, seen**2 + 1):
            x = np.clip(x - seen**0.5 / j * (2 * (x - TARGET) + x / seen**0.5), -1, 1)
        assert made.effort.steps == seen**2
        assert made.x["w"] == pytest.approx(x)


def test_r_resa_by_perturbation_reaches_the_regularised_optimum_and_says_what_is_coming():
    first, second = decisions(bowl, {"name": "r-resa", "max_replications": 9000}, 20)
    assert first.effort.steps == 10**3
    assert first.x["w"] == pytest.approx(TARGET * 2 / (2 + 10**-0.5), abs=0.06)
    assert codes(first) == ["plan"]
    assert "N^3, and from about 17 records" in first.warnings[0].message
    assert codes(second) == ["budget"]


def test_an_absurd_period_is_announced_before_its_first_step(caplog):
    def interrupted(x, inputs, rng):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        decisions(
            interrupted, {"name": "r-resa", "scale": 0.001, "max_replications": 10**15}, 10, gradient={"method": "spsa"}
        )
    assert "about to take 2e+12 replications" in caplog.text


def test_continuing_takes_the_papers_steps_with_one_sequence_of_sizes():
    model, records, made = twin(noiseless, {"name": "continuing", "mu": 5}, period=None), iter(demands(50)), []
    for size in (10, 2, 3, 4, 5, 6, 7, 8):
        feed(model, [next(records) for _ in range(size)])
        made.append(model.decide())
    assert steps(made) == [3, 0, 0, 1, 0, 1, 1, 0]
    assert made[-1].x["w"] == pytest.approx(TARGET * (1 - np.prod([1 - 2 / (5 * j) for j in range(1, 7)])))


@pytest.mark.parametrize(("keys", "chosen"), [({"solve_every": 3}, (1, 4, 7)), ({"solve_at": [2, 6]}, (2, 6))])
def test_wait_then_solve_is_resa_in_chosen_periods(keys, chosen):
    made = decisions(bowl_with_slope, {"name": "wait-then-solve", "gamma": 0.5} | keys, 70)
    assert steps(made) == [10 * period if period in chosen else 0 for period in range(1, 8)]
    assert [each.period for each in made if each.moved] == list(chosen)


def test_wait_then_solve_makes_up_for_a_period_without_enough_data():
    made = decisions(bowl_with_slope, {"name": "wait-then-solve", "gamma": 0.5}, 3, period={"count": 1})
    assert steps(made) == [0, 2, 0]


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize("growing", [False, True])
def test_batches_are_those_of_table_1_and_never_over_budget(growing, falling):
    gains = [0.1 / j if falling else 0.1 for j in range(1, 8)]
    products = list(accumulate((1 - 2 * 2 * gain + gain**2 * 9 for gain in gains), lambda a, b: a * b))
    beta = (1000 - 7) / sum(1 / each for each in products)
    expected = [ceil(beta / each) if growing else ceil(1000 / 7 - 1) for each in products]
    assert Scheme(1000, growing, falling, 0.1, 2, 3).batches(7).tolist() == expected
    for budget in (1, 2, 3, 17, 5000):
        scheme = Scheme(budget, growing, falling, 0.5, 2, 2)
        for count in {1, budget // 2 + 1, budget, scheme.best_steps(1e6, 0), scheme.best_steps(1, 1e6)}:
            assert count <= scheme.batches(count).sum() <= budget


@pytest.mark.parametrize("growing", [False, True])
@pytest.mark.parametrize("budget", [1000, 10**6])
def test_best_steps_solve_the_papers_equations(budget, growing):
    best = Scheme(budget, growing, False, STEP, MU, LIPSCHITZ).best_steps(DISTANCE, SIZE)
    assert abs(best - root(budget, growing)) < 1


@pytest.mark.parametrize("simulator", [bowl, bowl_with_slope])
@pytest.mark.parametrize("rule", ["constant", "falling"])
@pytest.mark.parametrize("batches", ["constant", "growing"])
def test_budgeted_keeps_its_pilot_within_the_budget_too(batches, rule, simulator):
    points, policy = [], {"name": "budgeted", "budget": 400, "batches": batches, "step_rule": rule}
    made = decisions(watched(simulator, points), policy, 30)
    assert all(200 < each.effort.replications <= 400 and not each.warnings for each in made)
    assert len(points) == sum(each.effort.replications for each in made)
    assert made[-1].x["w"] == pytest.approx(TARGET, abs=0.06)


@pytest.mark.parametrize("simulator", [models.newsvendor, models.newsvendor_with_slope])
@pytest.mark.parametrize("name", ["resa", "wasa", "continuing", "wait-then-solve", "budgeted"])
@pytest.mark.parametrize("unit", [1, 1e-4])
def test_the_name_alone_is_enough_in_any_units(name, simulator, unit):
    def priced(x, inputs, rng):
        result = simulator(x, inputs, rng)
        return (unit * result[0], {"order": unit * result[1]["order"]}) if isinstance(result, tuple) else unit * result

    last = decisions(priced, {"name": name, "solve_every": 4, "budget": 400}, 50, {"order": {"low": 0, "high": 100}})[
        -1
    ]
    fitted = last.theta["demand"]
    assert last.x["order"] == pytest.approx(fitted["mean"] + 0.8416 * fitted["sd"], abs=1.5)


@pytest.mark.parametrize("simulator", [models.newsvendor, models.newsvendor_with_slope])
@pytest.mark.parametrize("name", ["wasa", "budgeted"])
def test_the_pilot_finds_the_scale_in_a_box_a_thousand_times_too_wide(name, simulator):
    last = decisions(simulator, {"name": name}, 100, {"order": {"low": 0, "high": 40_000}})[-1]
    assert last.x["order"] == pytest.approx(last.theta["demand"]["mean"] + 0.8416 * last.theta["demand"]["sd"], abs=1)


def test_the_pilot_runs_again_only_as_the_data_grow_fourfold():
    made = decisions(bowl_with_slope, {"name": "resa"}, 170)
    assert [each.period for each in made if each.effort.replications > each.effort.steps] == [1, 4, 16]


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("cap", [1, 7, 90])
@pytest.mark.parametrize("simulator", [bowl, bowl_with_slope])
def test_the_cap_holds_for_every_policy(name, cap, simulator):
    made = decisions(simulator, {"name": name, "max_replications": cap}, 20)
    assert max(each.effort.replications for each in made) <= cap
    assert cap > 7 or "budget" in codes(made[0])


@pytest.mark.parametrize("name", POLICIES)
def test_a_restored_twin_continues_exactly(name):
    policy, records = {"name": name, "solve_every": 2, "budget": 200, "max_replications": 500}, demands(50)
    whole, first, second = (twin(bowl, policy, constraints={"c": {"kind": "simplex"}}) for _ in range(3))
    early = feed(first, records[:25])
    second.restore(first.snapshot())
    assert early + feed(second, records[25:]) == feed(whole, records)


@pytest.mark.parametrize(
    ("policy", "gradient", "rule"),
    [
        ({"name": "wasa", "lambda": 1}, {"method": "simulator"}, r"below 1/p = 1 with a simulator's own"),
        ({"name": "wasa", "lambda": 1.2}, {"method": "central"}, r"below 1/p = 1 with central"),
        ({"name": "wasa", "lambda": 1.2}, {"t": 0.25}, r"below 1/p = 1.2 with gradient.t = 0.25"),
        ({"name": "resa"}, {"t": 0.6}, r"gradient.t must be from 0 to 1/2"),
        ({"name": "resa", "gamma": 0.3, "mu": 2}, {"method": "spsa"}, r"above p/μ = 0.333"),
        ({"name": "r-resa", "p0": 0.5}, {"method": "spsa"}, r"p0 must be above p = 0.666"),
        ({"name": "budgeted", "mu": 2, "lipschitz": 4, "step_size": 0.25}, {}, r"q = 1 - 2μγ \+ γ²L² is below 1"),
        ({"name": "budgeted", "mu": 5, "lipschitz": 4}, {}, r"at most policy.lipschitz"),
        ({"name": "budgeted", "steps": 1000}, {}, r"below policy.budget"),
    ],
)
def test_settings_outside_a_theorem_are_refused_with_its_rule(policy, gradient, rule):
    with pytest.raises(ConfigError, match=rule):
        twin(bowl, policy, gradient=gradient)


def test_a_step_size_that_the_pilot_shows_too_long_is_replaced_and_named():
    (made,) = decisions(bowl_with_slope, {"name": "budgeted", "step_size": 5}, 10)
    assert codes(made) == ["plan"]
    assert made.x["w"] == pytest.approx(TARGET, abs=0.05)
