"""The one rule that gives each column its role. It reads no column, so a bad cell cannot stop it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.labels import Labels, as_labels
from conformal_pce.data.dataset import Status
from conformal_pce.tables.roles.categories import unsuitable
from conformal_pce.tables.roles.choice import choose, choose_inputs, name_of, without
from conformal_pce.tables.roles.selection import find, select
from conformal_pce.tables.roles.skips import Skip, find_skips, is_label
from conformal_pce.tables.roles.status import find_status
from conformal_pce.tables.roles.warnings import Chosen
from conformal_pce.tables.table import Column, Table


@dataclass(frozen=True)
class Assignment:
    """The inputs `xs`, the outputs `ys`, and whether those were `assumed`.

    `skips` says by position why a column is neither, unless it is named. `own_skips` holds the reasons that
    lie in the column alone, whatever the caller said.
    """

    table: Table
    xs: Chosen
    ys: Chosen
    assumed: bool
    skips: dict[int, Skip]
    own_skips: dict[int, Skip]
    ignored: list[Column]
    status: Status | None

    @property
    def group_names(self) -> Labels | None:
        return run_numbers(self.table, [column for _, column in self.xs + self.ys], self.own_skips)

    def roles(self) -> list[tuple[str, str, str | None]]:
        """Return each column's name, its role, and the reason if it is skipped."""
        chosen: dict[int, tuple[str, str, str | None]] = {
            column.position: (name, "input", None) for name, column in self.xs
        }
        chosen |= {column.position: (name, "output", None) for name, column in self.ys}
        return [
            chosen.get(c.position) or (name_of(c), "skipped", self.skips.get(c.position, _NOT_CHOSEN).reason)
            for c in self.table.columns
        ]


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
    own_skips = find_skips(table, table.columns)
    usable = [column for column in table.columns if column.position not in own_skips]
    ignored = select(table, ignore, usable, "ignore")
    listed = filter(None, [*find(table, [*(inputs or ()), *(outputs or ())], usable), *ignored, groups])
    status, status_columns = find_status(table, {column.position for column in listed})
    skips = own_skips | {column.position: Skip("status") for column in status_columns}
    skips |= {column.position: Skip("ignored") for column in ignored}
    if groups and is_label(groups):
        skips[groups.position] = Skip("groups")
    if has_results:
        xs, ys, assumed = choose(table, inputs, outputs, skips, count)
    else:
        xs, ys, assumed = choose_inputs(table, skips, count), [], False
    if not inputs and count != len(xs):
        failed = np.zeros(table.height, dtype=bool) if status is None else status.failed.copy()
        for _, column in ys:
            failed |= np.isnan(column.values)
        sound = [column for _, column in xs if column.position in skips or not column.contents.fault]
        if len(odd := unsuitable(sound, [column for _, column in ys], failed)) < len(xs):
            xs, skips = [(name, column) for name, column in xs if column.position not in odd], skips | odd
    return Assignment(table, xs, ys, assumed, skips, own_skips, ignored, status)


def run_numbers(table: Table, used: Sequence[Column], skips: dict[int, Skip] | None = None) -> Labels | None:
    """Return what tells the groups apart in the file itself: run numbers that repeat, or else its blocks.

    A caller that has the table's `skips` saves finding them again.
    """
    unused = without(table.columns, used)
    skips = find_skips(table, unused) if skips is None else skips
    for column in unused:
        skip = skips.get(column.position)
        if skip and skip.reason == "run number" and 1 < len(set(labels := column.as_labels())) < table.height:
            return labels
    return None if table.blocks is None else as_labels(table.blocks.tolist())
