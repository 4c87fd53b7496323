"""The workload of the speed benchmarks: the piston function at degree 3, which has 120 terms."""

import httpx
import numpy as np
import orjson

from conformal_pce import Input, Surrogate
from conformal_pce.common.arrays import FloatArray
from conformal_pce.study.functions import PISTON

DEGREE = 3
TERMS = 120


def sample(rows: int, seed: int = 0) -> tuple[FloatArray, FloatArray]:
    return PISTON.sample(rows, np.random.default_rng(seed))


def fit(x: FloatArray, y: FloatArray, degree: int = DEGREE) -> Surrogate:
    return Surrogate.fit(
        x, y, inputs=[Input(distribution=marginal.spec()) for marginal in PISTON.marginals], degree=degree
    )


def encode(**fields: object) -> bytes:
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def training_body(rows: int) -> bytes:
    x, y = sample(rows)
    return encode(
        x=x, y=y, inputs=[{"distribution": marginal.spec()} for marginal in PISTON.marginals], degree=DEGREE
    )


def train(http: httpx.Client, body: bytes) -> str:
    """Return the path at which the new surrogate predicts."""
    return http.post("/surrogates", content=body).raise_for_status().headers["location"] + "/predict"
