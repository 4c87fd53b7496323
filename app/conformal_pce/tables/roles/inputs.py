"""Reads the columns that were chosen as inputs: numbers as they are, and text as positions among levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.data.variables import Input, declared_marginal
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.tables import levels
from conformal_pce.tables.table import Column, Table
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
    given = declared if len(declared) == len(chosen) else [Input()] * len(chosen)
    x, inputs, detected, notices = np.empty((table.height, len(chosen))), [], [], list[Notice]()
    for n, ((name, column), own) in enumerate(zip(chosen, given, strict=True)):
        marginal, texts = declared_marginal(Input(name, own.distribution)), column.contents.texts
        repeats = texts is None or len(texts.distinct) < len(texts.rows)
        if marginal is None and repeats and levels.holds_labels(column):
            marginal, merged = levels.detect(column)
            detected.append(n)
            notices += merged
        if isinstance(marginal, Categorical):
            x[:, n] = levels.positions(column, table, name, marginal)
            inputs.append(
                Input(name, marginal.spec(), None if column.heading.unit_in_cells else column.heading.unit)
            )
        else:
            few = texts and repeats and 4 * len(texts.rows) >= table.height
            x[:, n] = table.numbers(column, advice + _DECLARE * bool(few))
            inputs.append(Input(name, unit=column.heading.unit))
            notices += filter(None, [column.contents.notice])
            if marginal is None and repeats and texts and column.heading.unit_in_cells:
                notices += _class_notices(column, texts.distinct)
    return ReadInputs(x, inputs, tuple(detected), notices)


def _class_notices(column: Column, texts: Sequence[str]) -> list[Notice]:
    if len(texts) < 2 or not all(map(CLASS.fullmatch, texts)):
        return []
    message = f"In {column.label}, {quote_all(texts)} were read as numbers in {quote(column.heading.unit)}."
    return [Notice("categorical_column", message + _DECLARE)]
