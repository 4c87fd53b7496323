"""Refuses query parameters that a route would otherwise ignore, such as DELETE with ?version=1."""

from fastapi import Depends, Request, params

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError


def only_query(*known: str) -> list[params.Depends]:
    """Return the `dependencies` of a route that takes these parameters and no others."""

    async def check(request: Request) -> None:
        for name in request.query_params:
            if name not in known:
                advice = (
                    "For one version, use name@3." if name == "version" else "/docs lists the parameters."
                )
                raise InputError("unknown_field", f"The parameter {quote(name)} is unknown. {advice}")

    return [Depends(check)]
