"""A surrogate as plain JSON and named arrays: what the registry stores and what an export carries.

A change here that an earlier release could not read needs a new `FORMAT_VERSION`, and `restore` must go
on reading every earlier one.
"""

from dataclasses import asdict, dataclass
from typing import Any

import msgspec
import numpy as np

from conformal_pce.common.messages import BY_INDEX, Notice
from conformal_pce.data import support
from conformal_pce.data.variables import VariablesSpec
from conformal_pce.errors import InputError
from conformal_pce.models import cross_validated, leave_one_out
from conformal_pce.models.base import State
from conformal_pce.models.solvers import Options
from conformal_pce.surrogate import Surrogate

FORMAT_VERSION = 1
_MODEL = "model."


@dataclass(frozen=True)
class _Spec(VariablesSpec):
    options: Options
    warnings: list[Notice]
    exchangeable: bool
    model: dict[str, Any]


def capture(surrogate: Surrogate) -> State:
    """Return everything that `restore` needs."""
    variables, model = surrogate.variables, surrogate.model.state()
    spec = variables.spec() | {
        "options": asdict(surrogate.options),
        "warnings": [asdict(notice) for notice in surrogate.warnings],
        "exchangeable": surrogate.exchangeable,
        "model": model.spec,
    }
    arrays = {_MODEL + name: array for name, array in model.arrays.items()}
    return State(spec, {"x": surrogate.x, "y": surrogate.y} | arrays)


def restore(state: State) -> Surrogate:
    """Rebuild a surrogate with no fitting. The state may come from a user, so all of it is checked."""
    try:
        spec = msgspec.convert(state.spec, _Spec)
    except msgspec.ValidationError as error:
        raise _invalid(str(error)[:200]) from None
    if not all(
        array.dtype in (np.float64, np.int64) and np.isfinite(array).all() for array in state.arrays.values()
    ):
        raise _invalid("its arrays must hold finite numbers")
    x, y = (state.arrays.get(name, np.empty(0)).astype(np.float64, copy=False) for name in "xy")
    rows = len(x) if x.ndim else 0
    fitting = x.shape == (rows, len(spec.inputs)) and y.shape == (rows, len(spec.outputs))
    if not (fitting and rows > 1 and x.size and y.size and len(spec.output_units) == len(spec.outputs)):
        raise _invalid("x and y do not fit its inputs and outputs")
    if spec.options.solver == "ols" and spec.options.degree is None:
        raise _invalid("least squares needs its degree")
    variables = spec.build()
    support.require_finite(x, variables.inputs, BY_INDEX)
    for name, marginal, column in zip(variables.inputs, variables.marginals, x.T, strict=True):
        support.require_positive(name, marginal, column, BY_INDEX)

    arrays = {name.removeprefix(_MODEL): a for name, a in state.arrays.items() if name not in ("x", "y")}
    rebuild = leave_one_out.restore if spec.options.solver == "ols" else cross_validated.restore
    model = rebuild(State(spec.model, arrays), variables.marginals, x, y)
    return Surrogate(variables, x, y, model, spec.options, spec.warnings, spec.exchangeable)


def _invalid(fault: str) -> InputError:
    return InputError("invalid_model", f"This is not a valid surrogate: {fault}.")
