"""Conformal prediction: ranks, scores and order statistics."""
