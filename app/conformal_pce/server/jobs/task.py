"""A fit that has been accepted: its recipe, and where the result goes."""

from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.common.npz import pack, unpack
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.detection import detect_groups
from conformal_pce.data.grouping import group_notices
from conformal_pce.data.stored import Arrays, DatasetSpec, capture_dataset, restore_dataset
from conformal_pce.models.base import Progress
from conformal_pce.models.options import Options
from conformal_pce.models.recipe import Recipe
from conformal_pce.server.registry.schema import json_text
from conformal_pce.server.registry.store import Record


@dataclass(frozen=True)
class _Origin:
    file: dict[str, Any] | None
    parent_id: str | None


@dataclass(frozen=True, kw_only=True)
class _Spec(DatasetSpec):
    """Jobs wait in the database across upgrades, so a field added here needs a default."""

    surrogate_id: str
    name: str | None
    row_noun: str
    notices: tuple[Notice, ...]
    options: Options
    origin: _Origin
    limits: Limits


@dataclass(frozen=True)
class Task:
    """The id is fixed before the fit, so that however often the task runs it makes one surrogate."""

    recipe: Recipe
    surrogate_id: str
    name: str | None
    parent_id: str | None

    def run(self, progress: Progress) -> Record:
        """Fit, and encode the result for the registry."""
        trained = self.recipe.fit(progress)
        return Record.encode(self.surrogate_id, self.name, trained, self.parent_id)

    def encode(self) -> tuple[str, bytes]:
        """Return the task as JSON and a blob of numbers."""
        dataset = self.recipe.dataset
        dataset_fields, arrays = capture_dataset(dataset)
        spec = _Spec(
            **dataset_fields,
            surrogate_id=self.surrogate_id,
            name=self.name,
            row_noun=dataset.labels.noun,
            notices=dataset.warnings,
            options=self.recipe.options,
            origin=_Origin(dataset.source, self.parent_id),
            limits=self.recipe.limits,
        )
        # The facts of a warning can hold NumPy's numbers.
        text = json_text(msgspec.json.encode(spec, enc_hook=np.generic.item))
        return text, pack(arrays | _capture_labels(dataset.labels))

    @classmethod
    def decode(cls, text: str, blob: bytes) -> "Task":
        """Read what `encode` wrote."""
        spec = msgspec.json.decode(text, type=_Spec)
        arrays = unpack(blob)
        dataset = restore_dataset(spec, arrays, spec.notices)
        dataset = replace(dataset, labels=_restore_labels(spec, arrays), source=spec.origin.file)
        if spec.grouping is None:
            # The release that accepted this job knew nothing of groups.
            dataset = _with_detected_groups(dataset)
        recipe = Recipe(dataset, spec.options, spec.limits)
        return cls(recipe, spec.surrogate_id, spec.name, spec.origin.parent_id)


def _with_detected_groups(dataset: Dataset) -> Dataset:
    groups = detect_groups(dataset.x, dataset.variables.declared)
    if not groups:
        return dataset
    grouped = replace(dataset, groups=groups)
    return grouped.warned(*group_notices(grouped))


def _capture_labels(labels: RowLabels) -> Arrays:
    arrays = {"row_numbers": labels.numbers, "row_positions": labels.positions}
    return {name: array for name, array in arrays.items() if array is not None}


def _restore_labels(spec: _Spec, arrays: Arrays) -> RowLabels:
    numbers = arrays.get("row_numbers")
    positions = arrays.get("row_positions")
    if positions is None and spec.origin.file is None:
        # Earlier releases stored no positions. Rows that came in no file are numbered by theirs.
        positions = numbers
    return RowLabels(numbers, spec.row_noun, positions)
