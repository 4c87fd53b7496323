"""Polynomial chaos surrogates with conformal prediction bounds.

The names in `__all__`, and the modules `errors`, `results` and `estimator`, are the public library. Every
other module may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from conformal_pce.errors import Error, InputError

if TYPE_CHECKING:
    from conformal_pce.client import Client
    from conformal_pce.data.variables import Input, Output
    from conformal_pce.results import Prediction
    from conformal_pce.surrogate import Surrogate, design

__all__ = ["Client", "Error", "Input", "InputError", "Output", "Prediction", "Surrogate", "design"]

# Loaded on first use, so that the command line starts without NumPy and SciPy.
_HOMES = {
    "Client": "client",
    "Input": "data.variables",
    "Output": "data.variables",
    "Prediction": "results",
    "Surrogate": "surrogate",
    "design": "surrogate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
