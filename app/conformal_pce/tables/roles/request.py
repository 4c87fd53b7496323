"""What a caller says of the columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from conformal_pce.common.options import GroupsOption
from conformal_pce.data.variables import Input, Output
from conformal_pce.tables.roles.selection import expand, find, reference
from conformal_pce.tables.table import Table


@dataclass(frozen=True)
class Roles:
    """The fields are those of the HTTP API."""

    inputs: Sequence[Input] | None = None
    outputs: Sequence[Output] | None = None
    ignore: Sequence[str] = ()
    groups: GroupsOption = None
    failed_values: Sequence[float] = ()

    @property
    def input_names(self) -> list[str]:
        """The names that were given."""
        return [i.name for i in self.inputs or () if i.name is not None]

    @property
    def output_names(self) -> list[str] | None:
        """The names that were given."""
        return None if self.outputs is None else [o.name for o in self.outputs]

    def expanded(self, table: Table) -> "Roles":
        """Put columns in place of ranges and patterns, which pass over those that have a role already."""
        names = [*self.input_names, *(self.output_names or ()), *self.ignore]
        taken = {column.position for column in find(table, names, []) if column}

        def references(name: str, option: str) -> list[str]:
            found = expand(table, name, taken, option)
            taken.update(column.position for column in found or ())
            return [reference(column, table) for column in found] if found else [name]

        ignore = [own for name in self.ignore for own in references(name, "ignore")]
        outputs = [replace(o, name=own) for o in self.outputs or () for own in references(o.name, "outputs")]
        named = self.inputs if self.input_names else None
        inputs = [replace(i, name=own) for i in named or () for own in references(str(i.name), "inputs")]
        return replace(self, inputs=inputs or self.inputs, outputs=outputs or self.outputs, ignore=ignore)
