import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from twinstep.search.convex import ConvexSet, Ellipsoid, EmptySetError


@pytest.mark.parametrize("balls", [0, 1, 2])
@pytest.mark.parametrize("seed", range(5))
def test_minimiser_agrees_with_slsqp(seed, balls):
    rng = np.random.default_rng(seed)
    root, gradient, rows = rng.normal(size=(4, 4)), 5 * rng.normal(size=4), rng.normal(size=(2, 4))
    hessian = root @ root.T + 0.1 * np.eye(4)
    ellipsoids = tuple(Ellipsoid(np.eye(4), 0.2 * rng.normal(size=4), 1.0) for _ in range(balls))
    shape = ConvexSet(np.full(4, -0.8), np.full(4, 0.8), rows, np.array([-np.inf, 0.1]), np.full(2, 0.1), ellipsoids)
    limits = [LinearConstraint(rows[[i]], shape.lower[i], shape.upper[i]) for i in range(2)]
    limits += [NonlinearConstraint(each.excess, -np.inf, 0) for each in ellipsoids]

    def model(y):
        return gradient @ y + y @ hessian @ y / 2

    expected = minimize(model, np.zeros(4), method="SLSQP", bounds=[(-0.8, 0.8)] * 4, constraints=limits, tol=1e-12)
    assert shape.minimise(hessian, gradient, np.zeros(4)) == pytest.approx(expected.x, abs=1e-5)


def test_an_empty_set_is_noticed():
    shape = ConvexSet(np.zeros(2), np.ones(2), np.ones((1, 2)), np.array([3.0]), np.array([np.inf]))
    with pytest.raises(EmptySetError):
        shape.nearest(np.zeros(2))
