"""Polynomial chaos: bases of orthonormal terms, and the solvers that fit them."""
