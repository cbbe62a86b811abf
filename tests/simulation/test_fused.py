"""The tight step loops give the very bits that single replications give."""

import itertools

import numpy as np
import pytest

import twinstep
from tests.simulation.support import fit, open_session
from twinstep.simulation.compiled.session import CompiledSession
from twinstep.simulation.contract import Session
from twinstep.simulation.function import FunctionSession
from twinstep.simulation.steps import Steps, ordered_mean

LOW, HIGH = np.array([0.0, -1.0]), np.array([3.2, 1.0])
TARGET = {"target": fit("normal", {"mean": 3.0, "sd": 1.0})}


def bowl(a, b, inputs, rng):
    across, along = a - inputs["target"].draw(), b - rng.random()
    return across * across + 3 * along * along, 2 * across, 6 * along


def on_scalars(x, inputs, rng):
    cost, across, along = bowl(x["a"], x["b"], inputs, rng)
    return cost, {"a": across, "b": along}


def on_an_array(x, inputs, rng):
    cost, *slopes = bowl(*x["ab"], inputs, rng)
    return cost, {"ab": slopes}


@twinstep.compiled
def in_machine_code(x, inputs, rng, gradient, limit=100.0):
    cost, gradient["a"], gradient["b"] = bowl(x["a"], x["b"], inputs, rng)
    return cost if x["a"] < limit else np.nan


MODELS = [(on_scalars, {"a": None, "b": None}), (on_an_array, {"ab": 2}), (in_machine_code, {"a": None, "b": None})]


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: model[0].__name__)
def session(request):
    return open_session(*request.param, TARGET)


def by_the_definition(session, x, steps):
    projections, stream = 0, steps.first_stream
    for step, runs in enumerate(steps.runs):

        def run(point, first, runs=runs):
            return session.many(np.tile(point, (runs, 1)), first + np.arange(runs))

        if steps.shifts is None:
            slopes = ordered_mean(steps.sign * run(x, stream).gradients)
        else:
            ahead, behind = np.clip([x + steps.shifts[step], x - steps.shifts[step]], LOW, HIGH)
            above = ordered_mean(steps.sign * run(ahead, stream).costs)
            stream += 0 if steps.common else runs
            slopes = (above - ordered_mean(steps.sign * run(behind, stream).costs)) / (ahead - behind)
        stream += runs
        target = x - steps.gains[step] * (slopes + steps.shrink * x)
        x = np.clip(target, LOW, HIGH)
        projections += (x != target).any()
    return x, projections


@pytest.mark.parametrize(
    ("perturbed", "common", "shrink", "sign"),
    [(False, True, 0.0, 1.0), (False, True, 0.1, -1.0), (True, True, 0.0, 1.0), (True, False, 0.1, -1.0)],
)
def test_steps_match_their_definition_in_any_split(session, perturbed, common, shrink, sign):
    rng = np.random.default_rng(1)
    shifts = rng.choice([-0.4, 0.4], (60, 2)) if perturbed else None
    gains = sign * 0.9 / np.sqrt(np.arange(1, 61))
    steps = Steps(LOW, HIGH, gains, rng.choice([1, 2, 21], 60), 11, shifts, common, shrink, sign)
    start = np.array([1.0, 0.0])
    expected, projections = by_the_definition(session, start, steps)

    whole = session.descend(start, steps)
    first = session.descend(start, steps.part(0, 25))

    assert 0 < projections < 60
    assert (whole.x.tolist(), whole.projections, whole.taken) == (expected.tolist(), projections, 60)
    assert session.descend(first.x, steps.part(25)).x.tolist() == expected.tolist()
    assert start.tolist() == [1.0, 0.0]


def decisions(model, sizes, method, **more):
    low, high = LOW.tolist(), HIGH.tolist()
    scalars = {"a": {"low": low[0], "high": high[0]}, "b": {"low": low[1], "high": high[1]}}
    twin = twinstep.Twin(
        model,
        decision={"ab": {"low": low, "high": high, "size": 2}} if "ab" in sizes else scalars,
        inputs={"target": {"family": "normal"}},
        period={"count": 10},
        policy={"name": "wasa", "gamma": 1.0},
        gradient={"method": method, "t": 0.5, "s0": 2},
        **more,
    )
    closed = [twin.observe({"target": value}) for value in np.random.default_rng(2).normal(3, 1, 40)]
    return [decision.to_json() for decision in closed if decision]


@pytest.mark.parametrize(("model", "method"), list(itertools.product(MODELS, ["simulator", "spsa"])))
def test_decisions_equal_those_of_the_python_loop(model, method, monkeypatch):
    kind = CompiledSession if model[0] is in_machine_code else FunctionSession
    tight, taken = kind.descend, []

    def counted(session, x, steps):
        taken.append((progress := tight(session, x, steps)).taken)
        return progress

    monkeypatch.setattr(kind, "descend", counted)
    fused = decisions(*model, method)
    monkeypatch.setattr(kind, "descend", Session.descend)

    assert sum(taken) > 30
    assert decisions(*model, method) == fused


@pytest.mark.parametrize("method", ["simulator", "spsa"])
def test_a_failure_inside_the_fused_loop_is_reported_with_its_point(method):
    with pytest.raises(twinstep.SimulatorError, match=r"not finite[\s\S]*x = \{'a': [23]\."):
        decisions(*MODELS[2], method, settings={"limit": 2.0})
