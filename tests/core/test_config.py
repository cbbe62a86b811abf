import pytest

from twinstep import ConfigError, Twin
from twinstep.config.loading import load_config

SHOP = """\
simulator = "shop.py:cost"  # café
[decision]
order = { low = 0, high = 100 }
[inputs.demand]
family = "normal"
[period]
count = 7
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "shop.py").write_text("def cost(x, inputs, rng):\n    return x['order'], {'order': 1.0}\n")
    (tmp_path / "shop.toml").write_text(SHOP, encoding="utf-8")
    return tmp_path / "shop.toml"


@pytest.mark.parametrize(
    ("override", "parts"),
    [
        ("policy.gama=1", ["policy.gama", 'Did you mean "gamma"?']),
        ("inputs.demand.feild=x", ["inputs.demand.feild", 'Did you mean "field"?']),
        ("decision.order.hihg=1", ["decision.order.hihg", 'Did you mean "high"?']),
        ("polcy.name=x", ["polcy", 'Did you mean "policy"?']),
        ("policy.name=wsa", ["policy.name", '"wsa"', 'Did you mean "wasa"?']),
        ("policy.gamma=-1", ["policy.gamma must be greater than 0; got -1"]),
        ("policy.gamma=nan", ["policy.gamma must be a finite number"]),
        ("decision.order.low=x", ["decision.order.low must be a valid number", '"x"']),
        ("decision.order.low=200", ["decision.order must have low below high", "200"]),
        ("period.every=soon", ["period.every", '"soon"', '"15m"']),
        ("period.every=1d", ["period.every needs the event time", "stream.time"]),
        ("goal=minimise", ["goal", 'Did you mean "minimize"?']),
        ("stream.timezone=Mars", ["stream.timezone", '"Mars"']),
        ("simulator=shop.py:price", ['"price"', "cost"]),
        ("simulator=gone.py:cost", ["gone.py", "not a file"]),
        ("settings.shortage=4", ["settings.shortage", "Remove the key"]),
    ],
)
def test_errors_name_the_file_the_key_and_the_value(config, override, parts):
    with pytest.raises(ConfigError) as error:
        Twin.from_config(config, [override])
    assert str(error.value).startswith(f"{config}: ")
    for part in parts:
        assert part in str(error.value)


def test_lambda_is_held_to_the_kind_of_gradient(config):
    twin = Twin.from_config(config, ["policy.name=wasa", "policy.gamma=1", "policy.lambda=1.45"])
    twin.observe({"demand": 1})
    twin.observe({"demand": 2})
    with pytest.raises(ConfigError, match=r"shop.toml: policy.lambda must be below .*own gradient; got 1.45"):
        twin.decide()


def test_flag_wins_over_environment_which_wins_over_file(config, monkeypatch):
    monkeypatch.setenv("TWINSTEP_PERIOD__COUNT", "3")
    monkeypatch.setenv("TWINSTEP_KAFKA__GROUP", "1.50")
    monkeypatch.setenv("TWINSTEP_SEED", "5")
    monkeypatch.setenv("TWINSTEP_PORT", "tcp://127.0.0.1:9464")
    loaded = load_config(config, ["seed=6"])
    assert (loaded.period.count, loaded.kafka.group, loaded.seed) == (3, "1.50", 6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_config_saved_by_notepad(config, encoding):
    clean = load_config(config)
    config.write_bytes(SHOP.replace("\n", "\r\n").encode(encoding))
    assert load_config(config) == clean


def test_broken_toml_names_its_line(config):
    config.write_text(SHOP.replace('"normal"', "“normal”"), encoding="utf-8")
    with pytest.raises(ConfigError, match=r"line 5.*straight quotes"):
        load_config(config)


def test_a_secret_is_not_shown(config):
    with pytest.raises(ConfigError) as error:
        load_config(config, ['kafka=[{password = "hunter2"}]'])
    assert "hunter2" not in str(error.value)
