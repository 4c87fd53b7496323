"""Lines up the named arrays of a MAT or npz file as one table."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from conformal_pce.common.messages import Notice, RowLabels, listing, quote, quote_all
from conformal_pce.errors import InputError
from conformal_pce.tables.formats.arrays import array_column
from conformal_pce.tables.names import headings_of
from conformal_pce.tables.table import Budget, Table, no_rows

Arrays = Mapping[str, NDArray[Any]]
_INPUTS = re.compile(r"(?:x|inputs?|param(?:eter)?s|samples|design|features)(?:_?(?:train|test|val))?", re.I)
_RESULTS = re.compile(r"(?:(y)|outputs?|results?|responses?|targets?)(?:_?(?:train|test|val))?", re.I)
_NO_NAME = re.compile(r"arr_\d+")


def chosen_variables(names: Sequence[str], sheet: str | None) -> list[str]:
    """The variables that the option `sheet` lists, or else all."""
    wanted = [name.strip() for name in sheet.split(",")] if sheet else list(names)
    if unknown := sorted(set(wanted) - set(names)):
        raise InputError(
            "unknown_sheet", f"The file has no variable {quote_all(unknown)}. Choose from {quote_all(names)}."
        )
    return wanted


def table_of_variables(variables: Arrays, kind: str, budget: Budget) -> Table:
    """A vector is a column, and a matrix X the columns X1, X2, ... A matrix on its own has no names."""
    arrays = _open_records(variables)
    longest = max((array.size for array in arrays.values()), default=0)
    if not longest:
        raise no_rows("The file has no values.")
    shortest = min(longest, 2)
    settings = [name for name, array in arrays.items() if array.size < shortest]
    arrays = {name: array for name, array in arrays.items() if array.size >= shortest}
    matrices = _with_runs_in_rows(arrays)
    order = _results_last(matrices)
    first = order[0]
    height = len(matrices[first])
    width = sum(matrix.shape[1] for matrix in matrices.values())
    budget.check(height, width)
    names = [column for name in order for column in _column_names(name, matrices[name])]
    stands_for_inputs = bool(_INPUTS.fullmatch(first)) and height > 1 and first != "x"
    bare = len(order) == 1 and (width > 1 or stands_for_inputs)
    if bare or all(map(_NO_NAME.fullmatch, order)):
        names = [""] * width
    vectors = (vector for name in order for vector in matrices[name].T)
    columns = tuple(map(array_column, range(1, width + 1), headings_of(names), vectors))
    message = f"Variables with one value or none were left out: {quote_all(settings)}."
    notices = (Notice("variables_skipped", message),) if settings else ()
    return Table(columns, RowLabels(), {"format": kind}, notices, flat=width == 1 and not names[0])


def _column_names(name: str, matrix: NDArray[Any]) -> list[str]:
    width = matrix.shape[1]
    return [name] if width == 1 else [f"{name}{index + 1}" for index in range(width)]


def _open_records(variables: Arrays) -> Arrays:
    """The fields of records count as variables."""
    arrays: dict[str, NDArray[Any]] = {}
    for name, array in variables.items():
        fields = {field: array[field] for field in array.dtype.names or ()} or {name: array}
        if repeated := sorted(fields.keys() & arrays.keys()):
            raise InputError(
                "duplicate_column",
                f"Several variables have a field {quote_all(repeated)}. Set `sheet` to the one to read.",
            )
        arrays |= fields
    return arrays


def _with_runs_in_rows(arrays: Arrays) -> Arrays:
    """The number of runs is the length that all the arrays share. Rows are tried before columns."""
    matrices = {
        name: array.reshape(-1, 1) if array.size == max(array.shape, default=1) else array
        for name, array in arrays.items()
    }
    if all(matrix.ndim == 2 for matrix in matrices.values()):
        shapes = [matrix.shape for matrix in matrices.values()]
        for height in shapes[0]:
            if all(height in shape for shape in shapes) and (height > 1 or set(shapes) == {(1, 1)}):
                return {
                    name: matrix if len(matrix) == height else matrix.T for name, matrix in matrices.items()
                }
    sizes = []
    for name, array in arrays.items():
        size = " by ".join(map(str, array.shape))
        sizes.append(f"{quote(name)} is {size}")
    raise InputError(
        "ragged_columns",
        f"The variables do not make one table: {listing(sizes)}. Each must be a vector or a matrix with a "
        "row for each run. List those to read in `sheet`, as in X,y.",
    )


def _results_last(matrices: Arrays) -> list[str]:
    """Among several vectors, x and y are as likely to be coordinates, and keep their places."""
    paired = len(matrices) == 2 or any(matrix.shape[1] > 1 for matrix in matrices.values())

    def rank(name: str) -> int:
        if match := _RESULTS.fullmatch(name):
            is_plain_y = bool(match[1])
            return 1 if paired or not is_plain_y else 0
        return -1 if paired and _INPUTS.fullmatch(name) else 0

    return sorted(matrices, key=rank)
