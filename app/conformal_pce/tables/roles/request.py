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
        return [variable.name for variable in self.inputs or () if variable.name is not None]

    @property
    def output_names(self) -> list[str] | None:
        """The names that were given."""
        return None if self.outputs is None else [output.name for output in self.outputs]

    def expanded(self, table: Table) -> "Roles":
        """Put columns in place of ranges and patterns, which pass over those that have a role already."""
        names = [*self.input_names, *(self.output_names or ()), *self.ignore]
        taken = {column.position for column in find(table, names, []) if column}

        def references(name: str, option: str) -> list[str]:
            columns = expand(table, name, taken, option)
            if not columns:
                return [name]
            taken.update(column.position for column in columns)
            return [reference(column, table) for column in columns]

        ignore: list[str] = []
        for name in self.ignore:
            ignore += references(name, "ignore")
        outputs: list[Output] = []
        for output in self.outputs or ():
            outputs += [replace(output, name=name) for name in references(output.name, "outputs")]
        inputs: list[Input] = []
        if self.inputs and self.input_names:
            for variable in self.inputs:
                inputs += [replace(variable, name=name) for name in references(str(variable.name), "inputs")]
        return replace(self, inputs=inputs or self.inputs, outputs=outputs or self.outputs, ignore=ignore)
