import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from tests.simulation.support import assert_follows, assert_mean
from twinstep import ConfigError
from twinstep.cli.main import main
from twinstep.config.loading import examples, load_config
from twinstep.problem import Problem
from twinstep.study.synthetic import World, stream
from twinstep.times import SECOND
from twinstep.tracker import Tracker

QUICK = ["policy.scale=20", "policy.name=wasa", "regret.enabled=false"]


def problem(name, *overrides):
    return Problem(load_config(name, ["policy.name=wasa", *overrides]))


def twinstep(*arguments, overrides=(), stdin=None):
    flags = [word for override in overrides for word in ("--set", override)]
    result = CliRunner().invoke(main, [*arguments, *flags], input=stdin, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def generated_then_replayed(name, *overrides):
    overrides = [*QUICK, *overrides]
    records = twinstep("generate", name, "--periods", "4", overrides=overrides)
    decisions = twinstep("replay", name, "-", overrides=overrides, stdin=records)
    return records.splitlines(), [json.loads(line) for line in decisions.splitlines()]


@pytest.mark.parametrize("name", examples())
def test_every_example_replays_its_own_stream(name):
    records, decisions = generated_then_replayed(name)

    assert [decision["period"] for decision in decisions] == [1, 2, 3, 4]
    assert decisions[-1]["observations"] == len(records)
    assert decisions[-1]["effort"]["steps"] > 0


@pytest.mark.parametrize("rule", ["count=9", "every=90s", "every=1d", "field=batch", "field=at"])
@pytest.mark.parametrize("gaps", [False, True])
def test_every_kind_of_period_gives_each_twin_the_periods_asked_for(rule, gaps):
    overrides = [f"period.{rule}", "stream={time='at', key='shop', timezone='Europe/Berlin'}"]
    overrides += ["truth.start=2024-03-30T11:30:20"]
    if gaps:
        overrides += ["inputs.visits={family='exponential', gaps=true}", "truth.inputs.visits.mean=500"]

    records, decisions = generated_then_replayed("newsvendor", *overrides)

    assert sorted((each["twin"], each["period"]) for each in decisions) == [(t, k) for t in "ab" for k in (1, 2, 3, 4)]
    assert sum(each["observations"] for each in decisions if each["period"] == 4) == len(records)


def sizes(name, periods):
    world = World(problem(name), seed=1)
    return np.array([world.next_period().size for _ in range(periods)])


def test_periods_have_the_papers_sizes():
    uniform = sizes("quadratic", 1000)

    assert uniform[0] == 30
    assert_mean(uniform[1:, None] == np.arange(5, 16), 1 / 11)
    assert_mean(sizes("camel", 2000)[:, None] == np.arange(1, 6), stats.geom(0.25).pmf(np.arange(1, 6)))
    assert sizes("mm1c", 50).sum() == 1284


def test_values_and_gaps_follow_the_truth_across_windows():
    world = World(problem("capacity"), seed=1)
    batches = [world.next_period() for _ in range(20)]

    assert_follows(np.diff(np.concatenate([batch.times for batch in batches])) / SECOND, stats.expon(scale=0.2))
    assert_follows(np.concatenate([batch.values["size"][:, 0] for batch in batches]), stats.expon(scale=200))


def test_inputs_may_arrive_at_different_rates():
    records = list(stream(problem("quadratic", "truth.share.u=0.25"), 200, seed=1))

    assert_mean(["u_1" in record for record in records], 0.25)
    assert all("v_1" in record for record in records)


def test_columns_and_records_are_the_same_data():
    quadratic = problem("quadratic", "truth.share.u=0.5")
    batch = World(quadratic, seed=1).next_period()
    in_bulk, singly = Tracker(quadratic, "default"), Tracker(quadratic, "default")

    in_bulk.offer_columns(batch.columns(quadratic), 0)
    for record in batch.records(quadratic):
        singly.offer(quadratic.parser.parse(record))

    assert in_bulk.observations == 30
    assert in_bulk.snapshot() == singly.snapshot()


def test_the_seed_alone_decides_the_stream():
    def generate(*flags):
        return twinstep("generate", "san", *flags, overrides=["policy.name=wasa"])

    assert generate("--periods", "5").startswith(generate("--periods", "2"))
    assert generate("--periods", "2", "--seed", "9") != generate("--periods", "2")


@pytest.mark.parametrize(
    ("name", "override", "explained"),
    [
        ("san", "truth.inputs={}", r"truth\.inputs\.durations.*mean.*\[truth\.inputs\.durations\]"),
        ("san", "truth.inputs.duration.mean=1", "truth.inputs.duration must name an input. The inputs are: durations"),
        ("san", "truth.inputs.durations.mean=-1", r"truth\.inputs\.durations.*mean"),
        ("san", "truth.records=[9, 3]", r"truth\.records must be a number, or \[fewest, most\]"),
        ("capacity", "truth.inputs.arrivals.mean=1e-9", "must give under 10000000 records a period"),
    ],
)
def test_a_wrong_truth_is_explained(name, override, explained):
    with pytest.raises(ConfigError, match=explained):
        list(stream(problem(name, override), 1, seed=1))
