"""Reads MATLAB's MAT-files of versions 5 to 7."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io.matlab import MatReadError, loadmat

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError
from conformal_pce.tables.formats.damage import damage_refused
from conformal_pce.tables.formats.sizes.mat import MatSurvey
from conformal_pce.tables.formats.variables import chosen_variables, table_of_variables
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.table import Budget, Table


def read_mat(data: bytes, options: ReadOptions, budget: Budget) -> Table:
    """Read the variables that `options` lists as the sheet, or else all of them."""
    with damage_refused("MAT-file", MatReadError):
        survey = MatSurvey(data, budget.limits)
        files = dict(survey.variables())
        names = list(dict.fromkeys(chosen_variables(list(files), options.sheet)))
        for name in names:
            survey.check(name, files[name])
        arrays: dict[str, NDArray[Any]] = {}
        for name in names:
            # `mat_dtype` keeps booleans, at the cost of a copy. The stubs omit that a stream is accepted.
            loaded = loadmat(files.pop(name), mat_dtype=survey.has_booleans)  # type: ignore[arg-type]
            _add(arrays, name, np.asarray(loaded[name]))
        return table_of_variables(arrays, "mat", budget)


def _add(arrays: dict[str, NDArray[Any]], name: str, array: NDArray[Any]) -> None:
    """The fields of a struct count as variables, and an array of structs has one struct for each run."""
    if array.dtype.names:
        for field in array.dtype.names:
            _add(arrays, field, array[field].item() if array.size == 1 else array[field])
    elif name in arrays:
        raise InputError(
            "duplicate_column",
            f"Several variables or fields are named {quote(name)}. Set `sheet` to the variable to read.",
        )
    elif array.dtype == object:
        arrays[name] = np.array([_item(name, cell) for cell in array.flat], object).reshape(array.shape)
    else:
        arrays[name] = array


def _item(name: str, cell: NDArray[Any] | None) -> object:
    if cell is None or not cell.size:
        return None
    if cell.size > 1 or cell.dtype.kind in "OV":
        raise InputError(
            "not_a_number",
            f"An item of {quote(name)} holds several values. Give each one number or one text, "
            "or list the variables to read in `sheet`.",
        )
    return cell.item()
