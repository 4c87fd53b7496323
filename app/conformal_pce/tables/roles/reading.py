"""Reads the chosen columns: numbers as they are, and the text of inputs as positions among levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.data.variables import Input, declared_marginal
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.tables import levels
from conformal_pce.tables.table import Column, Table, about
from conformal_pce.tables.text.quantities import CLASS

_DECLARE = " If these are names, declare the input as categorical, with its `values`."


@dataclass(frozen=True)
class ReadInputs:
    """The fields are those of `Runs`."""

    x: FloatArray
    inputs: list[Input]
    detected: tuple[int, ...]
    notices: list[Notice]


def read_inputs(
    table: Table, chosen: Sequence[tuple[str, Column]], declared: Sequence[Input], advice: str = ""
) -> ReadInputs:
    """`declared` counts only if it has an entry for each column. `advice` ends the refusal of a cell."""
    if len(declared) != len(chosen):
        declared = [Input()] * len(chosen)
    x = np.empty((table.height, len(chosen)))
    inputs = []
    detected = []
    notices: list[Notice] = []
    for n, (name, column) in enumerate(chosen):
        marginal = declared_marginal(Input(name, declared[n].distribution))
        heading = column.heading
        texts = column.contents.texts
        repeats = texts is None or len(texts.distinct) < len(texts.rows)
        if marginal is None and repeats and levels.holds_labels(column):
            marginal, level_notices = levels.detect(column, name)
            detected.append(n)
            notices += level_notices
        if isinstance(marginal, Categorical):
            x[:, n] = levels.positions(column, table, name, marginal)
            unit = None if heading.unit_in_cells else heading.unit
            inputs.append(Input(name, marginal.spec(), unit))
        else:
            may_be_names = texts and repeats and 4 * len(texts.rows) >= table.height
            x[:, n] = table.numbers(column, name, advice=advice + _DECLARE if may_be_names else advice)
            inputs.append(Input(name, unit=heading.unit))
            notices += column.cell_notices(name)
            if marginal is None and repeats and texts and heading.unit_in_cells:
                notices += _class_notices(column, name, texts.distinct)
    return ReadInputs(x, inputs, tuple(detected), notices)


def _class_notices(column: Column, name: str, texts: Sequence[str]) -> list[Notice]:
    if len(texts) < 2 or not all(map(CLASS.fullmatch, texts)):
        return []
    message = f"In {column.label}, {quote_all(texts)} were read as numbers in {quote(column.heading.unit)}."
    return [Notice("categorical_column", message + _DECLARE, **about([name]))]


def read_outputs(
    table: Table, chosen: Sequence[tuple[str, Column]], advice: str = ""
) -> tuple[FloatArray, list[Notice]]:
    """Return the results, and what must be said of their cells. `advice` ends the refusal of a cell."""
    names = {name for name, _ in chosen}
    results = []
    notices = []
    for name, column in chosen:
        results.append(table.numbers(column, name, names, advice))
        notices += column.cell_notices(name, names)
    return np.stack(results, axis=1), notices
