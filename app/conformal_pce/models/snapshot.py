"""A surrogate as plain JSON and named arrays: what the registry stores and what an export carries.

A change here that an earlier release could not read needs a new `FORMAT_VERSION`, and `restore` must go
on reading every earlier one.
"""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from conformal_pce.common.messages import BY_INDEX, Notice
from conformal_pce.data import support
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.variables import VariablesSpec
from conformal_pce.errors import InputError
from conformal_pce.models import leave_one_out
from conformal_pce.models.base import State
from conformal_pce.models.cross_validated import model as cross_validated
from conformal_pce.models.options import Options
from conformal_pce.models.trained import Trained

FORMAT_VERSION = 2
_MODEL = "model."


@dataclass(frozen=True, kw_only=True)
class _Spec(VariablesSpec):
    options: Options
    warnings: list[Notice]
    exchangeable: bool
    model: dict[str, Any]


def capture(trained: Trained) -> State:
    """Return everything that `restore` needs."""
    dataset, model = trained.dataset, trained.model.state()
    spec = _Spec(
        **vars(dataset.variables.spec()),
        options=trained.options,
        warnings=list(dataset.warnings),
        exchangeable=dataset.exchangeable,
        model=model.spec,
    )
    arrays = {_MODEL + name: array for name, array in model.arrays.items()}
    return State(msgspec.to_builtins(spec), {"x": dataset.x, "y": dataset.y} | arrays)


def restore(state: State) -> Trained:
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
    dataset = Dataset(
        x=x, y=y, variables=variables, warnings=tuple(spec.warnings), exchangeable=spec.exchangeable
    )
    own, options = State(spec.model, arrays), spec.options
    if options.solver == "ols":
        return Trained(dataset, options, leave_one_out.restore(own, dataset, options))
    return Trained(dataset, options, cross_validated.restore(own, dataset))


def _invalid(fault: str) -> InputError:
    return InputError("invalid_model", f"This is not a valid surrogate: {fault}.")
