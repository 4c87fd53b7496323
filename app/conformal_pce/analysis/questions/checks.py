"""All that can be wrong with a question before it meets a surrogate. Each check returns plain values."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from conformal_pce.analysis.questions import InferQuestion, PropagateQuestion, WithBounds, WithGoal
from conformal_pce.analysis.questions.declarations import AtLeast, Declaration, Form, Question, WholeRange
from conformal_pce.common.messages import quote
from conformal_pce.common.options import LARGEST_SEED, flag, number, require, whole
from conformal_pce.data.variables import Input
from conformal_pce.errors import InputError
from conformal_pce.models.bounds import Bounds

# The work of an inference grows with the square of this.
_MOST_OBSERVED = 500


def checked_fields(question: Question) -> dict[str, Any]:
    """Return the question's fields, or refuse the first that cannot be used."""
    values = {}
    if isinstance(question, WithBounds):
        bounds = Bounds(**question.bounds)
        values = {name: getattr(bounds, name) for name in question.bounds}
    for name, declaration in question.declarations().items():
        if name not in values:
            values[name] = _checked(declaration, getattr(question, name))

    if isinstance(question, WithGoal):
        _check_goal(values, question.needs_objective)
    if isinstance(question, PropagateQuestion):
        _check_sensitivity(values)
    if isinstance(question, InferQuestion):
        _check_inference_bounds(values)
    return values


def checked_limits(field: str, limits: Any) -> dict[str, dict[str, float]]:
    """Return limits by output, each with only the ends that it has."""
    return {name: _ends(name, ends) for name, ends in _keyed(field, limits, "output").items()}


def _checked(declaration: Declaration, value: Any) -> Any:
    field = declaration.name
    if value is None and declaration.default is None:
        return None
    match declaration.rule:
        case WholeRange(least, most):
            return whole(field, value, least, most or LARGEST_SEED)
        case AtLeast(least):
            amount = number(f"`{field}`", value)
            require(amount >= least, f"`{field}` must be {least:g} or more, not {amount:g}.")
            return amount
        case Form() as form:
            return _BY_FORM[form](field, value)
    if declaration.type is bool:
        return flag(field, value)
    raise TypeError(f"The field {field} is declared without a rule.")


def _keyed(field: str, value: Any, noun: str) -> Mapping[str, Any]:
    require(isinstance(value, Mapping), f"`{field}` must be keyed by {noun}.")
    return dict(value)


def _output(field: str, name: Any) -> str:
    require(isinstance(name, str), f"`{field}` must be the name of one output.")
    return str(name)


def _inputs(field: str, inputs: Any) -> dict[str, Any]:
    changes = {}
    for name, change in _keyed(field, inputs, "input").items():
        is_from_scipy = hasattr(change, "dist")
        changes[name] = _plain(Input(name, change).distribution if is_from_scipy else change)
    return changes


