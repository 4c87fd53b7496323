"""Fits that outlive a request: a durable queue, and workers that run each fit in its own process."""
