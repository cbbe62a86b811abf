import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import norm

import twinstep
from tests.policies.models import TARGET, bowl, newsvendor, newsvendor_with_slope
from twinstep.study.forecast import forecast
from twinstep.study.running import run_study
from twinstep.study.table import table
from twinstep.twin import problem_from

SHOP = """
import numpy as np

def cost(x, inputs, rng):
    gap = inputs["demand"].sample(20) - x["order"]
    return np.where(gap > 0, 4 * gap, -gap).mean()
"""
CONFIG = """
simulator = "shop.py:cost"
decision.order = { low = 0, high = 100 }
inputs.demand.family = "normal"
period.count = 7
study.replications = 10
"""
TRUTH = "truth.inputs.demand = { mean = 30, sd = 5 }"
BEST_ORDER = 30 + 5 * norm.ppf(0.8)


def expected_cost(order, mean=30, sd=5):
    z = (order - mean) / sd
    return 5 * sd * (norm.pdf(z) - z * norm.sf(z)) + order - mean


def shop(simulator, **changes):
    config = {
        "decision": {"order": {"low": 0, "high": 100}},
        "inputs": {"demand": {"family": "normal"}},
        "period": {"count": 40},
        "policy": {"name": "wasa", "gamma": 4},
        "regret": {"enabled": False},
        "truth": {"inputs": {"demand": {"mean": 30, "sd": 5}}},
    }
    return problem_from(simulator, config | changes)


def squared_miss(sign=1):
    def exact(inputs):
        mean = inputs["demand"].params["mean"]
        return lambda x: sign * (x["order"] - mean) ** 2

    @twinstep.declare(exact=exact)
    def simulator(x, inputs, rng):
        miss = x["order"] - inputs["demand"].sample(1)[0]
        return sign * miss**2, {"order": sign * 2 * miss}

    return simulator


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_exact_scores_and_the_best_possible_match_the_closed_form(goal, sign):
    study = run_study(shop(squared_miss(sign), goal=goal, policy={"gamma": 0.5}), ["resa"], 300, 2)
    summary = study.to_dict()
    assert summary["optimum"]["x"]["order"] == pytest.approx(30, abs=1e-4)
    regret = (study.column("resa", "x")[:, :, 0] - 30) ** 2
    assert summary["policies"]["resa"]["regret"] == pytest.approx(regret.mean(axis=0), abs=1e-6)
    assert summary["policies"]["resa"]["regret_se"] == pytest.approx(regret.std(axis=0, ddof=1) / 300**0.5, abs=1e-6)
    assert summary["policies"]["resa"]["replications"] == [40, 120]
    # A sample mean's squared error is σ²/N times a chi-square, whose variance is 2.
    assert summary["best_possible"]["regret"] == pytest.approx([25 / 40, 25 / 80], rel=3 * (2 / 300) ** 0.5)


@pytest.mark.parametrize("simulator", [newsvendor, newsvendor_with_slope])
def test_scoring_by_simulation_agrees_with_the_formula_within_its_own_error(simulator):
    study = run_study(shop(simulator, study={"replications": 40}), ["continuing"], 20, 2)
    summary = study.to_dict()
    optimum, figures, best = summary["optimum"], summary["policies"]["continuing"], summary["best_possible"]
    assert optimum["x"]["order"] == pytest.approx(BEST_ORDER, abs=0.1)
    assert optimum["cost"] == pytest.approx(expected_cost(BEST_ORDER), abs=3 * optimum["cost_se"])
    regret = (expected_cost(study.column("continuing", "x")[:, :, 0]) - expected_cost(BEST_ORDER)).mean(axis=0)
    assert (np.abs(figures["regret"] - regret) < 3 * np.array(figures["scoring_se"]) + optimum["gap"]).all()
    # Half the curvature, 5 φ(z) / σ, times the variance of the estimated quantile.
    theory = norm.pdf(norm.ppf(0.8)) / 2 * 25 * (1 + norm.ppf(0.8) ** 2 / 2) / 80
    assert best["regret"][-1] == pytest.approx(theory, abs=3 * best["regret_se"][-1])
    assert "No exact objective: 40 replications" in "\n".join(table(summary))


