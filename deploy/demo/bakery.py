"""The demo's simulator: a shop's loss in a day from baking too much or too little."""

import numpy as np


def cost(x, inputs, rng, *, days=50):
    loss = 0.0
    for product, lost_sale, waste in (("bread", 2.0, 0.8), ("cake", 6.0, 3.0)):
        unmet = inputs[product].sample(days) - x[product]
        loss += np.where(unmet > 0, lost_sale * unmet, -waste * unmet).mean()
    return loss
