"""A user's own newsvendor, with no gradient and no tuning, on the real demand."""

import csv

import numpy as np
import pytest

import twinstep

PRODUCTS = ["calamari", "fish", "shrimp", "chicken", "koefte", "lamb", "steak"]


def loss(demand, order):
    return np.maximum(4 * (demand - order), order - demand).sum(axis=-1)


def cost(x, inputs, rng):
    return loss(inputs["demand"].sample(20), x["order"]).mean()


@pytest.fixture
def days(shared_data):
    with (shared_data / "restaurant_demand.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def twin(count):
    decision = {"order": {"low": 0, "high": 100, "size": 7}}
    inputs = {"demand": {"family": "empirical", "field": PRODUCTS}}
    return twinstep.Twin(cost, decision=decision, inputs=inputs, period={"count": count}, regret={"enabled": False})


def test_weekly_orders_end_within_one_of_the_sample_quantiles(days):
    weekly = twin(count=7)
    for day in days:
        weekly.observe(day)
    assert weekly.decide().x["order"] == pytest.approx([6, 7, 14, 38, 29, 41, 28], abs=1)


def test_one_twin_for_each_weekday_costs_at_most_67_a_day(days):
    """Each order rests on earlier weeks only. Exact sample quantiles cost 64.9."""
    twins, orders, losses = {}, {}, []
    for number, day in enumerate(days):
        weekday = day["weekday"]
        if number >= 28:
            losses.append(loss(np.array([float(day[product]) for product in PRODUCTS]), orders[weekday]))
        if weekday not in twins:
            twins[weekday] = twin(count=1)
        orders[weekday] = np.array(twins[weekday].observe(day).x["order"])
    print(f"realised cost a day: {np.mean(losses):.1f}")
    assert np.mean(losses) <= 67
