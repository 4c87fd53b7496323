"""UM-Bridge 1.0. It sits at the root, because the C++ client drops a path prefix."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from fastapi import APIRouter, Request, Response
from numpy.typing import NDArray

from conformal_pce.common.arrays import FloatArray
from conformal_pce.errors import InputError
from conformal_pce.results import Gradient, Prediction
from conformal_pce.server.http.bodies import receive
from conformal_pce.server.http.openapi import takes
from conformal_pce.server.http.replies import bare_headers, json_reply
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.submissions import parse
from conformal_pce.server.http.umbridge_protocol import (
    ErrorReply,
    EvaluateCall,
    GradientCall,
    JacobianCall,
    ModelCall,
    sized,
)
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.tables.levels import require_positions

router = APIRouter(
    tags=["UM-Bridge"], responses={"default": {"model": ErrorReply, "description": "An error."}}
)

_Call = TypeVar("_Call", bound=ModelCall)
_SMALL_BODY = 10_000
_SUPPORT = {"Evaluate": True, "Gradient": True, "ApplyJacobian": True, "ApplyHessian": False}
_NAMED: dict[str, Any] = {"name": "example"}
_AT = _NAMED | {"input": [[45.0]]}
_ALONG = _AT | {"inWrt": 0, "outWrt": 0}


@router.get("/Info")
async def info(request: Request) -> Response:
    """List each name, and the id of each surrogate that has none."""
    runtime = runtime_of(request)
    return json_reply({"protocolVersion": 1.0, "models": await runtime.query(runtime.service.store.handles)})


@router.post("/ModelInfo", openapi_extra=takes(ModelCall, _NAMED))
async def model_info(request: Request) -> Response:
    """Say which operations a model supports."""
    return await _serve(request, ModelCall, lambda *_: json_reply({"support": _SUPPORT}))


@router.post("/InputSizes", openapi_extra=takes(ModelCall, _NAMED))
async def input_sizes(request: Request) -> Response:
    """There is one input vector."""
    return await _serve(
        request,
        ModelCall,
        lambda loaded, _: json_reply({"inputSizes": [len(loaded.trained.variables.inputs)]}),
    )


@router.post("/OutputSizes", openapi_extra=takes(ModelCall, _NAMED))
async def output_sizes(request: Request) -> Response:
    """There is one output vector, whose length depends on the bounds that `config` asks for."""

    def work(loaded: Loaded, call: ModelCall) -> Response:
        return json_reply({"outputSizes": [len(loaded.surrogate.outputs) * len(call.config.parts)]})

    return await _serve(request, ModelCall, work)


@router.post("/Evaluate", openapi_extra=takes(EvaluateCall, _AT | {"config": {"bounds": True}}))
async def evaluate(request: Request) -> Response:
    """Predict at one point."""

    def work(loaded: Loaded, call: EvaluateCall) -> Response:
        bounds = call.config.bounds
        parts = call.config.parts
        if parts == ("prediction",):
            bounds = bounds | {"method": "none"}
        elif bounds["method"] == "none":
            raise InputError("invalid_option", "`bounds` needs the method jackknife+ or jackknife.")
        result = loaded.surrogate.predict(_point(loaded, call), **bounds)
        return _output(
            loaded, call, result, np.hstack([getattr(result, part) for part in parts]).reshape(1, -1)
        )

    return await _serve(request, EvaluateCall, work)


@router.post("/Gradient", openapi_extra=takes(GradientCall, _ALONG | {"sens": [1.0]}))
async def gradient(request: Request) -> Response:
    """Multiply `sens` by the prediction's Jacobian."""

    def work(loaded: Loaded, call: GradientCall) -> Response:
        result, jacobian = _differentiate(loaded, call)
        return _output(loaded, call, result, _apply(jacobian.T, "sens", call.sens))

    return await _serve(request, GradientCall, work)


@router.post("/ApplyJacobian", openapi_extra=takes(JacobianCall, _ALONG | {"vec": [1.0]}))
async def apply_jacobian(request: Request) -> Response:
    """Multiply the prediction's Jacobian by `vec`."""

    def work(loaded: Loaded, call: JacobianCall) -> Response:
        result, jacobian = _differentiate(loaded, call)
        return _output(loaded, call, result, _apply(jacobian, "vec", call.vec))

    return await _serve(request, JacobianCall, work)


@router.post("/ApplyHessian", include_in_schema=False)
async def apply_hessian() -> Response:
    """Refuse in the protocol's own terms."""
    raise InputError("unsupported_feature", "Surrogates have first derivatives only.")


async def _serve(
    request: Request, schema: type[_Call], work: Callable[[Loaded, _Call], Response]
) -> Response:
    runtime = runtime_of(request)
    submission = await receive(request)
    read = partial(parse, schema, submission)
    call = read() if len(submission.body) <= _SMALL_BODY else await runtime.predict(read)
    return await runtime.predict(partial(work, await runtime.model(call.reference), call))


def _differentiate(loaded: Loaded, call: EvaluateCall) -> tuple[Gradient, FloatArray]:
    if call.config.parts != ("prediction",):
        raise InputError(
            "unsupported_feature", "Bounds have no derivatives. Leave them out of `config` for this call."
        )
    result = loaded.surrogate.gradient(_point(loaded, call))
    return result, result.gradient.reshape(-1, len(result.inputs))


def _point(loaded: Loaded, call: EvaluateCall) -> NDArray[Any]:
    """The protocol has numbers only, so a level is sent as its position."""
    variables = loaded.trained.variables
    size = len(variables.inputs)
    fewest = size - len(variables.optional)
    omits_optional = list(map(len, call.input)) == [fewest]
    x = np.array([call.point(fewest if omits_optional else size)])
    if x.size < size:
        return x
    for n, levels in variables.categories.items():
        require_positions(x[:, n], variables.inputs[n], levels)
    return variables.distribution.named(x)


def _apply(matrix: FloatArray, field: str, vector: list[float]) -> FloatArray:
    with np.errstate(all="ignore"):
        product: FloatArray = matrix @ np.array(sized(field, vector, matrix.shape[1]))
    if not np.isfinite(product).all():
        raise InputError("overflow", f"The product with `{field}` overflows. Scale it down.")
    return product


def _output(loaded: Loaded, call: ModelCall, result: Prediction | Gradient, output: FloatArray) -> Response:
    """The protocol allows no other key, so warnings can only go in a header, or become an error."""
    if len(result.extrapolated) and not call.config.extrapolate:
        notice = next(notice for notice in result.warnings if notice.code == "extrapolation")
        raise InputError("extrapolation", notice.message, **notice.facts)
    guarantee = getattr(result, "guaranteed_coverage", None)
    if call.config.guaranteed and isinstance(result, Prediction) and (guarantee is None or result.warnings):
        reasons = " ".join(notice.message for notice in result.warnings) or "Ask for jackknife+ bounds."
        raise InputError("no_guarantee", f"This answer lacks the guarantee that was asked for. {reasons}")
    headers = bare_headers(result.warnings, surrogate_id=loaded.id, guaranteed_coverage=guarantee)
    return json_reply({"output": output}, headers=headers)
