"""Simulators compiled by numba. `adapter` is the way in, and imports numba only when a replication is due."""
