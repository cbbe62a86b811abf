"""Simulators that a config alone sets up. Each module has `adapter(base)`, for the config's folder."""
