"""What a part tells the user about the choices that were made for it."""

from typing import Any

import numpy as np

from conformal_pce.models.cross_validated.component import Component
from conformal_pce.pce.basis import Basis


def degree(component: Component) -> int:
    """Return the highest total degree of the terms, or a tensor's highest degree in one input."""
    if isinstance(component.functions, Basis):
        return int(component.functions.indices.sum(axis=1).max())
    return component.functions.degree


def choices(component: Component) -> list[dict[str, Any]]:
    """Return plain JSON for each of the part's outputs."""
    functions, shared = component.functions, {"outputs_sharing_fit": len(component.outputs)}
    if isinstance(functions, Basis):
        common = {"expansion": "sparse", "transform": "none", "degree": degree(component)} | shared
        indices = functions.indices.tolist()
        return [
            common | {"indices": indices, "coefficients": own.tolist()} for own in component.coefficients().T
        ]
    used = functions.energies > 0
    degrees = (used * np.arange(used.shape[1])).max(axis=1).tolist()
    common = {
        "expansion": "tensor",
        "transform": "none",
        "degree": degree(component),
        "input_degrees": degrees,
    }
    if component.ceiling is not None:
        common |= {"transform": "log", "log_origin": float(component.offsets[0])}
    return [common | shared for _ in component.outputs]
