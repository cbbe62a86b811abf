"""SimOpt's problems through twinstep, scored by SimOpt's own simulation against what its own solvers reach."""

import numpy as np
import pytest
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Solution
from simopt.directory import problem_directory
from simopt.experiment.single import ProblemSolver

import twinstep
from tests.workers.support import job_at
from twinstep.errors import ConfigError, SimulatorError
from twinstep.twin import problem_from

SCORING_RUNS = 200
CASES = {
    "MM1-1": {
        "decision": {"mu": {"low": 1.6, "high": 10}},
        "factors": {"warmup": 10, "people": 30},
        "truth": ("lambda", "1 / gap.mean", "exponential", lambda rng: rng.exponential(1 / 2.0)),
    },
    "CNTNEWS-1": {
        "decision": {"order": {"low": 0, "high": 1}},
        "factors": {},
        "truth": ("sales_price", "price.mean", "normal", lambda rng: rng.normal(14, 2)),
    },
    "SSCONT-1": {
        "decision": {"s": {"low": 0, "high": 1500}, "q": {"low": 0, "high": 1500}},
        "factors": {"n_days": 40, "warmup": 10},
        "truth": ("demand_mean", "demand.mean", "exponential", lambda rng: rng.exponential(60)),
    },
}


def costs_in_simopt(problem, x):
    """On streams that no solver has used, and signed so that less is better."""
    solution = Solution(tuple(x), problem)
    solution.attach_rngs([MRG32k3a(s_ss_sss_index=[50, index, 0]) for index in range(problem.model.n_rngs)])
    problem.simulate(solution, SCORING_RUNS)
    return -problem.minmax[0] * solution.objectives[:, 0]


@pytest.mark.parametrize("name", CASES)
def test_auto_does_as_well_as_simopts_solvers_on_the_fitted_problem(name, tmp_path, monkeypatch):
    monkeypatch.setattr("simopt.experiment.single.EXPERIMENT_DIR", tmp_path)
    case, rng = CASES[name], np.random.default_rng(0)
    factor, source, family, draw = case["truth"]
    field = source.split()[-1].partition(".")[0]
    decisions = twinstep.replay(
        "simopt",
        [{field: draw(rng)} for _ in range(90)],
        settings={"problem": name, "factors": case["factors"], "feed": {factor: source}},
        decision=case["decision"],
        inputs={field: {"family": family}},
        period={"count": 30},
        policy={"max_replications": 333},  # in all, the budget that SimOpt gives its solvers
    )
    mean = decisions[-1].theta[field]["mean"]
    fitted = case["factors"] | {factor: 1 / mean if source.startswith("1 /") else mean}
    problem = problem_directory[name](model_fixed_factors=fitted)
    rivals = []
    for solver in ("ASTRODF", "NELDMD"):
        experiment = ProblemSolver(solver_name=solver, problem=problem, create_pickle=False)
        experiment.run(1, n_jobs=1)
        rivals.append(costs_in_simopt(problem, experiment.all_recommended_xs[0][-1]))
    best = min(rivals, key=np.mean)
    excess = costs_in_simopt(problem, decisions[-1].x.values()) - best
    progress = (costs_in_simopt(problem, problem.factors["initial_solution"]) - best).mean()
    assert excess.mean() < 3 * excess.std(ddof=1) / np.sqrt(SCORING_RUNS) + 0.02 * progress


def queue(decision=None, **settings):
    config = {
        "settings": {"problem": "MM1-1", "feed": {"lambda": "1 / level.mean"}} | settings,
        "decision": decision or {"mu": {"low": 1, "high": 9}},
        "inputs": {"level": {"family": "normal"}},
    }
    return problem_from("simopt", config)


def session_of(problem, level):
    job = job_at(problem, level)
    return problem.simulator.session({"level": job.inputs["level"].fit}, job.key, 1)


def test_the_fed_factor_gives_the_queues_known_mean_and_streams_are_addressed():
    session = session_of(queue(factors={"cost": 1e-9}), level=0.5)
    costs = session.many(np.full((60, 1), 5.0), np.arange(60)).costs
    assert costs.mean() == pytest.approx(1 / (5 - 2), abs=4 * costs.std(ddof=1) / np.sqrt(60))
    assert session.one(np.array([5.0]), 7)[0] == costs[7] != costs[8]


def test_the_queues_own_gradient_is_left_out_for_as_long_as_it_is_biased():
    problem = problem_directory["MM1-1"]()
    solution = Solution((2.5,), problem)
    solution.attach_rngs([MRG32k3a(s_ss_sss_index=[0, index, 0]) for index in range(2)])
    problem.simulate(solution, 40)
    slopes = solution.objectives_gradients[:, 0, 0]
    exact = -1 / (2.5 - 1.5) ** 2 + 2 * 0.1 * 2.5
    assert slopes.mean() - exact > 5 * slopes.std(ddof=1) / np.sqrt(40)
    assert queue().simulator.has_gradient is False


def test_the_goal_comes_from_the_problem():
    assert queue().config.goal == "minimize"
    assert queue(problem="CNTNEWS-1", feed={"sales_price": "level.mean"}).config.goal == "maximize"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"problem": "MM2"}, "must be a SimOpt problem.*MM1-1"),
        ({"problem": "HOTEL-1"}, "has discrete variables"),
        ({"problem": "CHESS-1"}, "has stochastic constraints"),
        ({"factors": {"peple": 5}}, 'Did you mean "people"'),
        ({"factors": {"people": -5}}, "refused by SimOpt"),
        ({"feed": {"lambda": "other.mean"}}, "The inputs are: level"),
        ({"feed": {}}, "inputs.level feeds no factor"),
        ({"decision": {"mu": {"low": 1, "high": 9, "size": 2}}}, "the problem's 1 variables"),
    ],
)
def test_a_wrong_setup_is_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        queue(**settings)


def test_what_simopt_forbids_is_an_error_at_the_run():
    with pytest.raises(SimulatorError, match="refused the factors"):
        session_of(queue(), level=-1)
    with pytest.raises(SimulatorError, match="outside the problem's bounds"):
        session_of(queue(), level=1).one(np.array([-1.0]), 0)
    sizes = {"x": {"low": 0, "high": 900, "size": 3}}
    budgeted = queue(sizes, problem="FACSIZE-2", feed={"mean_vec": ["level.mean"] * 3})
    assert session_of(budgeted, level=100).one(np.full(3, 150.0), 0)[0] in (0, 1)
    with pytest.raises(SimulatorError, match="deterministic constraints"):
        session_of(budgeted, level=100).one(np.full(3, 900.0), 0)
