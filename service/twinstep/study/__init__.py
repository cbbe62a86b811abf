"""Synthetic streams, and repeated runs on them."""