def _plain(value: Any) -> Any:
    """A copy with no NumPy value, which later changes to the caller's own objects cannot reach."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _correlations(field: str, items: Any) -> list[list[Any]]:
    usage = f'`{field}` must be a list of items such as ["width", "height", 0.6].'
    require(isinstance(items, list | tuple), usage)
    checked = []
    pairs = set()
    for item in items:
        require(isinstance(item, Sequence) and len(item) == 3, usage)
        first, second, stated = item
        require(isinstance(first, str) and isinstance(second, str), usage)
        subject = f"The correlation of {quote(first)} with {quote(second)}"
        value = number(subject, stated)
        pair = frozenset((first, second))
        faults = {
            "needs two different inputs": first == second,
            "is given twice": pair in pairs,
            f"must lie between -1 and 1, not at {value:g}": abs(value) > 1,
        }
        for fault, holds in faults.items():
            if holds:
                raise InputError("invalid_correlation", f"{subject} {fault}.", inputs=sorted(pair))
        pairs.add(pair)
        checked.append([first, second, value])
    return checked


def _ends(name: str, stated: Any) -> dict[str, float]:
    subject = f"The limit on {quote(name)}"
    ends = {}
    if isinstance(stated, Mapping) and stated.keys() <= {"lower", "upper"}:
        ends = {end: number(subject, value) for end, value in stated.items() if value is not None}
    if not ends:
        message = f'{subject} needs a lower end, an upper end or both, as in {{"upper": 200}}.'
        raise InputError("invalid_option", message, outputs=[name])
    if ends.get("lower", -np.inf) >= ends.get("upper", np.inf):
        raise InputError(
            "invalid_option", f"{subject} needs its lower end below its upper end.", outputs=[name]
        )
    return ends


def _observations(field: str, observations: Any) -> dict[str, dict[str, float]]:
    by_output = {} if observations is None else _keyed(field, observations, "output")
    require(
        0 < len(by_output) <= _MOST_OBSERVED,
        f"`{field}` must hold at least one output, and at most {_MOST_OBSERVED}.",
    )
    return {name: _observation(name, stated) for name, stated in by_output.items()}


def _observation(name: str, stated: Any) -> dict[str, float]:
    subject = f"observation of {quote(name)}"
    if not (isinstance(stated, Mapping) and stated.keys() == {"value", "std"}):
        message = f'The {subject} needs a value and its noise, as in {{"value": 3.2, "std": 0.1}}.'
        raise InputError("invalid_option", message, outputs=[name])
    value = number(f"The value in the {subject}", stated["value"])
    std = number(f"The std in the {subject}", stated["std"])
    if std < 0:
        raise InputError("invalid_option", f"The std in the {subject} cannot be negative.", outputs=[name])
    return {"value": value, "std": std}


def _threshold(field: str, threshold: Any) -> float | dict[str, float]:
    if isinstance(threshold, Mapping):
        return {name: number(f"`{field}`", value) for name, value in threshold.items()}
    return number(f"`{field}`", threshold)


def _probabilities(field: str, stated: Any) -> list[float]:
    values = np.atleast_1d(stated).tolist()
    usable = all(isinstance(value, Real) and 0 < float(value) < 1 for value in values)
    require(usable, f"`{field}` must be probabilities, strictly between 0 and 1.")
    return [float(value) for value in values]


_BY_FORM: dict[Form, Callable[[str, Any], Any]] = {
    Form.OUTPUT: _output,
    Form.INPUTS: _inputs,
    Form.CORRELATIONS: _correlations,
    Form.LIMITS: checked_limits,
    Form.OBSERVATIONS: _observations,
    Form.THRESHOLD: _threshold,
    Form.PROBABILITIES: _probabilities,
}


def _correlated_inputs(values: Mapping[str, Any]) -> list[str]:
    pairs = [pair for *pair, value in values.get("correlations") or () if value]
    return list(dict.fromkeys(name for pair in pairs for name in pair))


def _check_goal(values: Mapping[str, Any], needs_objective: bool) -> None:
    objectives = sum(values[field] is not None for field in ("minimize", "maximize"))
    if objectives or needs_objective:
        require(objectives == 1, "Name one output, in either `minimize` or `maximize`.")
        require(not _correlated_inputs(values), "An optimum takes no `correlations`.")


def _check_sensitivity(values: Mapping[str, Any]) -> None:
    correlated = _correlated_inputs(values)
    if values["sensitivity"] and correlated:
        message = (
            "Sobol indices need independent inputs: correlated ones share their part of the variance, "
            "so it cannot be split among them. Leave out `correlations` or `sensitivity`."
        )
        raise InputError("correlated_inputs", message, inputs=correlated, remedy={"sensitivity": False})


def _check_inference_bounds(values: Mapping[str, Any]) -> None:
    require(0 < values["significance"] < 1, "`significance` must lie between 0 and 1. For 95%, send 0.05.")
    if values["joint"]:
        message = "`joint` does not apply: inference allows for related errors of outputs itself."
        raise InputError("invalid_option", message, remedy={"joint": False})
