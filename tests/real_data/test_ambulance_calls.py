"""Virginia Beach, with two of its real stations fixed."""

import csv
from itertools import product

import numpy as np
import pytest

from twinstep.config.loading import load_config
from twinstep.inputs.model import given
from twinstep.problem import Problem

FILE = "ambulance_calls.csv"
LOW, HIGH, CELLS = np.array([36.525, -76.245]), np.array([36.945, -75.915]), 16


@pytest.fixture(scope="module")
def city(shared_data):
    with (shared_data / "ambulance_stations.csv").open(newline="") as rows:
        stations = {row["station"]: [float(row["latitude"]), float(row["longitude"])] for row in csv.DictReader(rows)}
    return [
        "settings.coordinates=degrees",
        f"settings.map={[LOW.tolist(), HIGH.tolist()]}",
        f"settings.cells={CELLS}",
        f"settings.stations={[stations['1'], stations['5']]}",
        "settings.hospital=[36.87, -76.03]",
        "settings.minutes_per_unit=1.0",
        "period.count=100",
    ]


@pytest.fixture(scope="module")
def response_times(shared_data, city):
    """The mean response time at each site, for the whole file as numpy bins it."""
    problem = Problem(load_config("ems", city))
    calls = np.loadtxt(shared_data / FILE, delimiter=",", skiprows=1, usecols=(1, 2))
    counts, _ = np.histogramdd(calls, bins=CELLS, range=list(zip(LOW, HIGH, strict=True)))
    fits = {"calls": given(problem.config.inputs["calls"], {"probabilities": counts.tolist()})}
    session = problem.simulator.session(fits, (0, 0), 0)
    return lambda sites, runs: np.array(
        [session.many(np.tile(site, (runs, 1)), np.arange(runs)).costs.mean() for site in sites]
    )


@pytest.fixture(scope="module")
def best_site(response_times):
    """A grid over the whole map, then a finer one around its best point."""
    low, high = LOW, HIGH
    for points, runs in ((13, 4), (9, 24)):
        sites = np.array(list(product(*np.linspace(low, high, points).T)))
        best, step = sites[response_times(sites, runs).argmin()], (high - low) / (points - 1)
        low, high = best - step, best + step
    return best


@pytest.mark.parametrize("policy", ["auto", "wasa", "resa"])
def test_station_ends_within_one_percent_of_a_grid_search(replayed, city, response_times, best_site, policy):
    """The cap keeps the test short. Only auto reaches it, aiming far closer than 1%."""
    decisions = replayed("ems", FILE, *city, f"policy.name={policy}", "policy.max_replications=600")

    found, best, start = response_times([decisions[-1].x["station"], best_site, (LOW + HIGH) / 2], 200)
    assert decisions[-1].observations == 2706
    assert found <= 1.01 * best
    assert start > 1.1 * best
