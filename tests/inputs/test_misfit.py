import numpy as np
import pytest

from benchmarks.input_warnings import autoregressive, draws
from tests.inputs.support import feed, model, warning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("family", "source", "better"),
    [
        ("normal", draws("exponential"), '"exponential"'),
        ("normal", draws("lognormal"), '"lognormal"'),
        ("exponential", draws("gamma", 3), '"gamma"'),
        ("exponential", draws("poisson", 6), '"poisson"'),
        ("exponential", draws("normal", 100, 30, plus=50), '"normal"'),
        ("poisson", draws("negative_binomial", 2, 0.25), '"empirical"'),
        ("normal", lambda rng, n: rng.normal(size=n) + 6 * rng.integers(2, size=n), '"empirical"'),
        ("scipy:norm", draws("exponential"), '"exponential"'),
        ("support.py:Laplace", draws("exponential"), '"exponential"'),
        ("normal", autoregressive(0.6), '"empirical" with block'),
        ("empirical", autoregressive(-0.6), '"empirical" with block'),
    ],
)
def test_a_wrong_model_is_told_the_better_one(family, source, better, rng):
    built = model(family, source(rng, 5000))
    assert f"Use family = {better}" in warning(built, "misfit")
    assert built.summarise().doubt is not None


@pytest.mark.parametrize(
    ("family", "source"),
    [
        ("normal", draws("standard_t", 10)),
        ("normal", draws("poisson", 10)),
        ("normal", autoregressive(0.2)),
        ("exponential", draws("gamma", 1.1)),
        ("exponential", lambda rng, n: np.diff(np.floor(rng.exponential(3, n).cumsum()))),
        ("bernoulli", draws("binomial", 1, 0.002)),
    ],
)
def test_a_large_sample_alone_does_not_set_it_off(family, source, rng):
    built = model(family)
    for period in np.split(source(rng, 300_000), np.geomspace(30, 200_000, 40).astype(int)):
        feed(built, period)
        assert warning(built, "misfit") is None


def test_a_wide_vector_does_not_set_it_off_but_one_wrong_field_does(rng):
    values = rng.normal(size=(2000, 100))
    built = model("normal", size=100)
    for period in np.split(values, 100):
        feed(built, period)
        assert warning(built, "misfit") is None
    values[:, 41] **= 2
    assert 'field "input_42"' in warning(model("normal", values, size=100), "misfit")


def test_correlated_fields_need_a_joint_family(rng):
    values = rng.multivariate_normal([0, 0, 0], [[1, 0, -0.6], [0, 1, 0], [-0.6, 0, 1]], 1000)
    message = warning(model("normal", values, field=["a", "b", "c"]), "misfit")
    assert message.startswith('fields "a" and "c"')
    assert "multivariate-normal" in message
    assert model("normal", values, size=3).summarise().doubt is None
    for family in ("multivariate-normal", "empirical"):
        assert warning(model(family, values, size=3), "misfit") is None


def test_bounds_that_keep_the_fit_from_the_data_are_blamed(rng):
    assert "bounds" in warning(model("normal", rng.normal(size=1000), bounds={"mean": [1, 2]}), "misfit")


def test_blocks_or_the_switch_silence_it(rng):
    values = autoregressive(0.8)(rng, 2000)
    assert warning(model("empirical", values, block=100), "misfit") is None
    assert warning(model("normal", values, misfit=False), "misfit") is None


@pytest.mark.parametrize("mode", ["detect", "forget"])
def test_it_ends_when_the_data_that_caused_it_are_gone(mode, rng):
    built, found = model("normal", drift={"mode": mode}), []
    for period in np.split(np.concatenate([rng.lognormal(size=1500), rng.normal(9, 1, 3500)]), 50):
        feed(built, period)
        found.append(warning(built, "misfit") is not None)
    assert (found[14], found[-1]) == (True, False)
