import numpy as np
import pytest
from scipy.optimize import minimize_scalar

FILE = "llm_requests.csv"


def pollaczek_khinchine_optimum(path):
    times = np.loadtxt(path, delimiter=",", skiprows=1, usecols=0, dtype="datetime64[ns]")
    sizes = np.loadtxt(path, delimiter=",", skiprows=1, usecols=2)
    rate = (len(times) - 1) / ((times[-1] - times[0]) / np.timedelta64(1, "s"))
    work = rate * sizes.mean()

    def cost(speed):
        return sizes.mean() / speed + rate * (sizes**2).mean() / (2 * speed * (speed - work)) + 0.0005 * speed

    return minimize_scalar(cost, bounds=(1.01 * work, 4000), method="bounded").x


@pytest.mark.parametrize("policy", ["auto", "wasa", "resa"])
def test_speed_ends_at_the_queueing_formulas_optimum(replayed, shared_data, policy):
    assert pollaczek_khinchine_optimum(shared_data / FILE) == pytest.approx(1756, abs=1)

    decisions = replayed("capacity", FILE, f"policy.name={policy}")

    assert len(decisions) == 60
    assert decisions[-1].observations == 19_366
    assert decisions[-1].x["speed"] == pytest.approx(1756, rel=0.03)
