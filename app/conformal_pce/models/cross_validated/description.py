"""What a part tells the user about the choices that were made for it."""

from typing import Any

import numpy as np

from conformal_pce.models.cross_validated.part import Part
from conformal_pce.pce.basis import Basis


def degree(part: Part) -> int:
    """Return the highest total degree of the terms, or a tensor's highest degree in one input."""
    if isinstance(part.functions, Basis):
        return int(part.functions.indices.sum(axis=1).max())
    return part.functions.degree


def choices(part: Part) -> list[dict[str, Any]]:
    """Return plain JSON for each of the part's outputs."""
    functions, shared = part.functions, {"outputs_sharing_fit": len(part.outputs)}
    if isinstance(functions, Basis):
        common = {"expansion": "sparse", "transform": "none", "degree": degree(part)} | shared
        indices = functions.indices.tolist()
        return [common | {"indices": indices, "coefficients": own.tolist()} for own in part.coefficients().T]
    used = functions.energies > 0
    degrees = (used * np.arange(used.shape[1])).max(axis=1).tolist()
    common = {"expansion": "tensor", "transform": "none", "degree": degree(part), "input_degrees": degrees}
    if part.ceiling is not None:
        common |= {"transform": "log", "log_origin": float(part.offsets[0])}
    return [common | shared for _ in part.outputs]
