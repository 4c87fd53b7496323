"""The whole tensor expansion, under a learned prior that makes its coefficients decay."""
