"""Prometheus metrics, and the HTTP port that serves them with the health checks."""
