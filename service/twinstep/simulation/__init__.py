"""The simulator contract, random streams and adapters."""
