"""Polynomial chaos: laws, polynomials, bases, solvers and statistics."""
