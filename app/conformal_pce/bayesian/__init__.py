"""The solver `auto`: a Bayesian polynomial expansion, which is a Gaussian process with a Chebyshev kernel.

Every product of Chebyshev polynomials of the warped inputs (`warping`) is a term, and its coefficient has
an independent normal prior whose variance decays with the degrees (`hyperprior`). A sum of functions with
normal coefficients is a Gaussian process. Its covariance is the sum over all the terms, which factorises
by input (`kernel`), so no term is ever listed. The hyperparameters maximise the marginal likelihood times
the hyperprior (`likelihood`, `tuning`), and the model is the posterior mean (`posterior`).

Its rival on rough functions is a plain Matérn process (`matern`, `matern_tuning`).

A process's own variance only shapes the bounds. Their size comes from held-out errors, in `conformal`.
"""
