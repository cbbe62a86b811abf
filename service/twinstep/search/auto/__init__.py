"""The self-tuning search behind the `auto` policy, and behind every policy's regret estimate.

It works in the unit cube and compares costs only with costs, so the units of x and of the cost cannot matter.
`pilot` decides what to do next; `screening` finds valleys, `settling` descends into one and learns its curvature,
`gauging` measures the data's error, and `tracking` keeps the search error small beside it.
"""
