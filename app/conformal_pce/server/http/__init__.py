"""The HTTP adapter over `service`."""
