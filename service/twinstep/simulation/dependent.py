"""Running any simulator on inputs whose distribution follows the point that is simulated."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats, Ints
from twinstep.config.schema import Config
from twinstep.errors import ConfigError, SimulatorError
from twinstep.inputs.base import Fit, Recipe
from twinstep.inputs.dependence import Dependence, Theta, fits_at, log_likelihood
from twinstep.simulation.contract import Fits, Objective, Results, Session, Simulator
from twinstep.simulation.function import FunctionSimulator
from twinstep.simulation.streams import Key

_SHIFT = 1e-6
_NEGLIGIBLE = 1e-12


def with_dependences(simulator: Simulator, dependences: Mapping[str, Dependence], config: Config) -> Simulator:
    """The simulator itself where no input depends on the decision."""
    return DependentSimulator(simulator, dependences, config) if dependences else simulator


class DependentSimulator(Simulator):
    """Compared points share their uniforms, so differences of costs see the dependence with no further term.

    A simulator's own gradient holds the draws fixed, and gains the score term. That term is noisy, and needs the draws,
    which only a plain function lets us see: otherwise, and under `auto`, the gradient is left out.
    """

    def __init__(self, inner: Simulator, dependences: Mapping[str, Dependence], config: Config) -> None:
        self.inner, self.dependences, self.grain = inner, dependences, inner.grain
        method, plain = config.gradient.method, isinstance(inner, FunctionSimulator)
        if method == "simulator" and not plain:
            raise ConfigError(
                'gradient.method = "simulator" needs a plain function when the data depend on the decision, since '
                'the score term reads its draws. Set it to "auto".'
            )
        self.scored = plain and (method == "simulator" or (method == "auto" and config.policy.name != "auto"))
        self.has_gradient = inner.has_gradient if self.scored else False
        variables = config.decision.values()
        self.low = np.concatenate([each.vector(each.low) for each in variables])
        self.high = np.concatenate([each.vector(each.high) for each in variables])
        try:
            for each in dependences.values():
                each.on_grid((self.low + self.high) / 2)
        except SimulatorError as error:
            raise ConfigError(str(error)) from None

    def objective(self, fits: Fits) -> Objective | None:
        if self.inner.objective(fits_at(self.dependences, fits, (self.low + self.high) / 2)) is None:
            return None

        def expected_cost(x: Floats) -> tuple[float, None]:
            objective = self.inner.objective(fits_at(self.dependences, fits, x))
            assert objective is not None
            return objective(x)[0], None

        return expected_cost

    def session(self, fits: Fits, key: Key, period: int) -> Session:
        return DependentSession(self, fits, key, period)


class _Watched(Fit):
    """A distribution that remembers what was drawn from it."""

    def __init__(self, fit: Fit) -> None:
        self.params, self._fit = fit.params, fit
        self.draws: list[Floats] = []

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        values = self._fit.sample(rng, n)
        if n:
            self.draws.append(values.astype(float).reshape(n, -1))
        return values

    def recipe(self) -> Recipe:
        return self._fit.recipe()


class DependentSession(Session):
    def __init__(self, simulator: DependentSimulator, fits: Fits, key: Key, period: int) -> None:
        self._simulator, self._fits, self._address = simulator, fits, (key, period)

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        results = self._at(x, np.array([stream]))
        return results.costs.item(), None if results.gradients is None else results.gradients[0]

    def many(self, points: Floats, streams: Ints) -> Results:
        """Equal points run together, but never across a place where workers may split the batch."""
        grain = self._simulator.grain
        groups: dict[Any, list[int]] = {}
        for row, x in enumerate(points):
            groups.setdefault((grain > 1 and row // grain, x.tobytes()), []).append(row)
        if not groups:
            return Results(np.empty(0), None)
        joined = Results.join([self._at(points[rows[0]], streams[rows]) for rows in groups.values()])
        order = np.concatenate(list(groups.values())).argsort()
        return Results(joined.costs[order], None if joined.gradients is None else joined.gradients[order])

    def _at(self, x: Floats, streams: Ints) -> Results:
        simulator = self._simulator
        fits = fits_at(simulator.dependences, self._fits, x)
        if not simulator.scored:
            session = simulator.inner.session(fits, *self._address)
            return Results(session.many(np.tile(x, (len(streams), 1)), streams).costs, None)
        watched = {name: _Watched(fits[name]) for name in simulator.dependences}
        session = simulator.inner.session(fits | watched, *self._address)
        return Results.join([self._scored(session, watched, x, stream) for stream in streams.tolist()])

    def _scored(self, session: Session, watched: Mapping[str, _Watched], x: Floats, stream: int) -> Results:
        cost, gradient = session.one(x, stream)
        for name, fit in watched.items():
            if gradient is not None and fit.draws:
                gradient = gradient + cost * self._score(name, np.concatenate(fit.draws), x)
            fit.draws.clear()
        return Results(np.array([cost]), None if gradient is None else gradient[None])

    def _score(self, name: str, draws: Floats, x: Floats) -> Floats:
        """The gradient in x of the log density of one run's draws, by central differences within the bounds."""
        dependence, theta = self._simulator.dependences[name], self._fits[name]
        thetas, log_weights = dependence.row(theta.params), np.zeros(1)
        if isinstance(theta, Theta) and theta.mixture is not None:
            kept = theta.mixture > _NEGLIGIBLE
            thetas, log_weights = dependence.grid[kept], np.log(theta.mixture[kept])
        summary = dependence.summary(draws)

        def log_density(point: Floats) -> float:
            return np.logaddexp.reduce(log_weights + log_likelihood(summary, dependence.parameters(point, thetas)))

        low, high = self._simulator.low, self._simulator.high
        score = np.zeros(len(x))
        for axis in np.flatnonzero(high > low):
            shift = _SHIFT * (high - low) * (np.arange(len(x)) == axis)
            ahead, behind = np.minimum(x + shift, high), np.maximum(x - shift, low)
            score[axis] = (log_density(ahead) - log_density(behind)) / (ahead - behind)[axis]
        return score
