"""The six experiments of Loukrezis and Giovanis (arXiv:2510.22375), with their degrees and sizes."""

import math
from collections.abc import Sequence

import numpy as np

from conformal_pce.common.messages import quote_all
from conformal_pce.errors import InputError
from conformal_pce.study.experiment import Design, Experiment, reshuffled, sampled
from conformal_pce.study.functions import MEROMORPHIC, OTL, PISTON, WING_WEIGHT, Function
from conformal_pce.study.heat_sink import HEAT_SINK
from conformal_pce.study.magnet import MAGNET

_OVERSAMPLING = (2, 3, 5, 10)


def experiments(names: Sequence[str], test_points: int) -> list[Experiment]:
    """Return the experiments with these names, or all of them if none is named."""
    every = [
        _benchmark(MEROMORPHIC, "Meromorphic function", (2, 3), test_points),
        _benchmark(OTL, "OTL circuit", (1, 2, 3), test_points),
        _benchmark(PISTON, "Piston", (2, 3, 4), test_points),
        _benchmark(WING_WEIGHT, "Wing weight", (1, 2), test_points),
        _stand_in(HEAT_SINK, "Heat sink (analytic stand-in)", 935, (2, 3), range(250, 501, 50)),
        _stand_in(MAGNET, "Magnet (analytic stand-in)", 1000, (1, 2), range(150, 501, 50)),
    ]
    known = {experiment.name: experiment for experiment in every}
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            "invalid_option",
            f"There is no experiment {quote_all(unknown)}. Choose from {', '.join(known)}, "
            "or give a file with --table.",
        )
    return [known[name] for name in dict.fromkeys(names or known)]


def _benchmark(function: Function, title: str, degrees: Sequence[int], test_points: int) -> Experiment:
    """M = C K. One input needs M = C K^2 for least squares to be well conditioned."""
    inputs = len(function.marginals)
    power = 2 if inputs == 1 else 1
    designs = []
    for degree in degrees:
        terms = math.comb(inputs + degree, degree)
        designs += [Design(degree, factor * terms**power) for factor in _OVERSAMPLING]
    return sampled(function, title, designs, test_points)


def _stand_in(
    function: Function, title: str, rows: int, degrees: Sequence[int], sizes: Sequence[int]
) -> Experiment:
    # Seeded with the table's size, so that its stream is not that of the first shuffles.
    x, y = function.sample(rows, np.random.default_rng(rows))
    return reshuffled(function.name, title, function.marginals, x, y, degrees, sizes)
