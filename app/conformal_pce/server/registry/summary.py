"""The description of a surrogate that is stored beside it, so that listing loads no model."""

from dataclasses import dataclass
from typing import Any

from conformal_pce.surrogate import Surrogate


@dataclass(frozen=True)
class Origin:
    """Where the runs came from: how their file was read, and which surrogate they extend."""

    file: dict[str, Any] | None = None
    parent_id: str | None = None


def summarise(surrogate: Surrogate, origin: Origin) -> dict[str, Any]:
    """Return the fields of the API's surrogate that the registry does not assign."""
    variables, model, options = surrogate.variables, surrogate.model, surrogate.options
    return variables.spec() | {
        "solver": options.solver,
        "degree": options.degree if options.solver == "ols" else model.degree,
        "q_norm": options.q_norm,
        "seed": options.seed,
        "rows": len(surrogate.x),
        "terms": model.terms,
        "calibration": model.calibration,
        "exchangeable": surrogate.exchangeable,
        "min_significance": surrogate.min_significance,
        "accuracy": surrogate.accuracy,
        "chosen": {name: made for name, made in zip(variables.outputs, model.choices, strict=True) if made},
        "warnings": surrogate.warnings,
        "file": origin.file,
        "parent_id": origin.parent_id,
    }
