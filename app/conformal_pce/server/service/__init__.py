"""The use cases. Every protocol is a thin adapter over these."""
