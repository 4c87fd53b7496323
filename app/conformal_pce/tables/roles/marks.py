"""The roles that a file itself gives to its columns, by the way that its tool names them."""

import re
from dataclasses import dataclass

from conformal_pce.tables.table import Column, Table


@dataclass(frozen=True)
class _Convention:
    """The `inputs` may be unmarked. With `formats`, it holds for their last columns."""

    outputs: str
    inputs: str | None = None
    formats: tuple[str, ...] = ()
    needs_inputs: bool = False


_CONVENTIONS = (
    # Design Explorer, and the Grasshopper tools that feed it.
    _Convention(r"out:.+", r"in:.+"),
    # Dakota's default names.
    _Convention(r"(?:response_fn|obj_fn|least_sq_term|nln_(?:in)?eq_con)(?:_\d+)?"),
    # jEPlus.
    _Convention(r"c\d+: ?.+", r"@@.+@@", needs_inputs=True),
    # Optuna's data frame of trials.
    _Convention(r"value|values_.+", r"params_.+", needs_inputs=True),
    # The columns of a matrix of results.
    _Convention(r"(?:y|outputs?|results?|responses?)\d+", formats=("mat", "npz")),
)


def marked_columns(table: Table) -> tuple[list[Column], list[Column]]:
    """Return the inputs and the outputs that are marked. Either may be empty."""
    columns = list(table.columns)
    if table.results_from:
        start = table.results_from - 1
        return columns[:start], columns[start:]
    for convention in _CONVENTIONS:
        inputs = _fitting(columns, convention.inputs)
        outputs = _fitting(columns, convention.outputs)
        if not outputs or (convention.needs_inputs and not inputs):
            continue
        are_last = outputs[0] is columns[-len(outputs)]
        if not convention.formats or (are_last and table.source.get("format") in convention.formats):
            return inputs, outputs
    return [], []


def _fitting(columns: list[Column], pattern: str | None) -> list[Column]:
    if pattern is None:
        return []
    return [column for column in columns if re.fullmatch(pattern, column.heading.name, re.IGNORECASE)]
