"""The description of a surrogate. Most of it is stored beside the model, so that listing loads none."""

from dataclasses import dataclass
from typing import Any

from conformal_pce.common.messages import Notice
from conformal_pce.data.variables import VariablesSpec
from conformal_pce.models.trained import Trained
from conformal_pce.results import Accuracy


@dataclass(frozen=True, kw_only=True)
class Summary(VariablesSpec):
    """What is known of a surrogate before the registry has given it an identity."""

    solver: str
    degree: int
    q_norm: float | None
    seed: int
    rows: int
    terms: int
    calibration: str
    exchangeable: bool
    min_significance: float
    accuracy: dict[str, Accuracy]
    chosen: dict[str, dict[str, Any]]
    warnings: tuple[Notice, ...]
    file: dict[str, Any] | None
    parent_id: str | None


@dataclass(frozen=True, kw_only=True)
class StoredSurrogate(Summary):
    """A surrogate in the registry. It never changes.

    Attributes
    ----------
    exchangeable : bool
        False if runs were chosen adaptively, which voids the guarantee.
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


def summarise(trained: Trained, parent_id: str | None) -> Summary:
    """Describe a model."""
    dataset, model, options = trained.dataset, trained.model, trained.options
    return Summary(
        **vars(dataset.variables.spec()),
        solver=str(options.solver),
        degree=options.degree or 0 if options.solver == "ols" else model.degree,
        q_norm=options.q_norm,
        seed=options.seed,
        rows=len(dataset),
        terms=model.terms,
        calibration=model.calibration,
        exchangeable=dataset.exchangeable,
        min_significance=trained.min_significance,
        accuracy=trained.accuracy,
        chosen={
            name: made for name, made in zip(dataset.variables.outputs, model.choices, strict=True) if made
        },
        warnings=dataset.warnings,
        file=dataset.source,
        parent_id=parent_id,
    )
