import pytest

from tests.core.shop import demands, feed, shop
from twinstep import StateError


@pytest.fixture
def snapshot():
    twin = shop(period={"count": 5})
    feed(twin, demands(12))
    return twin.snapshot()


def test_any_damaged_byte_or_cut_is_an_error(snapshot):
    twin = shop()
    for place in range(len(snapshot)):
        with pytest.raises(StateError):
            twin.restore(snapshot[:place] + bytes([snapshot[place] ^ 1]) + snapshot[place + 1 :])
        with pytest.raises(StateError):
            twin.restore(snapshot[:place])


def test_newer_format_asks_for_an_upgrade(snapshot):
    with pytest.raises(StateError, match=r"format 99.*Upgrade"):
        shop().restore(snapshot[:9] + bytes([99]) + snapshot[10:])


def test_data_outlive_a_change_of_policy_bounds_and_period(snapshot):
    twin = shop(policy={"name": "resa", "gamma": 1}, decision={"order": {"low": 0, "high": 9}}, period={"field": "b"})
    twin.restore(snapshot)
    decision = twin.decide()
    assert (decision.period, decision.observations, decision.x["order"]) == (3, 12, 9)
    assert decision.theta["demand"]["mean"] == pytest.approx(sum(record["demand"] for record in demands(12)) / 12)


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"inputs": {"demand": {"family": "poisson"}}}, "inputs.demand.family was 'normal' and is now 'poisson'"),
        ({"inputs": {"sales": {"family": "normal"}}}, "inputs.demand is gone"),
        ({"stream": {"key": "store"}}, "stream.key was None and is now 'store'"),
    ],
)
def test_changed_input_model_is_refused_with_the_difference(snapshot, change, difference):
    twin = shop(**change)
    before = twin.snapshot()
    with pytest.raises(StateError, match=difference):
        twin.restore(snapshot)
    assert twin.snapshot() == before
