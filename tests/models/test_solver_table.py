import subprocess
import sys
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from conformal_pce import InputError, Surrogate
from conformal_pce.models.cross_validated.learners import learn_ols
from conformal_pce.models.solvers import SOLVERS, SolverName
from conformal_pce.pce.basis import Basis

X = np.random.default_rng(0).random((30, 2))
Y = np.sin(3 * X[:, 0]) + X[:, 1]


def constant_learner(marginals, rows, options, limits):
    constant = Basis(marginals, np.zeros((1, len(marginals)), dtype=np.int64))
    return lambda training: learn_ols(training, constant)


def test_the_type_of_a_name_lists_the_table():
    assert get_args(SolverName) == tuple(SOLVERS)


def test_the_table_loads_without_numpy():
    code = "import sys, conformal_pce.models.solvers; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_unknown_solver_is_refused():
    with pytest.raises(InputError) as refused:
        Surrogate.fit(X, Y, solver="ridge")
    assert refused.value.code == "invalid_option"


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
def test_each_solver_does_what_its_record_says(solver):
    surrogate = Surrogate.fit(X, Y, solver=solver.name, folds=3)
    answer = surrogate.predict([[1e9, 1e9], [1e12, 1e12]])
    assert answer.score == solver.default_score
    assert (answer.calibration == "leave-one-out") == solver.closed_form
    assert (np.ptp(answer.prediction) < np.ptp(Y)) == solver.flattens_far_away


def test_a_new_solver_needs_only_a_learner_and_a_record(monkeypatch):
    lars = SOLVERS["lars"]
    refitting = replace(lars.refitting, learner=f"{__name__}:constant_learner")
    monkeypatch.setitem(
        SOLVERS, "mean", replace(lars, name="mean", default_score="adaptive", refitting=refitting)
    )
    exported = Surrogate.fit(X, Y, solver="mean", folds=3).export()
    answer = Surrogate.load(exported).predict(X)
    assert answer.prediction == pytest.approx(np.full(len(Y), Y.mean()))
    assert (answer.score, answer.calibration) == ("adaptive", "3-fold")
