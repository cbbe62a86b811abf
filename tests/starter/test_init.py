import csv
import json
import tomllib
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

import twinstep
from twinstep.cli.main import main
from twinstep.config.loading import examples, load_config
from twinstep.files.reader import Record, open_stream
from twinstep.problem import Problem


def init(*arguments):
    return CliRunner().invoke(main, ["init", *map(str, arguments)], catch_exceptions=False)


def saved(path, columns, **form):
    with path.open("w", newline="", encoding=form.pop("encoding", "utf-8")) as file:
        csv.writer(file, **form).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return path


def proposed(tmp_path, columns, *options, **form):
    result = init(tmp_path / "twin", "--from", saved(tmp_path / "data.csv", columns, **form), *options)
    assert result.exit_code == 0, result.output
    return tomllib.loads((tmp_path / "twin" / "twinstep.toml").read_text(encoding="utf-8")), result.stderr


def days(count):
    return [date(2024, 1, 1) + timedelta(day) for day in range(count)]


def test_the_starter_runs_as_it_is_and_finds_the_newsvendors_quantile(tmp_path):
    assert init(tmp_path / "shop").exit_code == 0
    decisions = twinstep.replay(tmp_path / "shop" / "twinstep.toml", tmp_path / "shop" / "stream.csv")
    fitted = decisions[-1].theta["demand"]
    assert len(decisions) == 20
    assert decisions[-1].x["order"] == pytest.approx(fitted["mean"] + 0.8416 * fitted["sd"], abs=1)


@pytest.mark.parametrize("name", examples())
def test_an_example_is_copied_with_its_source_and_a_stream_that_it_accepts(tmp_path, name):
    assert init(tmp_path, "--example", name).exit_code == 0
    problem = Problem(load_config(tmp_path / "twinstep.toml"))
    assert problem.config.simulator == "model.py:simulator"
    with open_stream(tmp_path / "stream.csv", problem) as stream:
        records = list(stream)
    assert len(records) >= 20
    assert all(isinstance(record, Record) and any(problem.parser.parse(record.values).values) for record in records)


def test_nothing_is_written_where_a_file_would_be_lost(tmp_path):
    (tmp_path / "model.py").write_text("mine")
    result = init(tmp_path)
    assert (result.exit_code, "model.py: exists already" in result.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--example", "emss"], 'Did you mean "ems"'),
        (["--example", "ems", "--from", "x.csv"], "exclude each other"),
        (["--from", "absent.csv"], "absent.csv"),
        (["--set", "seed=1"], "--set goes with --from"),
    ],
)
def test_wrong_arguments_write_nothing(tmp_path, options, message):
    result = init(tmp_path / "new", *options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "new").exists()


def test_each_column_gets_the_family_that_it_was_drawn_from_and_a_reason(tmp_path):
    rng, size = np.random.default_rng(1), 3000
    drawn = {
        "normal": rng.normal(-3, 2, size),
        "exponential": rng.exponential(40, size),
        "poisson": rng.poisson(3, size),
        "lognormal": rng.lognormal(1, 0.9, size),
        "gamma": rng.gamma(2.5, 3, size),
        "bernoulli": rng.integers(0, 2, size),
        "categorical": rng.choice(["red", "green", "blue"], size),
        "empirical": rng.normal(rng.choice([0, 10], size)),
    }
    others = {"row": range(size), "order_id": rng.permutation(size), "note": [f"n{i}" for i in range(size)]}
    overdispersed = {"counts": rng.negative_binomial(7, 0.6, size)}
    config, said = proposed(tmp_path, {"day": days(size)} | drawn | others | overdispersed)
    families = {name: table["family"] for name, table in config["inputs"].items()}
    assert families.pop("counts") != "poisson"
    assert families == {name: name for name in drawn}
    assert config["stream"] == {"time": "day"}
    assert all(f"{name}: family {name} (" in said for name in drawn)
    assert all(f"{name}: left out (" in said for name in others)


