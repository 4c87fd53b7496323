"""The description of a surrogate. Most of it is stored beside the model, so that listing loads none."""

from dataclasses import dataclass
from typing import Any

from conformal_pce.common.messages import Notice
from conformal_pce.data.variables import VariablesSpec
from conformal_pce.models.trained import Trained
from conformal_pce.results import Accuracy

ADDED_FIELDS: dict[str, Any] = {"groups": None, "output_ranges": {}, "incomplete_outputs": {}}
"""What a summary that was stored in format 1 lacks."""


@dataclass(frozen=True)
class GroupCount:
    """The groups of runs, which were either `detected` or declared."""

    count: int
    detected: bool


@dataclass(frozen=True)
class OwnRows:
    """The runs that have a result in one output, and the smallest significance that they support."""

    rows: int
    min_significance: float


@dataclass(frozen=True, kw_only=True)
class Summary(VariablesSpec):
    """What is known of a surrogate before the registry has given it an identity."""

    solver: str
    degree: int
    q_norm: float | None
    seed: int
    rows: int
    groups: GroupCount | None
    terms: int
    calibration: str
    exchangeable: bool
    min_significance: float
    incomplete_outputs: dict[str, OwnRows]
    accuracy: dict[str, Accuracy]
    chosen: dict[str, dict[str, Any]]
    warnings: tuple[Notice, ...]
    file: dict[str, Any] | None
    parent_id: str | None


@dataclass(frozen=True, kw_only=True)
class StoredSurrogate(Summary):
    """A surrogate in the registry. Only its `aliases` can change.

    Attributes
    ----------
    aliases : list of str
        With `production` among them, `name@production` means this version.
    exchangeable : bool
        False if the runs were not drawn at random, which voids the guarantee.
    groups : GroupCount or None
        If there are groups, then `accuracy`, `calibration` and `min_significance` are those of a new group.
    output_ranges : dict
        The physical range of each output that has one.
    incomplete_outputs : dict
        The outputs that lack a result in some of the `rows`. The surrogate's `min_significance` suits them
        all.
    chosen : dict
        For each output, what the solver chose.
    file : dict or None
        How the file was read.
    parent_id : str or None
        The surrogate whose runs this one extends.
    """

    id: str
    name: str | None
    version: int
    created_at: str
    aliases: list[str]


def summarise(trained: Trained, parent_id: str | None) -> Summary:
    """Describe a model."""
    dataset = trained.dataset
    options = trained.options
    model = trained.fullest.models[-1]
    choices = {
        name: made
        for fit in trained.fits
        for name, made in zip(fit.variables.outputs, fit.model.choices, strict=True)
    }
    return Summary(
        **vars(dataset.variables.spec()),
        solver=str(options.solver),
        degree=(options.degree or 0) if options.solver_record.closed_form else model.degree,
        q_norm=options.q_norm,
        seed=options.seed,
        rows=len(dataset),
        groups=GroupCount(len(dataset.groups), dataset.groups.detected) if dataset.groups else None,
        terms=model.terms,
        calibration=model.calibration,
        exchangeable=dataset.exchangeable,
        min_significance=trained.min_significance,
        accuracy=trained.accuracy,
        incomplete_outputs={
            name: OwnRows(len(fit.dataset), fit.min_significance)
            for name, (fit, _) in zip(dataset.variables.outputs, trained.by_output, strict=True)
            if len(fit.dataset) < len(dataset)
        },
        chosen={name: choices[name] for name in dataset.variables.outputs if choices[name]},
        warnings=trained.warnings,
        file=dataset.source,
        parent_id=parent_id,
    )
