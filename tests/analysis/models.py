"""Small surrogates of every solver, which the tests of the analyses share."""

from functools import cache

import numpy as np

from conformal_pce import Input, Surrogate, design

UNIT = {"type": "uniform", "lower": 0, "upper": 1}
SOLVERS = {"ols": {"degree": 3}, "lars": {"solver": "lars", "degree": 3}, "auto": {"folds": 5}}
DISTRIBUTIONS = [
    {"type": "uniform", "lower": 100, "upper": 300},
    {"type": "loguniform", "lower": 0.01, "upper": 10},
    {"type": "integer", "lower": 2, "upper": 9},
    {"type": "normal", "mean": 10, "std": 0.1},
    {"type": "lognormal", "mean": 500, "std": 270},
    {"type": "truncated_normal", "mean": 2, "std": 1, "lower": 1, "upper": 5},
    {"type": "beta", "alpha": 2, "beta": 5, "lower": -1, "upper": 3},
    {"type": "triangular", "lower": 0, "mode": 1, "upper": 4},
    {"type": "gamma", "shape": 3, "scale": 2e-6},
    {"type": "weibull", "shape": 2, "scale": 8},
    {"type": "gumbel", "location": -5, "scale": 2},
    {"type": "exponential", "rate": 0.5},
    {"type": "discrete", "values": [1, 2.5, 4, 7, 8], "probabilities": [0.1, 0.2, 0.3, 0.2, 0.2]},
]


def simulate(x):
    """Two outputs of very different sizes."""
    return np.column_stack([np.exp(x[:, 0]) / (1 + x[:, 1]), 1e6 * np.sin(3 * x[:, 0] + 2 * x[:, 1])])


def points(rows, seed):
    return np.random.default_rng(seed).random((rows, 2))


def fit(x, y, *marginals, **options):
    return Surrogate.fit(
        x, y, inputs=[Input(distribution=marginal) for marginal in marginals] or None, **options
    )


@cache
def two_outputs(solver):
    x = points(50, 0)
    return fit(x, simulate(x), UNIT, UNIT, **SOLVERS[solver])


NORMAL = {"type": "normal", "mean": 0, "std": 1}
STIFFNESS = {"steel": 1.0, "brass": 1.6, "wood": 2.5}
PART = [
    Input("width", {"type": "uniform", "lower": 1, "upper": 3}),
    Input("ribs", {"type": "integer", "lower": 1, "upper": 6}),
    Input("material", {"type": "categorical", "values": list(STIFFNESS)}),
]


def codes(result):
    return {notice.code for notice in result.warnings}


def exact(function, marginals, degree, rows=80, **options):
    """A least-squares surrogate of a function of the columns, with no error if that is such a polynomial."""
    x = design([Input(distribution=own) for own in marginals], rows, seed=0).x
    return fit(x, np.column_stack(function(*x.T)), *marginals, degree=degree, **options)


def simulate_part(x):
    """Its mass and its sag. Wood is the lightest for a given sag, and steel sags least."""
    width, ribs = x[:, :2].astype(float).T
    softness = np.array([STIFFNESS[level] for level in x[:, 2]])
    return np.column_stack([(width + 0.2 * ribs) / softness, softness + 6 - width - ribs + 0.1 * ribs**2])


@cache
def part(solver, flaw=None):
    """A category and an integer. With a `flaw`, some results are missing or the runs are grouped."""
    x = design(PART, 72, seed=0).x
    y = simulate_part(x)
    if flaw == "missing":
        y[::7, 1] = np.nan
    groups = np.arange(72) // 3 if flaw == "groups" else None
    options = SOLVERS[solver] | ({"degree": 2} if solver == "ols" else {"folds": 3})
    return Surrogate.fit(x, y, inputs=PART, outputs=["mass", "sag"], groups=groups, **options)


PARTS = [("ols", None), ("ols", "groups"), ("lars", "missing"), ("auto", None)]
