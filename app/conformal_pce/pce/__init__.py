"""Polynomial chaos: distributions, polynomials, bases, solvers and statistics."""
