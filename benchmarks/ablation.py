"""Switches off each data-dependent rule of `auto` in turn, to show what it pays.

Each figure is one without the rule over that with it, so above 1 the rule helps. Arguments name rules.
"""

import os
import sys
from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import numpy as np
from joblib import Parallel, delayed

from benchmarks.rough_functions import TUNED_ON
from benchmarks.sharpness_cases import FUNCTIONS, TABLES, TEST_ROWS
from benchmarks.sharpness_peers import SIGNIFICANCE
from conformal_pce import Surrogate
from conformal_pce.common.arrays import FloatArray
from conformal_pce.models.cross_validated.assembly import BAYESIAN_SCALE

SEEDS = 2
FOLDS = 5
# An error below this share of the output's deviation counts as this, so that exact fits cannot carry a mean.
FLOOR = 1e-3
_LEARNERS = "models.cross_validated.learners"
_ONE_SCALE = replace(BAYESIAN_SCALE, neighbourhoods=(1.0,), prediction_weights=(1.0,))

# What to patch, and with what.
RULES: dict[str, tuple[str, object]] = {
    "rival": (f"{_LEARNERS}.steadier", lambda expansion, *_: expansion),
    "flattery": ("models.cross_validated.rivalry._FLATTERY", 1.0),
    "wild swings": ("models.cross_validated.rivalry._WILD", np.inf),
    "dependent probes": ("models.cross_validated.probes._dependent_sets", lambda x: np.arange(x.shape[1])),
    "ceiling": ("models.cross_validated.ceiling._HEADROOM", 1e10),
    "polynomial": (f"{_LEARNERS}._plainer", lambda *_: None),
    "choice of scale": (f"{_LEARNERS}.BAYESIAN_SCALE", _ONE_SCALE),
    "logarithm": ("bayesian.tuning._FEWEST_ROWS_FOR_LINK", np.inf),
    "logarithm by error": ("bayesian.tuning._CLEARLY", np.inf),
    "warm start": ("bayesian.tuning._WARM_START_STEPS", 0),
    "flat start": ("bayesian.tuning._SEVERAL_INPUTS", 0),
    "warp caution": ("bayesian.tuning._WARP_CAUTION", 1.0),
    "secant": ("bayesian.tuning._LONGEST_SECANT", 0.0),
    "spare rows": ("bayesian.tuning._STEPS_PER_SPARE_ROW", 10**6),
    "decay coupling": ("bayesian.hyperprior._DECAY_PER_AMPLITUDE", 0.0),
    "fences": ("conformal.fences._MARGINS", (1e6, 1e6)),
}


def trial(
    rule: str | None, x: FloatArray, y: FloatArray, points: FloatArray, truth: FloatArray
) -> FloatArray:
    """The interval score and the RMSE without a rule."""
    with ExitStack() as patches:
        # A fit's own worker processes would not see the patch.
        patches.enter_context(mock.patch.dict(os.environ, LOKY_MAX_CPU_COUNT="1"))
        if rule:
            target, value = RULES[rule]
            patches.enter_context(mock.patch(f"conformal_pce.{target}", value))
        answer = Surrogate.fit(x, y, folds=FOLDS).predict(points, clip=True)
    outside = np.abs(truth - np.clip(truth, answer.lower, answer.upper))
    score = np.mean(answer.upper - answer.lower + 2 * outside / SIGNIFICANCE)
    rmse = np.sqrt(np.mean((answer.prediction - truth) ** 2))
    return np.array([score, rmse]) + FLOOR * truth.std()


def main(rules: list[str]) -> None:
    splits = [rough.split(seed, TEST_ROWS) for rough in TUNED_ON.values() for seed in range(SEEDS)]
    splits += [case.split(seed) for case in (*FUNCTIONS, *TABLES) for seed in range(SEEDS)]
    print(f"{'Without':<20}{'score: mean':>12}{'worst':>7}{'RMSE: mean':>12}{'worst':>7}")
    with Parallel(n_jobs=-1) as parallel:
        with_all = np.array(parallel(delayed(trial)(None, *split) for split in splits))
        for rule in rules:
            ratios = np.array(parallel(delayed(trial)(rule, *split) for split in splits)) / with_all
            figures = zip(np.exp(np.log(ratios).mean(axis=0)), ratios.max(axis=0), strict=True)
            print(
                f"{rule:<20}" + "".join(f"{mean:>12.3f}{worst:>7.2f}" for mean, worst in figures), flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(RULES))
