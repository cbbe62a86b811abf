"""Objectives that weigh the expected cost over the posterior of θ.

Zhou and Xie, "Simulation Optimization When Facing Input Uncertainty".
"""
