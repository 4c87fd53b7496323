"""Polynomial chaos surrogates with conformal prediction bounds."""
