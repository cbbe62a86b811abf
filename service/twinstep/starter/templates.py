"""The text of a starter."""

from string import Template

SIMULATOR = Template('''\
"""A simulator to start from. Replace the body of `cost` with your own model."""

import numpy as np


def cost(x, inputs, rng, *, shortage, leftover):
    """Run one replication, and return its cost.

    x maps each name in [decision] to its value, and the keyword arguments are the keys of [settings].
    inputs[name].sample(n) draws from the model fitted to the stream; inputs[name].params holds its parameters.
    Take any other randomness from rng, never from np.random or random.
    """
    demand = inputs[$input].sample(20)
    unmet = demand - x["order"]
    return np.where(unmet > 0, shortage * unmet, -leftover * unmet).mean()
''')

HEAD = Template("""\
simulator = "model.py:cost"   # "file.py:object", relative to this file
seed = 1                      # the same seed and stream give the same decisions
goal = "minimize"             # or "maximize"

[settings]                    # keyword arguments for the simulator
shortage = 4.0
leftover = 1.0

[decision]                    # what to choose; a variable may also have a start and a size
order = { low = $low, high = $high }
""")

SAMPLE_STREAM = """
[inputs.demand]               # what to learn from the stream
family = "normal"             # or "empirical", "exponential", "poisson", "gamma", "lognormal", ...
field = "sold"                # the column; the default is the input's name

[stream]
time = "date"                 # the column with the event time
# key = "store"               # one twin for each value of this column

[period]                      # when to decide
every = "1w"                  # or count = 7, or field = "batch"

[truth]                       # only for `generate` and `study`
records = 7
inputs.demand = { mean = 30, sd = 8 }
"""

TAIL = """
# [kafka]                     # for `serve`, `send` and `record`
# brokers = "127.0.0.1:9092"
# observations = "observations"
# decisions = "decisions"
"""
