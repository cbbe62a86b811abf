from hashlib import blake2b

import numba
import numpy as np
import pytest

import twinstep
from tests.simulation.support import KEY, assert_draws_of_every_kind, assert_mean, every_kind, fit, open_session, repeat
from twinstep.simulation.layout import Layout
from twinstep.simulation.loading import bind

DEMAND = {"demand": fit("normal", {"mean": 30.0, "sd": 5.0})}


@twinstep.compiled
def show_draws(x, inputs, rng, gradient):
    out = gradient["out"]
    for _ in range(int(x["wasted"])):
        rng.random()
    out[0], out[1] = inputs["exponential"].draw(), inputs["normal"].draw()
    out[2], out[3], out[4] = inputs["lognormal"].draw(), inputs["gamma"].draw(), inputs["poisson"].draw()
    pairs = inputs["pair"].sample(2)
    out[5], out[6] = pairs[1, 0], pairs[1, 1]
    out[7], out[8] = inputs["grid"].draw()
    out[9] = inputs["runs"].draw()
    out[10], out[11], out[12] = inputs["runs"].sample(3)
    gradient["wasted"] = inputs["normal"].params["sd"] + inputs["pair"].params["covariance"][0, 1]
    x["out"][0] = 99.0
    return rng.random()


@pytest.fixture(scope="module")
def shown():
    simulator = bind(show_draws, Layout({"out": 13, "wasted": None}), list(every_kind()), {})
    return lambda key=KEY, period=1: simulator.session(every_kind(), key, period)


def test_draws_follow_every_kind_of_fit(shown):
    gradients = repeat(shown(), np.zeros(14), 20_000).gradients

    assert_draws_of_every_kind(gradients)
    assert gradients[0, 13] == pytest.approx(2.0 - 1.5)


def test_results_do_not_depend_on_how_a_batch_is_split(shown):
    points, streams = np.zeros((9, 14)), np.arange(9) * 7
    whole = shown().many(points, streams)

    session = shown()
    for row in reversed(range(9)):
        cost, gradient = session.one(points[row], streams[row])
        assert cost == whole.costs[row]
        assert np.array_equal(gradient, whole.gradients[row])
    assert not points.any(), "the simulator changed the caller's points"


def test_inputs_keep_their_draws_however_much_rng_is_used(shown):
    lean, wasteful = (shown().one(np.append(np.zeros(13), wasted), 5) for wasted in (0, 3))

    assert lean[0] != wasteful[0]
    assert np.array_equal(lean[1], wasteful[1])


def test_each_part_of_the_address_changes_the_draws(shown):
    addresses = [(KEY, 1, 0), (KEY, 1, 1), (KEY, 2, 0), ((1, 3), 1, 0)]

    assert len({shown(key, period).one(np.zeros(14), stream)[0] for key, period, stream in addresses}) == 4


def test_rng_is_numpys_sfc64_started_from_the_address(shown):
    def splitmix(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    seeds = np.frombuffer(blake2b(b"1 2 1 0", digest_size=24).digest(), "<u8").tolist()
    words = [splitmix((seed + 5 * 0x9E3779B97F4A7C15) % 2**64) for seed in seeds]
    bits = np.random.SFC64()
    bits.state = bits.state | {"state": {"state": np.array([*words, 1], dtype=np.uint64)}}

    drawn = [shown().one(np.append(np.zeros(13), wasted), 5)[0] for wasted in range(20)]

    assert drawn == np.random.Generator(bits).random(20).tolist()


@numba.njit
def die(rng):
    return rng.integers(1, 7)


def test_a_users_own_jitted_helper_can_take_rng():
    session = open_session(twinstep.compiled(lambda x, inputs, rng: die(rng)), {"order": None}, DEMAND)

    assert_mean(repeat(session, [0], 6000).costs[:, None] == np.arange(1, 7), 1 / 6)


def fragile_helper(order, weights):
    return weights[1] / (order - 3.0) if order < 10 else np.nan


@twinstep.compiled
def fragile(x, inputs, rng, *, weights, offset=0.5):
    return fragile_helper(x["order"], weights) + offset


@pytest.fixture(scope="module")
def fragile_session():
    return open_session(fragile, {"order": None}, DEMAND, weights=[1, 4.0])


def test_settings_lists_and_plain_helpers_are_compiled(fragile_session):
    assert fragile_session.one(np.array([5.0]), 0) == (2.5, None)


def test_a_raise_is_reported_with_its_point_theta_and_traceback(fragile_session):
    with pytest.raises(twinstep.SimulatorError) as raised:
        fragile_session.many(np.array([[5.0], [3.0], [6.0]]), np.arange(3))

    for part in ("ZeroDivisionError", "'order': 3.0", "'mean': 30.0", "in fragile_helper"):
        assert part in str(raised.value)


def test_nan_is_reported_with_its_point(fragile_session):
    with pytest.raises(twinstep.SimulatorError, match=r"not finite[\s\S]*'order': 12\.0"):
        fragile_session.many(np.array([[5.0], [12.0]]), np.arange(2))


@pytest.mark.parametrize(
    ("function", "explained"),
    [
        (lambda x, inputs, rng: x["odrer"], '"odrer" is not a decision variable; there are: order'),
        (lambda x, inputs, rng: inputs["demand"].params["rate"], '"rate" is not a numeric parameter'),
        (lambda x, inputs, rng: open("file"), r"'open'[\s\S]*test_compiled\.py"),  # noqa: PTH123, SIM115
        (lambda x, inputs, rng: (1.0, 2.0), "must return the cost alone"),
    ],
)
def test_what_numba_cannot_compile_is_explained(function, explained):
    with pytest.raises(twinstep.SimulatorError, match=explained):
        open_session(twinstep.compiled(function), {"order": None}, DEMAND).one(np.zeros(1), 0)


@pytest.mark.parametrize(
    ("settings", "explained"),
    [
        ({"wieghts": [1]}, "settings.wieghts is not a setting.*Did you mean weights"),
        ({}, "missing a required.*'weights'"),
        ({"weights": {"a": 1}}, "settings.weights must be a number.*prepare"),
    ],
)
def test_wrong_settings_are_config_errors(settings, explained):
    with pytest.raises(twinstep.ConfigError, match=explained):
        open_session(fragile, {"order": None}, DEMAND, **settings)


def test_prepare_runs_once_for_each_theta():
    seen = []

    def prepare(inputs, factor):
        seen.append(inputs["demand"].params["mean"])
        return {"target": factor * seen[-1]}

    model = twinstep.compiled(prepare=prepare)(lambda x, inputs, rng, target: target)
    simulator = bind(model, Layout({"order": None}), ["demand"], {"factor": 2})
    moved = {"demand": fit("normal", {"mean": 31.0, "sd": 5.0})}

    costs = [simulator.session(fits, KEY, 1).one(np.zeros(1), 0)[0] for fits in (DEMAND, dict(DEMAND), moved)]

    assert costs == [60, 60, 62]
    assert seen == [30, 31]


def test_a_failing_prepare_shows_its_traceback():
    model = twinstep.compiled(prepare=lambda inputs: inputs["supply"])(lambda x, inputs, rng: 0.0)

    with pytest.raises(twinstep.SimulatorError, match=r"KeyError in prepare[\s\S]*test_compiled\.py"):
        open_session(model, {"order": None}, DEMAND)
