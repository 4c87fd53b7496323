"""The example that an empty registry offers. Its runs are computed, so the package ships no data."""

import numpy as np

from conformal_pce.data.dataset import Runs
from conformal_pce.data.variables import Input, Output
from conformal_pce.models.options import Options
from conformal_pce.server.service import training
from conformal_pce.server.service.context import Service
from conformal_pce.study.heat_sink import HEAT_SINK, INPUTS

_RUNS = 300


def train_example(service: Service, delivery: training.Delivery) -> training.Started:
    """Fit the heat sink with the default solver."""
    x, y = HEAT_SINK.sample(_RUNS, np.random.default_rng(0))
    inputs = [Input(name, marginal.spec(), unit) for name, unit, marginal in INPUTS]
    runs = Runs(x=x, y=y[:, None], inputs=inputs, outputs=[Output("resistance", "K/W")])
    return training.train(service, runs, True, Options(), HEAT_SINK.name, delivery)
