"""Turning fitted inputs and simulator runs into a decision."""
