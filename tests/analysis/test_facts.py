"""What the analyses' warnings and errors state as data."""

import numpy as np
import pytest

from conformal_pce import Input, InputError, Surrogate, design
from conformal_pce.common.limits import Limits
from tests.analysis.models import UNIT, codes, exact, fit, part, points, simulate, two_outputs

SAG = {"sag": {"value": 4, "std": 1}}


def notice(result, code):
    (only,) = (warning for warning in result.warnings if warning.code == code)
    return only


@pytest.mark.parametrize(
    ("ask", "question", "code"),
    [
        (design, {"inputs": [Input("a", UNIT)], "count": 8, "method": "lhs"}, "design_not_random"),
        (design, {"inputs": [Input("a", UNIT)], "count": 50, "method": "sobol"}, "sobol_unbalanced"),
        ("propagate", {"samples": 100, "quantiles": [0.002, 0.9]}, "too_few_samples"),
        ("propagate", {"samples": 100, "quantiles": [0.5, 0.999]}, "too_few_samples"),
        ("propagate", {"samples": 2, "quantiles": [0.5]}, "too_few_samples"),
    ],
)
def test_a_warning_goes_when_its_remedy_is_sent(ask, question, code):
    ask = ask if callable(ask) else getattr(part("ols"), ask)
    remedy = notice(ask(**question), code).remedy
    assert code not in codes(ask(**question | remedy))


@pytest.mark.parametrize(
    ("method", "question"),
    [
        ("propagate", {"correlations": [["width", "ribs", 0.5]], "sensitivity": True, "samples": 50}),
        ("infer", {"observations": SAG, "joint": True}),
        ("validate", {"x": [[2, 3, "wood"]], "y": [[1, 4]], "method": "none"}),
    ],
)
def test_an_error_goes_when_its_remedy_is_sent(method, question):
    ask = getattr(part("ols"), method)
    with pytest.raises(InputError) as refused:
        ask(**question)
    assert ask(**question | refused.value.remedy).significance == 0.05


def test_no_remedy_asks_for_more_samples_than_are_allowed():
    capped = Surrogate(part("ols")._trained, Limits(query_rows=1000))
    assert notice(capped.propagate(samples=100, quantiles=[0.999]), "too_few_samples").remedy is None
    assert notice(part("ols").propagate(samples=100, quantiles=[1e-320]), "too_few_samples").remedy is None


@pytest.mark.parametrize(
    ("question", "facts"),
    [
        ({"inputs": {"material": "gold"}}, {"inputs": ("material",)}),
        ({"inputs": {"material": UNIT}}, {"inputs": ("material",)}),
        ({"correlations": [["ribs", "width", 2]]}, {"inputs": ("ribs", "width")}),
        ({"correlations": [["width", "material", 0.5]]}, {"inputs": ("width", "material")}),
        ({"limits": {"sag": {"lower": 3, "upper": 2}}}, {"outputs": ("sag",)}),
    ],
)
def test_a_refused_question_names_its_inputs_or_outputs(question, facts):
    with pytest.raises(InputError) as refused:
        part("ols").propagate(**question)
    assert refused.value.facts == facts


def test_an_ordinary_chance_of_failure_raises_no_caution():
    surrogate = exact(lambda a, b: [a, b], [UNIT] * 2, 1, rows=400)
    scenario = {"inputs": {"x2": 0.5}, "samples": 2000}
    one_in_ten = {"y1": {"upper": 0.9}}
    assert "rare_event" not in codes(surrogate.propagate(limits=one_in_ten, **scenario))
    report = surrogate.propagate(limits=one_in_ten | {"y2": {"upper": 0.9}}, **scenario)
    assert report.failure.probability == pytest.approx(0.1, abs=0.001)
    assert notice(report, "rare_event").outputs == ("y2",)
    assert {warning.severity for warning in report.warnings} == {"note"}


def test_an_answer_that_falls_short_names_the_outputs_or_inputs_at_fault():
    surrogate = part("ols")
    unmet = surrogate.optimize("mass", limits={"sag": {"upper": 0}, "mass": {"upper": 99}})
    assert notice(unmet, "infeasible").outputs == ("sag",)
    unexplained = surrogate.infer(SAG | {"mass": {"value": 40, "std": 0.1}})
    assert notice(unexplained, "inconsistent").outputs == ("mass",)
    one_seen = exact(lambda a, b: [a], [UNIT] * 2, 1).infer({"y": {"value": 0.5, "std": 0.01}})
    assert notice(one_seen, "weakly_informed").inputs == ("x2",)


def test_statistics_and_suggestions_name_the_inputs_that_moved_together():
    x = np.column_stack([points(100, 1)[:, 0], points(100, 0) @ [[1, 0.7], [0, 0.3]]])
    surrogate = fit(x, x.sum(axis=1), None, UNIT, UNIT, degree=1)
    assert notice(surrogate.statistics(), "dependent_inputs").inputs == ("x2", "x3")
    assert notice(surrogate.suggest(1), "dependent_inputs").inputs == ("x2", "x3")
    assert notice(surrogate.statistics(), "inferred_distributions").inputs == ("x1",)


def test_validation_counts_repeated_runs_among_the_rows_that_were_sent():
    x = points(60, 1) * [0.3, 1]
    x[5] = points(50, 0)[0]
    y = simulate(x)
    y[5] = two_outputs("ols").y[0]
    y[2] = np.nan
    report = two_outputs("ols").validate(x, y)
    assert notice(report, "training_runs").rows == (5,)
    assert notice(report, "inputs_shifted").inputs == ("x1",)