def test_the_simulated_optimum_may_lie_on_a_constraint():
    decision = {"w": {"low": -1, "high": 1, "size": 3}}
    problem = shop(
        bowl, decision=decision, constraints={"c": {"kind": "ball", "radius": 0.5}}, study={"replications": 4}
    )
    optimum = run_study(problem, ["continuing"], 1, 1, best_possible=False).judge.optimum
    assert optimum.x == pytest.approx(TARGET / 2 / np.linalg.norm(TARGET), abs=0.01)


def test_a_formula_that_misses_the_fitted_family_still_gives_a_best_possible():
    def exact(inputs):
        return (lambda x: (x["order"] - 30) ** 2) if inputs["demand"].recipe().kind == "normal" else None

    @twinstep.declare(exact=exact)
    def simulator(x, inputs, rng):
        miss = x["order"] - inputs["demand"].params["mean"]
        return miss**2, {"order": 2 * miss}

    truth = {"inputs": {"demand": {"family": "normal", "mean": 30, "sd": 5}}}
    problem = shop(simulator, inputs={"demand": {"family": "empirical"}}, truth=truth, policy={"gamma": 0.5})
    study = run_study(problem, ["resa"], 2, 2)
    assert study.best_possible == pytest.approx(study.column("resa", "regret"), abs=1e-5)


def test_variants_share_their_streams_and_their_random_starts():
    variants = {"same": {"policy": {"name": "wasa"}}, "idle": {"policy": {"name": "wait-then-solve", "solve_at": [9]}}}
    study = run_study(
        shop(squared_miss(), study={"start": "random", "policies": variants}), ["wasa", "same", "idle"], 4, 2
    )
    assert (study.column("wasa", "x") == study.column("same", "x")).all()
    assert not study.column("idle", "steps").any()
    assert len(np.unique(study.column("idle", "x"))) == 4


def test_records_that_replay_would_reject_are_left_out():
    truth = {"inputs": {"demand": {"family": "normal", "mean": 1, "sd": 5}}}
    problem = shop(squared_miss(), inputs={"demand": {"family": "exponential"}}, truth=truth)
    assert 10 < run_study(problem, ["wasa"], 2, 1).to_dict()["observations"][0] < 35


def test_a_long_or_cut_plan_is_foretold():
    (cut,) = forecast(shop(squared_miss()), (["r-resa", "wasa"], 2, 20, 1))
    assert "r-resa plans up to 6.4e+05 replications in a period" in cut
    assert "from about period 8" in cut
    (long,) = forecast(shop(squared_miss(), policy={"max_replications": 10**15}), (["r-resa"], 10**6, 100, 1))
    assert "r-resa will take 5.4e+14 replications" in long


def command(folder, *arguments, truth=TRUTH):
    (folder / "shop.py").write_text(SHOP)
    (folder / "shop.toml").write_text(CONFIG + truth)
    line = [sys.executable, "-m", "twinstep", "study", "shop.toml", "--runs", "2", "--periods", "3", *arguments]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True)


def test_the_command_prints_the_same_json_as_one_process_would(tmp_path):
    done = command(tmp_path, "--policies", "auto,wasa", "--json", "--workers", "2")
    assert (done.returncode, done.stderr) == (0, "")
    summary = json.loads(done.stdout)
    assert len(summary["best_possible"]["regret"]) == 3
    for figures in summary["policies"].values():
        assert {len(figures[key]) for key in ("regret", "regret_se", "estimate", "steps", "replications")} == {3}
    problem = twinstep.problem.Problem(twinstep.config.loading.load_config(tmp_path / "shop.toml"))
    assert summary == run_study(problem, ["auto", "wasa"], 2, 3).to_dict()
    lines = list(table(summary))
    assert lines[0].split()[:4] == ["policy", "period", "records", "regret"]
    assert [line.split()[0] for line in lines[1:4]] == ["best", "auto", "wasa"]


@pytest.mark.parametrize(
    ("policies", "truth", "words"), [("wassa", TRUTH, 'Did you mean "wasa"'), ("auto", "", "[truth.inputs.demand]")]
)
def test_a_wrong_study_exits_2_with_the_remedy(tmp_path, policies, truth, words):
    done = command(tmp_path, "--policies", policies, truth=truth)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr
