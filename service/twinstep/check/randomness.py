"""Whether a simulator is reproducible, and if not, where its randomness comes from."""

import ast
import inspect
import pickle
import random
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from twinstep.check.finding import Finding
from twinstep.check.probe import Probe
from twinstep.problem import Problem
from twinstep.workers.bundle import own_modules

_OUTSIDE_RANDOMNESS = re.compile(
    r"(\w+\.)?random\.(?!default_rng|Generator|SeedSequence|Random|PCG|Philox|MT19937|SFC)\w+\(.*"
    r"|(\w+\.)*(default_rng|RandomState|Random|SystemRandom|SeedSequence)\(\)"
    r"|(?!.*random_state).*\.rvs\(.*"
    r"|time\.time(_ns)?\(\)|os\.urandom\(.*|uuid\.uuid4\(\)"
)
_REMEDY = "Take all randomness from the rng argument and from inputs[name].sample, and keep no state between runs."
_PROGRAM_REMEDY = "Seed the program's generator from each request's seed, and keep no state between requests."


def check_reproducible(probe: Probe) -> Finding:
    """Replay, restart and any number of workers give the same decisions only if this holds."""
    before = _global_states()
    probe.cost(1)
    between = _global_states()
    again = probe.cost(0)
    after = _global_states()
    used = [name for name in before if before[name] != between[name] or between[name] != after[name]]
    drifts = used and (probe.cost(0), _global_states()) != (again, after)
    if reseeded := _reseeded_alike(probe):
        message = f"it reseeds the global generator of {reseeded} alike in every run, so that noise never averages out."
    elif again != probe.first_cost:
        message = f"not reproducible: the same replication gave {probe.first_cost:.6g}, then {again:.6g}."
        message += f" It uses the global randomness of {' and '.join(used)}." if used else ""
    elif drifts:
        message = f"it uses the global randomness of {' and '.join(used)}, so its runs may not be reproducible."
    else:
        return Finding("ok", "reproducible", "the same replication gives the same cost.")
    return _warning(probe.problem, message)


def differs_between_processes(problem: Problem, there: float, here: float) -> Finding:
    message = f"not reproducible: the same replication gave {there:.6g} in one process and {here:.6g} in another."
    return _warning(problem, f"{message} It may draw numbers as it is imported, or loop over a set of strings.")


def _warning(problem: Problem, message: str) -> Finding:
    if places := list(_suspects(problem))[:5]:
        message += f" See {'; '.join(places)}."
    return Finding(
        "warning", "reproducible", message, _PROGRAM_REMEDY if problem.config.simulator == "program" else _REMEDY
    )


def _global_states() -> dict[str, bytes]:
    numpy_state = np.random.get_state()  # noqa: NPY002
    return {"numpy.random": pickle.dumps(numpy_state), "the random module": pickle.dumps(random.getstate())}


def _reseeded_alike(probe: Probe) -> str | None:
    """The global generator, if any, that two different replications both wind back to the same state."""
    ends = []
    for stream in (0, 1):
        np.random.seed(stream + 1_000_003)  # noqa: NPY002
        random.seed(stream + 1_000_003)
        probe.cost(stream)
        ends.append(_global_states())
    return next((name for name in ends[0] if ends[0][name] == ends[1][name]), None)


def _suspects(problem: Problem) -> Iterator[str]:
    """Calls in the simulator's file and its neighbours that draw from a generator of their own, or read the clock."""
    with suppress(TypeError):
        path = Path(inspect.getfile(inspect.unwrap(problem.model))).resolve()
        for file in dict.fromkeys([path, *own_modules({path.parent}).values()]):
            with suppress(OSError, SyntaxError, ValueError):
                for node in ast.walk(ast.parse(file.read_bytes())):
                    if isinstance(node, ast.Call) and _is_suspect(node):
                        yield f"{ast.unparse(node):.50} in {file.name}, line {node.lineno}"


def _is_suspect(call: ast.Call) -> bool:
    on_another_call = isinstance(call.func, ast.Attribute) and isinstance(call.func.value, ast.Call)
    return not on_another_call and _OUTSIDE_RANDOMNESS.fullmatch(ast.unparse(call)) is not None
