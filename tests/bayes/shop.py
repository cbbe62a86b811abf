"""A user's own model whose data depend on the decision: demand falls as the price rises."""

import numpy as np

CONFIG = """
simulator = "shop.py:revenue"
goal = "maximize"
[decision]
price = { low = 1, high = 10, start = 2 }
[inputs.sold]
family = "poisson"
[inputs.sold.depends]
function = "shop.py:demand"
ranges = { fall = [0.05, 0.55] }
points = 201
[period]
count = 10
[policy]
name = "bayes-sgd"
gamma = 0.2
steps = 3
[gradient]
method = "spsa"
[regret]
enabled = false
[truth.inputs]
sold = { fall = 0.25 }
"""


def demand(x, theta):
    return {"mean": 100 * np.exp(-theta["fall"] * x["price"])}


def revenue(x, inputs, rng):
    sold = inputs["sold"].sample(4).mean()
    return x["price"] * sold, {"price": sold}
