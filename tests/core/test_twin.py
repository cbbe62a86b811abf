import json
from math import ceil

import numpy as np
import pytest

from tests.core.shop import demands, feed, shop, squared_miss, squared_miss_with_slope
from twinstep import RecordError, SimulatorError


@pytest.mark.parametrize(
    ("simulator", "rate", "lambda_"), [(squared_miss_with_slope, 1, 0.9), (squared_miss, 2 / 3, 1.4)]
)
@pytest.mark.parametrize("scale", [1, 4])
@pytest.mark.parametrize("name", ["resa", "wasa"])
def test_step_counts_equal_the_formulas(name, scale, simulator, rate, lambda_):
    policy = {"name": name, "gamma": 0.5, "lambda": lambda_, "scale": scale}
    decisions = feed(shop(simulator, policy=policy, period={"count": 7}), demands(70))
    head_starts = [(7 * k / scale) ** lambda_ if name == "wasa" else 0 for k in range(10)]
    expected = [ceil((7 * (k + 1) / scale) ** (1 / rate) - head_starts[k]) for k in range(10)]
    assert [d.effort.steps for d in decisions] == expected


def test_wasa_follows_the_recursion():
    def bowl(x, inputs, rng):
        miss = x["order"] - inputs["demand"].params["mean"]
        return miss**2, {"order": 2 * miss}

    records, x, expected = demands(15), 50.0, []
    for seen in (5, 10, 15):
        mean = np.mean([record["demand"] for record in records[:seen]])
        head_start = (seen - 5) ** 0.9
        for j in range(1, ceil(seen - head_start) + 1):
            x -= 0.2 / (head_start + j - 1 if head_start else j) * 2 * (x - mean)
        expected.append(x)
    twin = shop(bowl, policy={"name": "wasa", "gamma": 0.2, "lambda": 0.9}, period={"count": 5})
    assert [d.x["order"] for d in feed(twin, records)] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("simulator", [squared_miss, squared_miss_with_slope])
def test_every_run_is_counted_and_stays_in_the_box(simulator):
    points = []

    def watched(x, inputs, rng):
        points.append(x["order"])
        return simulator(x, inputs, rng)

    decisions = feed(shop(watched, decision={"order": {"low": 0, "high": 20}}, period={"count": 10}), demands(50))
    assert len(points) == sum(d.effort.replications for d in decisions)
    assert 0 <= min(points) <= max(points) <= 20
    assert decisions[-1].x["order"] == 20
    assert 0 < decisions[-1].effort.projections <= decisions[-1].effort.steps


def test_maximising_the_negative_gives_the_same_decisions():
    def profit(x, inputs, rng):
        return -squared_miss(x, inputs, rng)

    lowest = feed(shop(squared_miss, period={"count": 10}), demands(30))
    highest = feed(shop(profit, goal="maximize", period={"count": 10}), demands(30))
    assert [d.x for d in highest] == [d.x for d in lowest]


def test_cap_gives_the_budget_warning():
    twin = shop(policy={"name": "resa", "gamma": 0.5, "max_replications": 15}, period={"count": 10})
    first, second = feed(twin, demands(20))
    assert "budget" not in [warning.code for warning in first.warnings]
    assert "budget" in [warning.code for warning in second.warnings]
    assert second.effort.replications == 15


def test_waits_for_enough_data():
    twin = shop(decision={"order": {"low": 0, "high": 100, "start": 12}})
    twin.observe({"demand": 30})
    decision = twin.decide()
    assert (decision.x, decision.theta, decision.effort.replications) == ({"order": 12}, {"demand": None}, 0)
    assert [warning.code for warning in decision.warnings] == ["waiting"]


def test_deciding_again_without_data_simulates_nothing():
    twin = shop()
    feed(twin, demands(5))
    decision, saved = twin.decide(), twin.snapshot()
    assert (twin.decide(), twin.snapshot()) == (decision, saved)


def test_decision_record_has_the_documented_fields():
    twin = shop(stream={"time": "day"})
    feed(twin, [record | {"day": "2013-12-26"} for record in demands(5)])
    record = json.loads(twin.decide().to_json())
    assert record == twin.decide().to_dict()
    assert [record[key] for key in ("format", "twin", "period", "time")] == [1, "default", 1, "2013-12-26T00:00:00Z"]
    assert record["regret"].keys() >= {"estimate", "data", "search", "bound"}
    assert record["effort"].keys() == {"steps", "replications", "projections", "diagnostic"}


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ({"demand": "many"}, "unparsable"),
        ({"demand": True}, "unparsable"),
        ({"demand": [1]}, "unparsable"),
        ({"demand": float("nan")}, "not_finite"),
        ({"demand": "inf"}, "not_finite"),
        ({"demand": 10**400}, "not_finite"),
        ({"demand": -1}, "out_of_support"),
        ({"demand": 1, "t": "soon"}, "bad_time"),
        ({"other": 1}, "no_data"),
    ],
)
def test_bad_record_changes_nothing(record, reason):
    twin = shop(inputs={"demand": {"family": "exponential"}}, stream={"time": "t"})
    feed(twin, demands(3))
    before = twin.snapshot()
    with pytest.raises(RecordError) as refusal:
        twin.observe(record)
    assert refusal.value.reason == reason
    assert twin.snapshot() == before


def test_a_keyed_twin_takes_only_its_own_records():
    twin = shop(stream={"key": "store"})
    twin.observe({"store": "north", "demand": 3})
    with pytest.raises(RecordError, match="south"):
        twin.observe({"store": "south", "demand": 3})
    assert twin.decide().twin == "north"


def test_raising_simulator_is_reported_with_its_traceback_and_keeps_the_data():
    broken = True

    def fragile(x, inputs, rng):
        return 1 / 0 if broken else squared_miss(x, inputs, rng)

    twin = shop(fragile, period={"count": 3})
    with pytest.raises(SimulatorError) as failure:
        feed(twin, demands(3))
    for part in ("ZeroDivisionError", "in fragile", "'order': 50.0", "'mean'"):
        assert part in str(failure.value)
    broken = False
    assert [(d.period, d.observations) for d in feed(twin, demands(3))] == [(1, 6)]


@pytest.mark.parametrize("returned", [float("nan"), (1.0, {"order": float("inf")}), None, (1.0, {"typo": 1})])
def test_unusable_result_is_an_error(returned):
    twin = shop(lambda x, inputs, rng: returned)
    feed(twin, demands(3))
    with pytest.raises(SimulatorError, match="order"):
        twin.decide()
