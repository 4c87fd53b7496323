"""Conformal prediction: ranks, scores and interval kernels."""