def test_rows_that_share_dates_give_a_key(tmp_path):
    sold = np.random.default_rng(2).normal(np.tile([10, 50], 100))
    config, _ = proposed(tmp_path, {"day": np.repeat(days(100), 2), "store": ["north", "south"] * 100, "sold": sold})
    assert (config["stream"], config["period"]) == ({"time": "day", "key": "store"}, {"every": "1w"})


def test_events_in_epoch_milliseconds_give_an_input_of_gaps(tmp_path):
    start = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
    times = ((start + np.random.default_rng(3).exponential(2, 1000).cumsum()) * 1000).astype(int)
    config, _ = proposed(tmp_path, {"ts": times})
    assert config["inputs"] == {"arrivals": {"family": "exponential", "gaps": True}}
    assert (config["stream"], config["period"]) == ({"time": "ts"}, {"every": "1m"})


def test_bursts_are_kept(tmp_path, shared_data):
    assert init(tmp_path, "--from", shared_data / "llm_requests_bursty.csv").exit_code == 0
    arrivals = load_config(tmp_path / "twinstep.toml").inputs["arrivals"]
    assert (arrivals.family, arrivals.block, arrivals.gaps) == ("empirical", 200, True)


def test_a_spreadsheets_export_with_awkward_names_replays_as_proposed(tmp_path):
    name = 'Menge "groß" $x\\'
    amounts = [f"{value:.3f}".replace(".", ",") for value in np.random.default_rng(4).normal(30, 2, 12)]
    columns = {"Datum": [f"{day:%d.%m.%Y}" for day in days(12)], name: amounts}
    options = ["--set", "file.decimal=comma", "--set", "file.date_order=day-first"]
    config, _ = proposed(tmp_path, columns, *options, delimiter=";", encoding="cp1252")
    assert config["file"] == {"decimal": "comma", "date_order": "day-first"}
    assert [table["field"] for table in config["inputs"].values()] == [name]
    result = CliRunner().invoke(main, ["replay", str(tmp_path / "twin" / "twinstep.toml"), str(tmp_path / "data.csv")])
    last = json.loads(result.stdout.splitlines()[-1])
    assert (last["observations"], last["time"][:10]) == (12, "2024-01-12")
    assert 27 < last["x"]["order"] < 36


def test_a_file_without_numbers_is_refused(tmp_path):
    result = init(tmp_path / "new", "--from", saved(tmp_path / "data.csv", {"name": ["a", "b", "c"]}))
    assert (result.exit_code, "no column of numbers" in result.stderr) == (2, True)


def test_a_time_of_day_completes_the_date_and_a_duration_is_an_input(tmp_path):
    rng = np.random.default_rng(0)
    calls = [datetime(2024, 1, 1) + timedelta(seconds=int(each)) for each in rng.exponential(3000, 400).cumsum()]
    columns = {
        "Date": [call.date() for call in calls],
        "Talk": [timedelta(seconds=int(each)) for each in rng.exponential(200, 400)],
        "Start": [call.time() for call in calls],
    }
    config, _ = proposed(tmp_path, columns)
    with pytest.warns(UserWarning, match="read as seconds"):
        theta = twinstep.replay(tmp_path / "twin" / "twinstep.toml", tmp_path / "data.csv")[-1].theta

    assert (config["file"], list(config["inputs"])) == ({"time_of_day": "Start"}, ["Talk", "arrivals"])
    assert theta["arrivals"]["mean"] == pytest.approx((calls[-1] - calls[0]).total_seconds() / 399)


def test_stores_that_go_by_number_are_the_key_and_a_list_of_missing_values_is_read(tmp_path):
    sold = np.append(np.random.default_rng(2).poisson(20, 299), -999)
    columns = {"day": np.repeat(days(100), 3), "store": [1, 2, 3] * 100, "sold": sold}
    config, said = proposed(tmp_path, columns, "--set", "file.missing=[-999, -1]")

    assert (config["stream"]["key"], list(config["inputs"])) == ("store", ["sold"])
    assert config["file"] == {"missing": ["-999", "-1"]}
    assert f"mean {sold[:-1].mean():.4g}" in said
