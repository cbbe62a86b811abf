"""The bundled examples: one simulator and one config each, written against the public API only."""
