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
    if table.results_from:
        return list(table.columns[: table.results_from - 1]), list(table.columns[table.results_from - 1 :])

    def fitting(pattern: str | None) -> list[Column]:
        return [c for c in table.columns if pattern and re.fullmatch(pattern, c.heading.name, re.IGNORECASE)]

    for own in _CONVENTIONS:
        inputs, outputs = fitting(own.inputs), fitting(own.outputs)
        last = [column.position for column in table.columns[-len(outputs) :]] == [c.position for c in outputs]
        applies = not own.formats or (last and table.source.get("format") in own.formats)
        if applies and outputs and (inputs or not own.needs_inputs):
            return inputs, outputs
    return [], []
