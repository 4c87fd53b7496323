"""The one rule that gives each column its role. It reads no column, so a bad cell cannot stop it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import BoolArray
from conformal_pce.common.labels import Labels, as_labels
from conformal_pce.data.dataset import Status
from conformal_pce.tables.roles.categories import unsuitable
from conformal_pce.tables.roles.choice import choose, choose_inputs, without
from conformal_pce.tables.roles.selection import find, select
from conformal_pce.tables.roles.skips import Skip, find_skips, is_label
from conformal_pce.tables.roles.status import find_status
from conformal_pce.tables.roles.warnings import Chosen
from conformal_pce.tables.table import Column, Table


@dataclass(frozen=True)
class Assignment:
    """The inputs `xs`, the outputs `ys`, and whether those were `assumed`.

    `skips` says by position why a column is neither, unless it is named. `inherent_skips` holds the reasons
    that lie in the column alone, whatever the caller said.
    """

    table: Table
    xs: Chosen
    ys: Chosen
    assumed: bool
    skips: dict[int, Skip]
    inherent_skips: dict[int, Skip]
    ignored: list[Column]
    status: Status | None

    @property
    def group_names(self) -> Labels | None:
        return run_numbers(self.table, [column for _, column in self.xs + self.ys], self.inherent_skips)

    def roles(self) -> list[tuple[str, str, str | None]]:
        """Return each column's name, its role, and the reason if it is skipped."""
        by_position: dict[int, tuple[str, str, str | None]] = {}
        for column in self.table.columns:
            skip = self.skips.get(column.position, _NOT_CHOSEN)
            by_position[column.position] = (column.name, "skipped", skip.reason)
        for name, column in self.xs:
            by_position[column.position] = (name, "input", None)
        for name, column in self.ys:
            by_position[column.position] = (name, "output", None)
        return list(by_position.values())


_NOT_CHOSEN = Skip("not chosen")


def assign(
    table: Table,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    groups: Column | None = None,
    count: int = 0,
    has_results: bool = True,
) -> Assignment:
    """By default the last usable column is the output, and the other usable ones are the inputs.

    The caller declared `count` inputs, with names or without.
    """
    inherent_skips = find_skips(table, table.columns)
    usable = [column for column in table.columns if column.position not in inherent_skips]
    ignored = select(table, ignore, usable, "ignore")
    listed = find(table, [*(inputs or ()), *(outputs or ())], usable)
    taken = {column.position for column in (*listed, *ignored, groups) if column}
    status, status_columns = find_status(table, taken)
    skips = inherent_skips | {column.position: Skip("status") for column in status_columns}
    skips |= {column.position: Skip("ignored") for column in ignored}
    if groups and is_label(groups):
        skips[groups.position] = Skip("groups")
    if has_results:
        xs, ys, assumed = choose(table, inputs, outputs, skips, count)
    else:
        xs = choose_inputs(table, skips, count)
        ys = []
        assumed = False
    if not inputs and count != len(xs):
        results = [column for _, column in ys]
        sound = [column for _, column in xs if column.position in skips or not column.contents.fault]
        left_out = unsuitable(sound, results, _failed_runs(table, results, status))
        if len(left_out) < len(xs):
            xs = [(name, column) for name, column in xs if column.position not in left_out]
            skips |= left_out
    return Assignment(table, xs, ys, assumed, skips, inherent_skips, ignored, status)


def _failed_runs(table: Table, results: Sequence[Column], status: Status | None) -> BoolArray:
    failed = np.zeros(table.height, dtype=bool) if status is None else status.failed.copy()
    for column in results:
        failed |= np.isnan(column.values)
    return failed


def run_numbers(table: Table, used: Sequence[Column], skips: dict[int, Skip] | None = None) -> Labels | None:
    """Return what tells the groups apart in the file itself: run numbers that repeat, or else its blocks.

    A caller that has the table's `skips` saves finding them again.
    """
    unused = without(table.columns, used)
    skips = find_skips(table, unused) if skips is None else skips
    for column in unused:
        skip = skips.get(column.position)
        if skip and skip.reason == "run number":
            labels = column.as_labels()
            if 1 < len(set(labels)) < table.height:
                return labels
    return None if table.blocks is None else as_labels(table.blocks.tolist())
