import numpy as np

from benchmarks.ems_in_simpy import mean_response
from tests.simulation.support import assert_mean, repeat
from twinstep.config.loading import load_config

WEIGHTS = np.array(load_config("ems").truth.inputs["calls"]["probabilities"])
NEVER_BUSY = ["settings.weekday_calls_per_hour=1e-4", "settings.weekend_calls_per_hour=1e-4", "settings.weeks=100000"]
BUSY = {"weekday_calls_per_hour": 6.0, "weekend_calls_per_hour": 11.0, "hospital_share": 0.7, "weeks": 1}


def test_with_no_congestion_the_response_is_the_drive_from_the_nearest_station(example):
    fine = (np.arange(400) + 0.5) / 100
    x, y = np.meshgrid(fine, fine, indexing="ij")
    distance = np.min([abs(x - a) + abs(y - b) for a, b in [(2.25, 3.25), (3.25, 1.75), (1.0, 0.5)]], axis=0)
    expected = 2.7 * np.average(distance, weights=np.kron(WEIGHTS, np.ones((50, 50))))

    assert_mean(repeat(example("ems", *NEVER_BUSY)[0], [1.0, 0.5], 200).costs, expected)


def test_degrees_are_kilometres_on_the_ground(example):
    """At latitude 60 a degree east is half a degree north. From the corner, the mean call is half of each away."""
    city = ["settings.coordinates=degrees", "settings.map=[[59.95, 10], [60.05, 10.2]]", "settings.stations=[]"]
    city += ["settings.hospital=[60, 10]", "settings.cells=1", "truth.inputs.calls.probabilities=[[1]]"]

    costs = repeat(example("ems", *city, *NEVER_BUSY)[0], [59.95, 10], 200).costs

    assert_mean(costs, 2.7 * 111.2 * (0.05 + 0.1 / 2))


def test_a_congested_week_matches_the_same_model_in_simpy(example):
    """Most of this response time is waiting, so it tests the queues and the dispatch from where a job ends."""
    rng = np.random.default_rng(0)
    expected = [mean_response((1.5, 1.4), WEIGHTS, rng, **BUSY) for _ in range(60)]

    costs = repeat(
        example("ems", *(f"settings.{key}={value}" for key, value in BUSY.items()))[0], [1.5, 1.4], 3000
    ).costs

    assert costs.mean() > 8
    assert_mean(expected, costs.mean())


def test_two_sites_meet_the_same_calls(example):
    session, _ = example("ems")
    here, there = (repeat(session, site, 100).costs for site in ([1.5, 1.4], [1.6, 1.3]))

    assert np.var(here - there) < (np.var(here) + np.var(there)) / 20


def test_the_surface_has_its_two_known_valleys(example):
    session, _ = example("ems")
    steps = [(0, 0), (0.4, 0), (-0.4, 0), (0, 0.4), (0, -0.4)]

    deep, shallow = (
        [repeat(session, np.add(site, step), 100).costs.mean() for step in steps] for site in [(1.5, 1.4), (3.25, 3.4)]
    )

    assert np.argmin(deep) == np.argmin(shallow) == 0
    assert deep[0] < shallow[0]
