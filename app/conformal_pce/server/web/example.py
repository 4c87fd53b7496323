"""The example that an empty registry offers. Its runs are computed, so the package ships no data."""

import numpy as np

from conformal_pce.common.messages import BY_INDEX
from conformal_pce.data.screening import screen
from conformal_pce.data.variables import Input
from conformal_pce.models.solvers import Options
from conformal_pce.server.registry.summary import Origin
from conformal_pce.server.service import training
from conformal_pce.server.service.context import Service
from conformal_pce.study.heat_sink import HEAT_SINK, INPUTS

_RUNS = 300


def train_example(service: Service, delivery: training.Delivery) -> training.Started:
    """Fit the heat sink with the default solver."""
    x, y = HEAT_SINK.sample(_RUNS, np.random.default_rng(0))
    inputs = [Input(name, marginal.spec(), unit) for name, unit, marginal in INPUTS]
    runs = screen(x, y[:, None], inputs, ["resistance"], ["K/W"], BY_INDEX)
    return training.start(service, HEAT_SINK.name, runs, Options(), Origin(), True, delivery)
