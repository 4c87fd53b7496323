"""The one short way: a simulation loop sends one point after another, with the same options.

Routing, validation and the hop to a thread each cost about as much as predicting a point. The gate hands a
prediction here before any of them. A small, plain request is answered from a `Predictor` that is
kept for its options. Anything else, valid or not, goes on to the full route.
"""

import re
import time
from typing import Any, Literal

import msgspec
import numpy as np
from starlette.requests import Request
from starlette.responses import Response

from conformal_pce.data.dataset import Query
from conformal_pce.models.bounds import Bounds
from conformal_pce.results import Prediction
from conformal_pce.server.http.bodies import header, receive
from conformal_pce.server.http.replies import negotiate
from conformal_pce.server.http.routes import predictions
from conformal_pce.server.http.runtime import runtime_of

PATH = re.compile(r"/surrogates/([^/]+)/predict")
_SMALL_BODY = 8_000
# A prediction that takes longer would hold up other requests on the event loop, so it gets a thread.
_QUICK_SECONDS = 1e-3
_MOST_CHOICES = 256


class _Request(msgspec.Struct, forbid_unknown_fields=True):
    x: list[list[float]]
    significance: float = 0.05
    method: Literal["jackknife+", "jackknife", "none"] = "jackknife+"
    score: Literal["absolute", "normalized", "adaptive"] | None = None
    joint: bool = False
    clip: bool = False


_DECODER = msgspec.json.Decoder(_Request)


async def answer(request: Request, reference: str) -> Response | None:
    """Return the reply, or None if the request needs the full route."""
    scope = request.scope
    runtime = runtime_of(request)
    body = (await receive(request)).body
    if scope["query_string"] or len(body) > _SMALL_BODY:
        return None
    try:
        fields = _DECODER.decode(body)
    except (msgspec.DecodeError, UnicodeError):
        return None
    media_type = negotiate(header(scope, b"accept"), predictions.TYPES)
    loaded = await runtime.model(reference)
    variables = loaded.trained.variables
    if variables.categories or set(map(len, fields.x)) != {len(variables.inputs)}:
        return None
    choice = (len(fields.x), *msgspec.structs.astuple(fields)[1:])
    query = Query(x=np.array(fields.x))
    if predictor := loaded.quick.get(choice):
        return predictions.reply(loaded.id, predictor(query), media_type)

    def work() -> Prediction:
        runtime.service.limits.check("query_rows", len(query.x), "rows")
        runtime.service.limits.check(
            "reply_cells", len(query.x) * len(loaded.surrogate.outputs), "rows times outputs"
        )
        options: dict[str, Any] = dict(zip(fields.__struct_fields__[1:], choice[1:], strict=True))
        predictor = loaded.trained.predictor(Bounds(**options))
        start = time.thread_time()
        result = predictor(query)
        if time.thread_time() - start < _QUICK_SECONDS and len(loaded.quick) < _MOST_CHOICES:
            loaded.quick[choice] = predictor
        return result

    return predictions.reply(loaded.id, await runtime.predict(work), media_type)
