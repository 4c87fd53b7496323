"""Training requests that between them reach every distribution, solver and form of model."""

import numpy as np

from conformal_pce.distributions import marginal_from_spec

HOSTILE = ['"""\nimport os #', "*/ #error ??/ %s \\", "${prefix} {numbers} '\r\u2028é😀"]
DISTRIBUTIONS = [
    {"type": "uniform", "lower": 1, "upper": 2},
    {"type": "loguniform", "lower": 0.1, "upper": 10},
    {"type": "integer", "lower": 1, "upper": 6},
    {"type": "normal", "mean": 2e5, "std": 1e3},
    {"type": "lognormal", "mean": 5, "std": 2},
    {"type": "truncated_normal", "mean": 2, "std": 1, "lower": 1, "upper": 5},
    {"type": "beta", "alpha": 2, "beta": 3, "lower": 0, "upper": 1},
    {"type": "triangular", "lower": 0, "mode": 1, "upper": 3},
    {"type": "gamma", "shape": 2, "scale": 1},
    {"type": "weibull", "shape": 2, "scale": 1},
    {"type": "gumbel", "location": 0, "scale": 1},
    {"type": "exponential", "rate": 3},
    {"type": "discrete", "values": [0.5, 1, 4]},
]


def draw(marginals, rows, rng):
    return np.column_stack([marginal_from_spec(marginal).ppf(rng.random(rows)) for marginal in marginals])


def _mixed(x, rng):
    u = (x - x.mean(axis=0)) / x.std(axis=0)
    return np.column_stack([np.tanh(u).sum(axis=1) + u[:, 0] * u[:, 1], 1e-6 * np.abs(u[:, 2] - u[:, 0])])


def _noisy_step(x, rng):
    return (x[:, 0] > 1.5) + x[:, 1] * x[:, 0] ** 4 * rng.normal(0, 0.02, len(x))


def _spike(x, rng):
    step = (x[:, 0] > 1.5) + rng.normal(0, 0.01, len(x)) + 9.0 * (np.arange(len(x)) == 7)
    return np.column_stack([np.exp(x[:, 0] * x[:, 1]) + np.sin(x[:, 2] + x[:, 3]), step])


def _field(x, rng):
    """Points that few runs hit, some of them none, beside an output that stops at 0."""
    return np.column_stack(
        [np.maximum(x[:, 0] - 1.4, 0), np.maximum(0, 0.04 - abs(x[:, :1] - np.linspace(0.8, 2, 8)))]
    )


_RANGED = [{"name": "depth", "lower": 0}, *"abcdefgh"]
CASES = {
    "ols": (DISTRIBUTIONS, 130, _mixed, {"degree": 2, "outputs": HOSTILE[:2]}),
    "constant": (DISTRIBUTIONS[:1], 25, lambda x, rng: x[:, 0], {"degree": 0}),
    "lars": (DISTRIBUTIONS, 70, _mixed, {"solver": "lars", "degree": 3, "folds": 4}),
    "auto": (DISTRIBUTIONS, 70, _mixed, {"folds": 3}),
    "auto-smooth": (DISTRIBUTIONS[:1] * 2, 60, lambda x, rng: np.sin(2 * x[:, 0]) / x[:, 1], {"folds": 3}),
    "auto-logged": (
        DISTRIBUTIONS[:1] * 3,
        60,
        lambda x, rng: np.exp(6 * np.sin(x.prod(axis=1))),
        {"folds": 3},
    ),
    "auto-noisy": (DISTRIBUTIONS[:1] * 2, 120, _noisy_step, {"folds": 3}),
    # Its spike escapes the fences, and its folds are large enough for the cheaper variance.
    "auto-spike": (DISTRIBUTIONS[:1] * 4, 320, _spike, {"folds": 3}),
    "auto-matern": (
        [*DISTRIBUTIONS[:2], DISTRIBUTIONS[-1]],
        70,
        lambda x, rng: np.maximum(x[:, 0] + 0.2 * np.log(x[:, 1]) - 0.1 * x[:, 2] - 1.4, 0) ** 0.5,
        {"folds": 3},
    ),
    "auto-curve": (
        DISTRIBUTIONS[:1] * 2,
        40,
        lambda x, rng: np.sin(x @ [np.linspace(1, 2, 30), np.ones(30)]),
        {"folds": 3},
    ),
    "ols-groups": (DISTRIBUTIONS[:2], 90, _field, {"degree": 2, "outputs": _RANGED}),
    "lars-groups": (
        DISTRIBUTIONS[:2],
        90,
        _field,
        {"solver": "lars", "degree": 2, "folds": 3, "outputs": _RANGED},
    ),
}


def training_body(case):
    marginals, rows, function, options = CASES[case]
    rng = np.random.default_rng(0)
    x = draw(marginals, rows, rng)
    if case.endswith("groups"):
        # Unequal sweeps of the first input, with the distributions left to each fold to infer.
        x[:, 1] = x[np.sqrt(np.arange(rows) * 10).astype(int), 1]
        return {"x": x.tolist(), "y": function(x, rng).tolist(), "groups": "x2"} | options
    inputs = [
        {"name": f"{HOSTILE[n % 3]}{n}", "distribution": marginal} for n, marginal in enumerate(marginals)
    ]
    return {"x": x.tolist(), "y": function(x, rng).tolist(), "inputs": inputs} | options


def queries(case):
    """Ordinary points, and a few beyond the range or between the levels."""
    x = draw(CASES[case][0], 60, np.random.default_rng(1))
    x[:4, 0] = 0.9, 2.1, 2.4, 0.5
    x[4, -1] *= 1.1
    x[5, min(2, x.shape[1] - 1)] += 0.01
    if case.endswith("groups"):
        x[6:12, 1] = np.array(training_body(case)["x"])[::15, 1]
    return x
