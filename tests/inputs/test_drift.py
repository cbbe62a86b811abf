import numpy as np
import pytest

from benchmarks.input_warnings import SHIFTS, alarms, delays, draws
from tests.inputs.support import feed, fitted, model, warning
from twinstep import Twin


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", SHIFTS)
def test_at_most_one_false_alarm_in_10_000(name, rng):
    steady, _ = SHIFTS[name]
    assert sum(len(alarms(steady(rng, 10_000))) for _ in range(12)) <= 12


def test_a_long_steady_stream_has_few_alarms_and_still_notices_a_shift(rng):
    """At a constant rate there would be about 20."""
    found = np.array(alarms(np.concatenate([rng.normal(size=2_000_000), rng.normal(1, 1, 100)])))
    assert (found <= 2_000_000).sum() <= 4
    assert found[-1] > 2_000_000


@pytest.mark.parametrize("source", [draws("lognormal"), draws("binomial", 1, 0.02), draws("poisson", 1)])
def test_short_streams_keep_the_rate_too(source, rng):
    assert sum(len(alarms(source(rng, 400))) for _ in range(300)) <= 12


@pytest.mark.parametrize("values", [np.zeros(300_000), np.arange(300_000) % 7, np.arange(300_000) % 500 == 499])
def test_constant_cyclic_and_rare_values_are_steady(values):
    assert alarms(values) == []


@pytest.mark.parametrize("noise", [0, 1, 300])
def test_a_trend_is_followed_however_smooth(noise, rng):
    values = np.arange(5000) + noise * rng.normal(size=5000)
    assert model("normal", values, drift={"mode": "detect"}).summarise().fit.params["mean"] > 4500


@pytest.mark.parametrize("name", [name for name in SHIFTS if "autoregressive" not in name])
def test_a_shift_of_one_sd_is_flagged_within_60_records(name, rng):
    """A doubled exponential mean and a rare event carry less information than the others, and take longer."""
    found = delays(*SHIFTS[name], before=500, runs=30, rng=rng)
    assert np.mean(found <= 60) >= (0.65 if name.startswith(("exponential", "Bernoulli")) else 0.9)


@pytest.mark.parametrize(
    ("mean", "sd", "words"),
    [(2, 1, "has risen"), (-2, 1, "has fallen"), (0, 3, "more variable"), (0, 0.3, "less variable")],
)
def test_warn_names_the_field_and_the_change_once_and_keeps_the_data(mean, sd, words, rng):
    values = rng.normal(size=(600, 2))
    values[500:, 1] = mean + sd * values[500:, 1]
    built = model("normal", values, field=["left", "right"])
    assert warning(built, "drift").startswith('field "right" of input "input"')
    assert words in warning(built, "drift")
    assert (built.summarise().family.count, built.summarise().restarted) == (600, False)
    built.acknowledge()
    assert warning(built, "drift") is None


@pytest.mark.parametrize("family", ["normal", "empirical"])
def test_detect_relearns_from_the_change_point(family, rng):
    """A large jump is the hard case: one value from before it would spoil the spread."""
    for before in range(300, 320):
        values = np.concatenate([rng.normal(size=before), rng.normal(1000, 1, 100)])
        summary = model(family, values, drift={"mode": "detect"}).summarise()
        assert summary.restarted
        assert summary.family.count == 100
        assert summary.fit.params == pytest.approx({"mean": values[before:].mean(), "sd": values[before:].std()})


def test_detect_finds_a_small_change_to_within_a_few_records(rng):
    streams = (np.concatenate([rng.normal(size=500), rng.normal(1, 1, 100)]) for _ in range(40))
    kept = np.array([model("normal", each, drift={"mode": "detect"}).summarise().family.count for each in streams])
    assert np.median(abs(kept - 100)) <= 4


def test_detect_follows_categories(rng):
    labels = np.concatenate([rng.choice(list("abc"), 400), rng.choice(list("cd"), 200)])
    built = model("categorical", labels, drift={"mode": "detect"})
    assert "categories" in warning(built, "drift")
    np.testing.assert_allclose(built.summarise().fit.params["probabilities"], [0, 0, 0.5, 0.5], atol=0.12)


@pytest.mark.parametrize(
    ("family", "size"), [("normal", 2), ("multivariate-normal", 2), ("empirical", 1), ("empirical", 2)]
)
def test_forget_weighs_by_the_half_life(family, size, rng):
    values = rng.normal(size=(3000, size)) + np.linspace(0, 9, 3000)[:, None]
    weights = 0.5 ** (np.arange(3000)[::-1] / 100)
    built = model(family, size=size, drift={"mode": "forget", "half_life": 100})
    for period in np.split(values, [7, 1000]):
        feed(built, period)
        summary = built.summarise()
    mean = np.average(values, axis=0, weights=weights)
    np.testing.assert_allclose(summary.fit.params["mean"], mean)
    np.testing.assert_allclose(summary.fit.params["sd"] ** 2, np.average((values - mean) ** 2, axis=0, weights=weights))
    assert summary.family.count == pytest.approx(weights.sum())


def test_forget_fades_counts():
    fit = fitted("categorical", ["a"] * 5000 + ["b"] * 300, drift={"mode": "forget", "half_life": 150})
    np.testing.assert_allclose(fit.params["probabilities"], [0.25, 0.75])


@pytest.mark.parametrize(("mean", "sd"), [(1, 1), (0, 3)])
def test_doubt_lasts_while_the_older_data_distort_the_fit(mean, sd, rng):
    built, doubts = model("empirical", rng.normal(size=1000), misfit=False), []
    for n in (0, 100, 300, 20_000):
        built.add_many(rng.normal(mean, sd, (n, 1)))
        doubts.append(built.summarise().doubt is not None)
    assert doubts == [False, True, True, False]


def test_doubt_clears_after_a_passing_disturbance(rng):
    built = model("normal", np.concatenate([rng.normal(size=2000), np.full(16, 3.0)]))
    assert "drifted" in built.summarise().doubt
    feed(built, rng.normal(size=100))
    assert built.summarise().doubt is None


def test_off_does_not_look():
    assert warning(model("normal", np.arange(500), drift={"mode": "off"}), "drift") is None


@pytest.mark.parametrize(("mode", "expected"), [("warn", 35), ("detect", 50), ("forget", 50)])
def test_the_decision_follows_a_change_only_when_asked_to(mode, expected, rng):
    def cost(x, inputs, rng):
        gap = x["level"] - inputs["demand"].sample(50).mean()
        return gap**2, {"level": 2 * gap}

    twin = Twin(
        cost,
        decision={"level": {"low": 0, "high": 100}},
        inputs={"demand": {"family": "normal"}},
        period={"count": 50},
        policy={"name": "wasa", "gamma": 0.5},
        drift={"mode": mode, "half_life": 30},
    )
    values = np.concatenate([rng.normal(30, 3, 900), rng.normal(50, 3, 300)])
    decisions = [decision for value in values if (decision := twin.observe({"demand": value}))]
    flagged = [each.period for each in decisions if "drift" in {notice.code for notice in each.warnings}]
    assert flagged[:1] == ([] if mode == "forget" else [19])
    assert decisions[-1].theta["demand"]["mean"] == pytest.approx(expected, abs=1)
    assert decisions[-1].x["level"] == pytest.approx(expected, abs=1 if mode == "detect" else 4.5)


def test_a_rare_event_is_watched_well_from_a_short_history(rng):
    assert np.mean(delays(*SHIFTS["Bernoulli(0.1)"], before=100, runs=200, rng=rng) <= 60) >= 0.55
